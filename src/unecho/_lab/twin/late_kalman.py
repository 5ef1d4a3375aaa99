"""The late taps of a long filter. `src/engine/filter/late_kalman.h` explains the design and its constants."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from unecho._lab.twin.observation import Bins, Complex, Observation
from unecho._runtime.models.config import BLOCK_TAPS, EARLY_TAPS, ENGINE_LANES
from unecho._runtime.models.framing import Framing

DOWNDATE, ROUNDING = 0.98, 1e-6
_MAX_BLOCK_TRACE = 30.0
_SHAPE_FROM_HZ, _SHAPE_TO_HZ, _HIGHEST_LATE_HZ = 200.0, 1500.0, 16_000.0
_NEEDED_SHARE, _SHORTEN_S = 1e-3, 0.075


class LateState(NamedTuple):
    covariance: Complex
    """(row, column, block, scenes, bins)"""
    predicted_power: Tensor
    tap_powers: Tensor
    """The room's shape: (taps, scenes, 1), the early ones too."""
    reach: Tensor
    spare_s: Tensor


class LateStep(NamedTuple):
    """1 / (uᵀPu* + R), the process noise on the diagonal, and what shrinking leaves of h."""

    inverse: Tensor
    noise: Tensor
    kept: Tensor


def _blocks(x: Tensor) -> Tensor:
    """From (taps, ...) to (tap of the block, block, ...)."""
    return x.unflatten(0, (-1, BLOCK_TAPS)).transpose(0, 1)


def _taps(x: Tensor) -> Tensor:
    return x.transpose(0, 1).flatten(0, 1)


def _diagonal(variances: Tensor) -> Tensor:
    return torch.eye(BLOCK_TAPS, device=variances.device)[..., None, None, None] * _blocks(variances)


@dataclass
class LateKalman:
    framing: Framing
    ref_channels: int
    every_frames: int
    shortens: bool = True
    """Whether taps that hold nothing are left out, as in the engine. Training runs them all."""

    def __post_init__(self) -> None:
        def padded(bins: float) -> int:
            return -(-int(bins) // ENGINE_LANES) * ENGINE_LANES

        self.first = EARLY_TAPS * self.ref_channels
        self.late_bins = padded(min(self.framing.bins - 1, _HIGHEST_LATE_HZ / self.framing.bin_hz))
        self._shape_bins = min(padded(_SHAPE_TO_HZ / self.framing.bin_hz), self.late_bins)

    def shape_weight(self, bins: Bins) -> Tensor:
        is_low = (bins.number >= math.ceil(_SHAPE_FROM_HZ / self.framing.bin_hz)) & (bins.number < self._shape_bins)
        return bins.share * is_low / ((bins.share * is_low).sum(-1, keepdim=True) + 1e-12)

    def initial_state(self, variances: Tensor) -> LateState:
        """From the variances of all taps, as (taps, scenes, bins)."""
        covariance, zeros = _diagonal(variances[self.first :]), torch.zeros_like(variances)
        by_scene = zeros[0, :, :1]
        return LateState(
            Complex(covariance, torch.zeros_like(covariance)),
            zeros[0],
            zeros[..., :1].clone(),
            by_scene + len(variances),
            by_scene.clone(),
        )

    def _runs(self, reach: Tensor, taps: int, bins: Bins) -> Tensor:
        tap = torch.arange(self.first, taps, device=reach.device)[:, None, None]
        return ((tap < reach) | (bins.number < self._shape_bins)) & (bins.number < self.late_bins)

    def predict(self, state: LateState, seen: Observation, learns: Tensor) -> tuple[LateState, Complex]:
        """g = P u*, in blocks. It is zero in the bins that do not learn in this frame."""
        runs = self._runs(state.reach, len(state.tap_powers), seen.bins) & learns
        ref = Complex(*(_blocks(part[self.first :] * runs) for part in seen.ref_taps))
        gain = state.covariance.times_conjugate(ref).summed(1)
        predicted_power = ref.times(gain).re.sum((0, 1)).clamp(min=0)
        return state._replace(predicted_power=torch.where(learns, predicted_power, state.predicted_power)), gain

    def correct(
        self, state: LateState, taps: Complex, gain: Complex, seen: Observation, learns: Tensor, step: LateStep
    ) -> tuple[LateState, Complex]:
        """`taps` are the late ones."""
        trace = state.covariance.re.diagonal().sum(-1).detach().repeat_interleave(BLOCK_TAPS, 0)
        noise = (1 - trace / _MAX_BLOCK_TRACE).clamp(min=0) * step.noise + seen.ref_activity * ROUNDING * trace
        covariance = state.covariance.minus(gain.outer().scaled(DOWNDATE * step.inverse))
        covariance = Complex(covariance.re + _diagonal(noise * learns), covariance.im)
        taps = taps.plus(Complex(*map(_taps, gain)).times(seen.error.scaled(step.inverse)))
        return state._replace(covariance=covariance), taps.scaled(torch.where(learns, step.kept, 1))

    def review(self, state: LateState, taps: Complex, seen: Observation) -> tuple[LateState, Complex]:
        """Measures the room's shape in all `taps`, and lengthens or shortens the filter."""
        powers = (taps.power() * self.shape_weight(seen.bins)).sum(-1, keepdim=True)
        if not self.shortens:
            return state._replace(tap_powers=powers), taps
        from_here_on = powers.flip(0).cumsum(0).flip(0)
        needed = self.first + BLOCK_TAPS * (from_here_on > _NEEDED_SHARE * from_here_on[0])[
            self.first :: BLOCK_TAPS
        ].sum(0)
        spare_s = (needed < state.reach) * (state.spare_s + seen.ref_activity * self.framing.hop_s * self.every_frames)
        is_due = spare_s * self.ref_channels >= _SHORTEN_S
        reach = torch.maximum(state.reach, needed) - BLOCK_TAPS * is_due
        ran, runs = (self._runs(x, len(powers), seen.bins) for x in (state.reach, reach))
        stays = ~_blocks(runs & ~ran)[0]
        fresh = _diagonal(powers[self.first :] * (runs & ~ran))
        covariance = Complex(state.covariance.re * stays + fresh, state.covariance.im * stays)
        taps = taps.scaled(torch.cat([runs.new_ones(self.first, *runs.shape[1:]), runs]))
        return LateState(covariance, state.predicted_power, powers, reach, spare_s * ~is_due), taps
