"""The suppressor's voice network. `src/engine/suppress/voice.h` explains its design."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from unecho._runtime.models.config import (
    ACROSS_UNITS,
    BINS_PER_PLACE,
    VOICE_BIN_INPUTS,
    VOICE_BIN_OUTPUTS,
    VoiceConfig,
)

_LEAK = 0.25


@torch.library.custom_op("unecho::recurrence", mutates_args=())
def _recurrence(gates: Tensor, added: Tensor, first: Tensor) -> Tensor:
    """h[t] = gates[t] h[t - 1] + added[t]. An operation of its own, which the compiler then does not unroll."""
    states = torch.empty_like(added)
    for gate, value, state in zip(gates.unbind(), added.unbind(), states.unbind(), strict=True):
        first = torch.addcmul(value, gate, first, out=state)
    return states


@torch.library.custom_op("unecho::recurrence_back", mutates_args=())
def _recurrence_back(gates: Tensor, gradient: Tensor) -> Tensor:
    total = torch.empty_like(gradient)
    total[-1] = gradient[-1]
    for step in range(len(total) - 2, -1, -1):
        torch.addcmul(gradient[step], gates[step + 1], total[step + 1], out=total[step])
    return total


def _keep_for_backward(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
    ctx.save_for_backward(inputs[0], inputs[2], output)


def _backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
    gates, first, states = ctx.saved_tensors
    total = _recurrence_back(gates, gradient)
    return total * torch.cat([first[None], states[:-1]]), total, None


_recurrence.register_fake(lambda gates, added, first: torch.empty_like(added))
_recurrence_back.register_fake(lambda gates, gradient: torch.empty_like(gradient))
_recurrence.register_autograd(_backward, setup_context=_keep_for_backward)


class _Block(nn.Module):
    def __init__(self, units: int, places: int, distance: int) -> None:
        super().__init__()
        self.distance = distance
        self.nearby = nn.Linear(3 * units, units)
        self.across = nn.Linear(places, places)
        self.memory = nn.Linear(units, 2 * units)
        with torch.no_grad():  # A block starts by changing little, and with memories of one to twenty inferences.
            for parameter in self.parameters():
                parameter *= 0.2
            self.memory.bias[:units].uniform_(-1, 3)

    def forward(self, signal: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        places, units = signal.shape[-2:]
        wide = functional.pad(signal, (0, 0, self.distance, self.distance))
        sides = torch.cat([wide[..., :places, :], signal, wide[..., -places:, :]], dim=-1)
        drawn = self.nearby(sides).relu()
        across = self.across(drawn[..., :ACROSS_UNITS].transpose(-1, -2)).transpose(-1, -2)
        signal = signal + drawn + functional.pad(across, (0, units - ACROSS_UNITS))
        gates, candidates = self.memory(signal).chunk(2, dim=-1)
        states = _recurrence(gates.sigmoid(), (-gates).sigmoid() * candidates, hidden.to(gates.dtype))
        return signal + states, states[-1]


class VoiceTwin(nn.Module):
    feature_mean: Tensor
    feature_deviation: Tensor

    def __init__(self, config: VoiceConfig) -> None:
        super().__init__()
        inputs, places = BINS_PER_PLACE * VOICE_BIN_INPUTS, config.bins // BINS_PER_PLACE
        self.bins, self.units = config.bins, config.units
        self.state_shape = (config.blocks, places, config.units)
        self.register_buffer("feature_mean", torch.zeros(inputs))
        self.register_buffer("feature_deviation", torch.ones(inputs))
        self.input = nn.Linear(inputs, config.units)
        self.position = nn.Parameter(torch.zeros(config.units, places))
        self.blocks = nn.ModuleList(_Block(config.units, places, 1 << n % 3) for n in range(config.blocks))
        self.output = nn.Linear(config.units, BINS_PER_PLACE * VOICE_BIN_OUTPUTS)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def set_feature_statistics(self, bin_features: Tensor) -> None:
        """From (examples, features, bins). What comes from the band network is left as it is."""
        seen, count = bin_features[..., : self.bins], bin_features.shape[1]
        self.feature_mean.view(BINS_PER_PLACE, -1)[:, :count] = seen.mean((0, 2))
        self.feature_deviation.view(BINS_PER_PLACE, -1)[:, :count] = seen.std((0, 2)).clamp(min=1e-3)

    def forward(self, inputs: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """From (inferences, scenes, inputs, bins) to the same with outputs. `hidden` is (scenes, *state_shape)."""
        by_place = inputs.transpose(-1, -2).reshape(*inputs.shape[:2], -1, len(self.feature_mean))
        signal = self.input((by_place - self.feature_mean) / self.feature_deviation)
        signal = functional.leaky_relu(signal + self.position.T.to(signal.dtype), _LEAK)
        states = []
        for block, state in zip(self.blocks, hidden.unbind(1), strict=True):
            signal, state = block(signal, state)
            states.append(state.float())
        outputs = self.output(signal).reshape(*inputs.shape[:2], self.bins, VOICE_BIN_OUTPUTS)
        return outputs.transpose(-1, -2).float(), torch.stack(states, 1)
