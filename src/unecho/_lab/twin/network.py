"""The paper's network: a dense layer with leaky ReLU, stacked GRUs, and a dense output layer."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from unecho._lab.twin.observation import Bins
from unecho._runtime.models.config import NetworkConfig, NetworkShape


class NetworkState(NamedTuple):
    hidden: tuple[Tensor, ...]
    output: Tensor


class Network(nn.Module):
    feature_mean: Tensor
    feature_deviation: Tensor

    def __init__(self, shape: NetworkShape) -> None:
        super().__init__()
        self.shape = shape
        self.register_buffer("feature_mean", torch.zeros(shape.inputs))
        self.register_buffer("feature_deviation", torch.ones(shape.inputs))
        self.input = nn.Linear(shape.inputs, shape.units)
        self.gru = nn.GRU(shape.units, shape.units, shape.layers)
        self.output = nn.Linear(shape.units, shape.outputs)
        with torch.no_grad():
            # A nearly constant first output is a working filter to improve on.
            self.output.weight *= 0.1
            self.output.bias.zero_()

    def initial_state(self, rows: int) -> NetworkState:
        zeros = self.feature_mean.new_zeros
        hidden = tuple(zeros(self.shape.units, rows) for _ in range(self.shape.layers))
        return NetworkState(hidden, zeros(self.shape.outputs, rows))

    def forward(self, features: Tensor, state: NetworkState) -> NetworkState:
        """One frame of (inputs, rows), for use inside a filter's loop. Rows are innermost, as in the kernel."""
        normalised = (features - self.feature_mean[:, None]) / self.feature_deviation[:, None]
        signal = functional.leaky_relu(self.input.weight @ normalised + self.input.bias[:, None])
        hidden = []
        for layer, previous in enumerate(state.hidden):
            reset_x, update_x, candidate_x = self._gates(f"ih_l{layer}", signal)
            reset_h, update_h, candidate_h = self._gates(f"hh_l{layer}", previous)
            candidate = 2 * torch.sigmoid(2 * (candidate_x + torch.sigmoid(reset_x + reset_h) * candidate_h)) - 1
            signal = candidate + torch.sigmoid(update_x + update_h) * (previous - candidate)
            hidden.append(signal)
        return NetworkState(tuple(hidden), self.output.weight @ signal + self.output.bias[:, None])

    def advance(
        self, features: Callable[[], Tensor], state: NetworkState, infer: bool, bins: Bins, choices: NetworkConfig
    ) -> NetworkState:
        """A frame's step. Unless `infer`, only the full-rate bins take it, and the others keep their state."""
        if infer:
            return self(features(), state)
        if not choices.full_rate_bins:
            return state
        new, takes = self(features(), state), bins.number.flatten() < choices.full_rate_bins
        hidden = tuple(torch.where(takes, a, b) for a, b in zip(new.hidden, state.hidden, strict=True))
        return NetworkState(hidden, torch.where(takes, new.output, state.output))

    def run_sequence(self, features: Tensor, hidden: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """All of (frames, rows, inputs) at once, when the features do not depend on earlier outputs."""
        signal = functional.leaky_relu(self.input((features - self.feature_mean) / self.feature_deviation))
        signal, last_hidden = self.gru(signal, hidden)
        return self.output(signal), last_hidden

    def set_feature_statistics(self, features: Tensor, first: int = 0, least_deviation: float = 1e-3) -> None:
        """From (examples, inputs). Inputs before `first` keep theirs."""
        self.feature_mean[first:] = features.mean(0)[first:]
        self.feature_deviation[first:] = features.std(0).clamp(min=least_deviation)[first:]

    def _gates(self, name: str, signal: Tensor) -> tuple[Tensor, ...]:
        return (getattr(self.gru, f"weight_{name}") @ signal + getattr(self.gru, f"bias_{name}")[:, None]).chunk(3)
