"""The twin of the long Kalman filter with its loop over frames, and the way back, in C (`src/gradient/`)."""

import torch
from torch import Tensor
from torch.nn import functional

from unecho._lab import gradient
from unecho._lab.training.attach import Attach, arrays
from unecho._lab.training.native_filter import flat_weights
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.levels import filter_levels
from unecho._lab.twin.network_kalman import NetworkKalman, frequency_feature, mean_weight
from unecho._lab.twin.observation import Bins
from unecho._runtime.models.config import ENGINE_LANES
from unecho._runtime.models.flat import packed_config

_MOST_OVER_MEDIAN = 2.0


def _robust_sum(by_scene: Tensor) -> Tensor:
    """A filter that is briefly chaotic gives one scene a huge gradient, which says nothing and would drown the rest."""
    by_scene = by_scene.nan_to_num(0, 0, 0).double()
    norms = by_scene.norm(dim=1)
    return ((_MOST_OVER_MEDIAN * norms.quantile(0.5) / (norms + 1e-30)).clamp(max=1) @ by_scene).float()


class NativeKalman:
    """Called like its twin, on the CPU with one reference channel. Both then run every tap."""

    def __init__(self, twin: FilterTwin, instruction_set: str | None = None) -> None:
        assert isinstance(twin.rule, NetworkKalman) and twin.rule.late
        self._kernels, self._twin, self._rule, self._late = (
            gradient.load(instruction_set),
            twin,
            twin.rule,
            twin.rule.late,
        )
        self._late.shortens = False
        self._saved: dict[torch.Size, gradient.Activations] = {}

    def __call__(self, mic: Tensor, ref: Tensor, bins: Bins) -> Tensor:
        count, late = bins.number.shape[-1], self._late
        facts = [frequency_feature(bins), mean_weight(bins), late.shape_weight(bins)]
        facts += [bins.number < self._rule.choices.full_rate_bins, bins.number < late.late_bins]
        mic_parts, ref_parts, by_bin = (
            functional.pad(x, (0, -count % ENGINE_LANES))
            for x in (
                bins.parts_of(mic).permute(2, 0, 1, 3),
                bins.parts_of(ref).permute(2, 0, 1, 3),
                torch.stack(facts, 1),
            )
        )
        levels = filter_levels(mic, ref[:, None], self._twin.framing.hop_s).permute(2, 0, 1)
        weights = torch.cat([flat_weights(self._twin.control), self._rule.profiles().flatten()])
        saved, batch = self._activations(mic_parts.shape), arrays(mic_parts, ref_parts, levels, by_bin, weights)
        estimate = torch.empty(mic_parts.shape)
        self._kernels.forward(saved, *batch, estimate.numpy())

        def backward(d_estimate: Tensor) -> tuple[Tensor, ...]:
            d_weights = torch.empty(len(estimate), len(weights))
            self._kernels.backward(saved, *batch, *arrays(d_estimate, d_weights))
            return (_robust_sum(d_weights),)

        return torch.complex(*Attach.apply(estimate, backward, weights)[..., :count].permute(2, 1, 0, 3))

    def _activations(self, shape: torch.Size) -> gradient.Activations:
        scenes, frames, _, bins = shape
        if shape not in self._saved:
            self._saved = {
                shape: self._kernels.create_control_activations(packed_config(self._twin.config), frames, scenes, bins)
            }
        return self._saved[shape]
