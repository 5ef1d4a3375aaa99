"""The beamformer over several mics' errors, as in `src/engine/array/beamformer.c`, where each constant has its reason.

Vectors are (bins, mics) and covariances (bins, mics, mics), in the mics' own units. The first mic is the one to match.
"""

import torch
from torch import Tensor
from torch.nn import functional

from unecho._lab.twin.stft import power

_NEAR_MEMORY_S, _NOISE_MEMORY_S, _ECHO_MEMORY_S, _PEAK_DECAY_S = 2.5, 3.0, 0.3, 0.08
_TALK_CAUTION, _ENOUGH_LEARNED = 100, 0.05
_RESIDUAL_RATIO = 0.05
_LOADING, _LEAST_POWER, _LEAST_MISSED = 1e-3, 1e-18, 1e-3 / 16
_STEADY_NOISE_RATIO, _INSTANT_NOISE_RATIO, _MOST_PRESENCE = 2, 3, 0.99
_SURE_SNR = 5
_INSTANT_SHARE, _BEAM_SHARE, _FULL_BENEFIT = 0.4, 0.85, 0.01
_TALK_FROM_RATIO, _TALK_AT_RATIO, _TALK_DECAY_S = 0.05, 0.2, 0.5


class BeamformerTwin:
    def __init__(self, bins: int, mics: int, step_s: float) -> None:
        self._step_s = step_s
        self.near, self.noise, self.echo = torch.zeros(3, bins, mics, mics, dtype=torch.complex64)
        self.near_peak, self.noise_learned, self.shares = torch.zeros(3, bins)
        self.kept_peak = torch.zeros(())
        self.weights = torch.zeros(bins, mics, dtype=torch.complex64)

    def steer(self, errors: Tensor, echo_estimates: Tensor, gains: Tensor, residual: Tensor) -> None:
        """`gains` and the `residual` echo's power are the suppressor's, for the first mic."""
        first, mask = errors[:, 0], gains.abs().clamp(max=1)
        kept_ratio = (power(gains * first).sum() / (power(first).sum() + 1e-20)).clamp(max=1)
        self._learn(errors, echo_estimates, mask, kept_ratio)

        residual = _RESIDUAL_RATIO * residual
        rest = self.noise + _scaled(self.echo, residual / (_level(self.echo) + _LOADING * residual))
        steady_rest = _scaled(rest, _STEADY_NOISE_RATIO * (_level(self.near) / self.near_peak).clamp(max=1))
        steady = _wiener(self.near, steady_rest)
        self.weights = torch.lerp(self._with_mask(steady, errors, mask), self._instant(rest, mask), _INSTANT_SHARE)
        self.shares = _BEAM_SHARE * (self._benefit(steady, steady_rest) / _FULL_BENEFIT).clamp(0, 1)
        self.shares *= (self.noise_learned / _ENOUGH_LEARNED).clamp(max=1) * (kept_ratio > 0)
        self.kept_peak = torch.maximum(self.kept_peak * (1 - self._step_s / _TALK_DECAY_S), kept_ratio)
        self.shares *= ((self.kept_peak - _TALK_FROM_RATIO) / (_TALK_AT_RATIO - _TALK_FROM_RATIO)).clamp(0, 1)

    def apply(self, errors: Tensor, gains: Tensor) -> Tensor:
        """The person in one frame: wᴴe, no louder than the first mic's error, mixed with that error under the mask."""
        first, beam = errors[:, 0], torch.linalg.vecdot(self.weights, errors)
        beam *= (power(first) / (power(beam) + _LEAST_POWER)).clamp(max=1).sqrt()
        return (1 - self.shares) * gains * first + self.shares * beam

    def _learn(self, errors: Tensor, echo_estimates: Tensor, mask: Tensor, kept_ratio: Tensor) -> None:
        """Φ ← Φ + rate (x xᴴ - Φ), with x = m e for the person, e for the noise, and d̂ for the echo."""
        noise_rate = (1 - mask) ** 4 * self._step_s / _NOISE_MEMORY_S / (1 + _TALK_CAUTION * kept_ratio)
        self.near += self._step_s / _NEAR_MEMORY_S * (_outer(mask[:, None] * errors) - self.near)
        self.near_peak = torch.maximum((1 - self._step_s / _PEAK_DECAY_S) * self.near_peak, power(mask * errors[:, 0]))
        self.noise_learned += noise_rate * (1 - self.noise_learned)
        self.noise += _scaled(_outer(errors) - self.noise, noise_rate / (self.noise_learned + 1e-9))
        self.echo += self._step_s / _ECHO_MEMORY_S * (_outer(echo_estimates) - self.echo)

    def _with_mask(self, steady: Tensor, errors: Tensor, mask: Tensor) -> Tensor:
        """w m^(1 / (1 + SNR / 5)), with w smoothed across bins, and the SNR that of its output."""
        beside = functional.pad(steady, (0, 0, 1, 1))
        smoothed = 0.5 * steady + 0.25 * (beside[:-2] + beside[2:])
        noise_left = torch.einsum("fi,fij,fj->f", steady.conj(), self.noise, steady).real.clamp(min=_LEAST_POWER)
        snr = power(torch.linalg.vecdot(smoothed, errors)) / noise_left
        return smoothed * ((mask + 1e-6) ** (1 / (1 + snr / _SURE_SNR)))[:, None]

    def _instant(self, rest: Tensor, mask: Tensor) -> Tensor:
        """w, with the rest scaled to 3 (1 - √m) / √m times the person."""
        presence = mask.sqrt().clamp(1e-4, _MOST_PRESENCE)
        weight = _INSTANT_NOISE_RATIO * (1 - presence) / presence * _level(self.near) / _level(rest)
        return _wiener(self.near, _scaled(rest, weight))

    def _benefit(self, weights: Tensor, rest: Tensor) -> Tensor:
        """The share of the first mic's own Wiener filter's squared error that the other mics take away."""
        missed = 1 - torch.linalg.vecdot(weights, self.near[..., 0]).real / _level(self.near)
        return 1 - missed / (_level(rest) / (_level(self.near) + _level(rest))).clamp(min=_LEAST_MISSED)


def _wiener(near: Tensor, rest: Tensor) -> Tensor:
    """w = (Φ_near + Φ_rest)⁻¹ Φ_near u₁"""
    total = near + rest
    total += torch.diag_embed(_LOADING * total.diagonal(dim1=1, dim2=2) + _LEAST_POWER)
    return torch.linalg.solve(total, near[..., 0])


def _outer(x: Tensor) -> Tensor:
    return x[:, :, None] * x[:, None].conj()


def _scaled(covariance: Tensor, factor: Tensor) -> Tensor:
    return covariance * factor[:, None, None]


def _level(covariance: Tensor) -> Tensor:
    """The power at the first mic."""
    return covariance[:, 0, 0].real + _LEAST_POWER
