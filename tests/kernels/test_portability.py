"""The kernels give the same results on ARM, and run clean under the address and undefined-behaviour sanitizers."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from stream.signals import heard, talk
from unecho._runtime.delay import DelaySearch
from unecho._runtime.kernel_settings import kernel_settings

from unecho import _kernels
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import load_model

SOURCE = Path(__file__).parents[2] / "src/kernels"
BUILDS = {
    "sanitizers": (
        ["gcc", "-O1", "-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover"],
        [],
    ),
    "arm": (["aarch64-linux-gnu-gcc", "-O3", "-static", "-fno-math-errno", "-fno-trapping-math"], ["qemu-aarch64"]),
}


@pytest.fixture(scope="module", params=BUILDS)
def driver(request, tmp_path_factory):
    compiler, emulator = BUILDS[request.param]
    for tool in (compiler[0], *emulator):
        if sys.platform != "linux" or not shutil.which(tool):
            pytest.skip(f"needs {tool} on Linux")
    program = tmp_path_factory.mktemp("kernels") / "driver"
    warnings = ["-std=c11", "-fopenmp-simd", "-Wall", "-Werror", "-Wno-unused-function"]
    subprocess.run(
        [*compiler, *warnings, f"-I{SOURCE}", Path(__file__).with_name("driver.c"), "-o", program, "-lm"], check=True
    )
    return [*emulator, program]


def encoded(value):
    if isinstance(value, bytes):
        return np.float32(len(value) // 4).tobytes() + value
    return np.float32(value).tobytes()


def run_driver(command, settings, *inputs):
    names = re.findall(r"X\((\w+)\)", (SOURCE / "settings.h").read_text().partition("typedef")[0])
    values = [*(settings[name] for name in names), *inputs]
    result = subprocess.run(command, input=b"".join(map(encoded, values)), stdout=subprocess.PIPE, check=True)
    return np.frombuffer(result.stdout, np.float32)


@pytest.mark.parametrize(
    ("model", "rate", "channels", "delay_s"),
    [
        ("default", 16000, 1, 0.0301),
        ("default", 44100, 2, 0.0),
        ("hybrid", 8000, 1, -0.001),
        ("broadband", 11025, 3, 0.01),
        ("kalman", 96000, 1, 5.0),
        ("stall-nlms", 22050, 1, 0.02),
        ("ea-nlms", 48000, 8, 0.02),
    ],
)
def test_the_same_output(driver, model, rate, channels, delay_s):
    ref = np.stack([talk(0.4, seed, rate) for seed in range(channels)], axis=1)
    mic = heard(ref[:, 0], rate=rate)
    mic[1000], ref[2000] = np.nan, np.inf
    loaded = load_model(model)
    search = DelaySearch(Framing.at_rate(loaded.config.stft, rate), 1.0)
    settings = kernel_settings(loaded, search, channels, model == "default" or rate < 16000, 0.5)
    output = run_driver(driver, settings, mic.tobytes(), ref.tobytes(), delay_s * rate, search.replay_frames)

    kernels, expected, position = _kernels.fastest, np.empty_like(mic), 0
    channel = kernels.create(settings)
    kernels.realign(channel, delay_s * rate, kernels.taps(channel), 1.0, search.replay_frames)
    while position < len(mic):
        position, _ = kernels.process(channel, mic, ref, expected, position)
    np.testing.assert_allclose(output, expected, atol=1e-4, equal_nan=False)


@pytest.mark.parametrize(("model", "bins"), [("hybrid", 5), ("broadband", 257)])
def test_the_same_gradient(driver, model, bins):
    loaded, frames, scenes, rng = load_model(model), 12, 3, np.random.default_rng(0)
    settings = kernel_settings(loaded, DelaySearch(Framing.at_rate(loaded.config.stft, 16000), 0), 1, False, 0)
    mic, ref = rng.normal(size=(2, frames, 2, scenes, bins))
    by_bin = np.full((scenes, bins), 1 / bins), rng.integers(257, size=(scenes, bins))
    batch = [x.astype(np.float32) for x in (mic, ref, rng.uniform(0.9, 1.1, (frames, 3, scenes)), *by_bin)]
    output = run_driver([*driver, "tape"], settings, frames, scenes, bins, *(x.tobytes() for x in batch))

    kernels, weights = _kernels.fastest, np.frombuffer(settings["control_weights"], np.float32)
    tape, estimate = kernels.create_tape(settings, frames, scenes, bins), np.empty_like(batch[0])
    gradient = np.empty_like(weights)
    kernels.tape_forward(tape, *batch, weights, estimate)
    kernels.tape_backward(tape, *batch, estimate, gradient)
    for found, expected in zip(np.split(output, [estimate.size]), (estimate.ravel(), gradient), strict=True):
        assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)
