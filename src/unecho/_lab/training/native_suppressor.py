"""The suppressor twin's two networks with their way back in C (`src/gradient/`), several times as fast on a CPU."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from unecho._lab import gradient
from unecho._lab.trace import Trace, TraceLayout
from unecho._lab.training.attach import Attach, arrays
from unecho._lab.training.native_filter import flat_weights, folded
from unecho._lab.twin.suppressor import Decision, SuppressorState, SuppressorTwin
from unecho._runtime.models.config import ENGINE_LANES, VOICE_BIN_OUTPUTS


class NativeSuppressor:
    """Called like its twin. A call overwrites the saved activations, so go back through one before the next."""

    def __init__(self, twin: SuppressorTwin, layout: TraceLayout, instruction_set: str | None = None) -> None:
        self._twin, self._layout, self._kernels = twin, layout, gradient.load(instruction_set)
        self._saved: dict[Callable[..., gradient.Activations], tuple[tuple[int, ...], gradient.Activations]] = {}

    def __call__(self, trace: Trace, state: SuppressorState) -> tuple[Decision, SuppressorState]:
        return self._twin(trace, state, self._run_bands, self._run_voice)

    def _activations(self, create: Callable[..., gradient.Activations], *sizes: int) -> gradient.Activations:
        if create not in self._saved or self._saved[create][0] != sizes:
            self._saved[create] = sizes, create(*sizes)
        return self._saved[create][1]

    def _run_bands(self, trace: Trace, state: Tensor) -> tuple[Tensor, Tensor]:
        shape, weights = self._twin.suppressor.shape, flat_weights(self._twin.suppressor)
        inputs, state = trace.band_inputs.contiguous(), state.clone(memory_format=torch.contiguous_format)
        sizes = *inputs.shape, shape.units, shape.layers, shape.outputs
        saved = self._activations(self._kernels.create_band_activations, *sizes)
        outputs = torch.empty(*inputs.shape[:2], -(-shape.outputs // ENGINE_LANES) * ENGINE_LANES)
        self._kernels.forward(saved, *arrays(inputs, weights, outputs, state))

        def backward(d_outputs: Tensor) -> tuple[Tensor, ...]:
            d_weights = torch.empty(weights.shape)
            self._kernels.backward(saved, *arrays(inputs, d_outputs, d_weights))
            return (d_weights,)

        return Attach.apply(outputs, backward, weights)[..., : shape.outputs], state

    def _run_voice(self, trace: Trace, from_bands: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        voice, layout, steps = self._twin.voice, self._layout, from_bands.shape[:2]
        sizes = *steps, voice.bins, voice.units, len(voice.blocks), layout.width, layout.first_plane, layout.plane
        saved, weights = self._activations(self._kernels.create_voice_activations, *sizes), self._voice_weights()
        batch = arrays(trace.rows, from_bands, state)
        outputs, new_state = torch.empty(*steps, VOICE_BIN_OUTPUTS, voice.bins), torch.empty(state.shape)
        self._kernels.forward(saved, *batch, *arrays(weights, outputs, new_state))

        def backward(d_outputs: Tensor) -> tuple[Tensor, ...]:
            gradients = torch.empty(weights.shape), torch.empty(from_bands.shape)
            self._kernels.backward(saved, *batch, *arrays(d_outputs, *gradients))
            return gradients

        return Attach.apply(outputs, backward, weights, from_bands), new_state

    def _voice_weights(self) -> Tensor:
        """As `voice_network.h` has them: each side and each half of the memory is a layer with a bias of its own."""
        voice: Any = self._twin.voice
        parts = [*folded(voice.input.weight, voice.input.bias, voice.feature_mean, voice.feature_deviation)]
        for block in voice.blocks:
            for side in block.nearby.weight.chunk(3, dim=1):
                parts += [side, block.nearby.bias / 3]
            parts += [block.across.weight, block.across.bias]
            for half in zip(block.memory.weight.chunk(2), block.memory.bias.chunk(2), strict=True):
                parts += half
        parts += [voice.output.weight, voice.output.bias, voice.position.T]
        return torch.cat([part.flatten() for part in parts])
