"""The suppressor's voice network. `src/engine/suppress/voice.h` explains its design."""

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


class _Block(nn.Module):
    def __init__(self, units: int, places: int, distance: int) -> None:
        super().__init__()
        self.distance = distance
        self.nearby = nn.Linear(3 * units, units)
        self.across = nn.Linear(places, places)
        self.memory = nn.Linear(units, 2 * units)
        with torch.no_grad():  # A block starts by changing little, and with memories of one to twenty inferences.
            for parameter in self.parameters():
                parameter.mul_(0.2)
            self.memory.bias[:units].uniform_(-1, 3)

    def forward(self, signal: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        places, units = signal.shape[-2:]
        wide = functional.pad(signal, (0, 0, self.distance, self.distance))
        sides = torch.cat([wide[..., :places, :], signal, wide[..., -places:, :]], dim=-1)
        drawn = self.nearby(sides).relu()
        across = self.across(drawn[..., :ACROSS_UNITS].transpose(-1, -2)).transpose(-1, -2)
        signal = signal + drawn + functional.pad(across, (0, units - ACROSS_UNITS))
        gates, candidates = self.memory(signal).chunk(2, dim=-1)
        states = []
        for gate, candidate in zip(gates.sigmoid(), candidates, strict=True):
            states.append(hidden := torch.lerp(candidate, hidden, gate))
        return signal + torch.stack(states), hidden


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
        signal = functional.leaky_relu(signal + self.position.T, _LEAK)
        states = []
        for block, state in zip(self.blocks, hidden.unbind(1), strict=True):
            signal, state = block(signal, state)
            states.append(state)
        outputs = self.output(signal).reshape(*inputs.shape[:2], self.bins, VOICE_BIN_OUTPUTS)
        return outputs.transpose(-1, -2), torch.stack(states, 1)
