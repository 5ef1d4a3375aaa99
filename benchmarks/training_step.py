"""CPU time of a training step through the hand-written gradient, and through autograd on the twin, without `compile`.

Usage: python benchmarks/training_step.py. It needs the `lab` extra.
"""

import time

import torch

from unecho._lab.training.native_filter import NativeFilter
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._runtime.models.config import ModelConfig, NetworkConfig

FRAMES = 1000
# The network, and the scenes and bins of a batch.
CASES = {
    "narrowband, 16 units, 1 scene": (NetworkConfig("narrowband", 16), 1, 257),
    "hybrid, 64 units, 4 scenes of 24 bins": (NetworkConfig("hybrid"), 4, 24),
    "broadband, 128 units, 8 scenes": (NetworkConfig("broadband"), 8, 257),
}


def step_s(estimate_echo, mic, ref, bins):
    start_s = time.process_time()
    (bins.pick(mic) - estimate_echo(mic, ref, bins=bins)).abs().square().mean().backward()
    return time.process_time() - start_s


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    for name, (network, scenes, bin_count) in CASES.items():
        twin = FilterTwin(ModelConfig(network=network))
        mic, ref = torch.randn(2, FRAMES, scenes, twin.framing.bins, dtype=torch.complex64)
        batch, native = (mic, ref, twin.bins(torch.arange(bin_count).repeat(scenes, 1))), NativeFilter(twin)
        step_s(native, *batch)  # The first step pays for the memory of the saved activations.
        native_s, autograd_s = step_s(native, *batch), step_s(twin, *batch)
        print(f"{name}: {native_s:.2f} s, and autograd takes {autograd_s / native_s:.1f} times as long")
