"""The twin of the paper's control with its loop over frames, and the way back, in C (`src/gradient/`).

Autograd spends most of a step dispatching a thousand frames of small operations.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from unecho._lab import gradient
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.levels import filter_levels
from unecho._lab.twin.network import Network
from unecho._lab.twin.observation import Bins
from unecho._runtime.models.flat import network_weight_shapes, packed_config


class NativeFilter:
    """Called like its twin, on the CPU with one reference channel. Gradients reach the twin's weights."""

    def __init__(self, twin: FilterTwin, instruction_set: str | None = None) -> None:
        self.kernels, self._twin = gradient.load(instruction_set), twin
        self._config = packed_config(twin.config)
        self._spare: dict[torch.Size, gradient.Activations] = {}

    def __call__(self, mic: Tensor, ref: Tensor, bins: Bins) -> Tensor:
        levels = filter_levels(mic, ref[:, None], self._twin.framing.hop_s)[:, :3]
        batch = [bins.parts_of(mic), bins.parts_of(ref), levels, bins.share, bins.number]
        estimate = _Run.apply(flat_weights(self._twin.control), self, [x.float().contiguous().numpy() for x in batch])
        return torch.complex(*estimate.unbind(1))

    def take_activations(self, shape: torch.Size) -> gradient.Activations:
        frames, _, scenes, bins = shape
        return self._spare.pop(shape, None) or self.kernels.create_control_activations(
            self._config, frames, scenes, bins
        )

    def return_activations(self, shape: torch.Size, saved: gradient.Activations) -> None:
        """They are hundreds of megabytes, which take long to get afresh."""
        self._spare = {shape: saved}


def flat_weights(network: Network) -> Tensor:
    """In the order of a model file, with the feature normalisation folded into the first layer."""
    named = network.state_dict(keep_vars=True)
    mean, deviation, first, first_bias, *rest = (named[name] for name in network_weight_shapes(network.shape))
    return torch.cat([weight.flatten() for weight in (*folded(first, first_bias, mean, deviation), *rest)])


def folded(weight: Tensor, bias: Tensor, mean: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
    weight = weight / deviation
    return weight, bias - weight @ mean


class _Run(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, weights: Tensor, owner: NativeFilter, batch: list[np.ndarray]) -> Tensor:
        estimate = torch.empty(batch[0].shape)
        saved = owner.take_activations(estimate.shape)
        owner.kernels.forward(saved, *batch, weights.detach().numpy(), estimate.numpy())
        if weights.requires_grad:
            context.pending = owner, saved, batch, len(weights)
        else:
            owner.return_activations(estimate.shape, saved)
        return estimate

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        owner, saved, batch, weight_count = context.pending
        del context.pending  # The next step overwrites the saved activations.
        (estimate_gradient,), weight_gradient = gradients, torch.empty(weight_count)
        owner.kernels.backward(saved, *batch, estimate_gradient.contiguous().numpy(), weight_gradient.numpy())
        owner.return_activations(estimate_gradient.shape, saved)
        return weight_gradient, None, None
