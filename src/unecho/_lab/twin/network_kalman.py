"""The default control: a small hybrid network steers a Kalman filter with the covariance of its first taps."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from unecho._lab.twin.late_kalman import DOWNDATE, ROUNDING, LateKalman, LateState, LateStep
from unecho._lab.twin.network import Network, NetworkState
from unecho._lab.twin.observation import Bins, Complex, Observation, smoothed
from unecho._runtime.models.config import MODEL_RATE_HZ, FilterConfig, NetworkConfig

# engine/filter/kalman_terms.h explains these.
_POWER_FLOOR = 1e-4
_MOMENTUM_SMOOTHING = 0.9
_MAX_TRACE = 300.0
_MEAN_CORNER_HZ = 375.0


class KalmanState(NamedTuple):
    network: NetworkState
    covariance: Complex
    momentum: Complex
    error_power: Tensor
    noise_profile: Tensor
    late: LateState | None


def _factor(output: Tensor, bound: float) -> Tensor:
    """exp(output), softly held within exp(±bound)."""
    return torch.exp(bound * (2 * torch.sigmoid(2 / bound * output) - 1))


def _cosine(a: Complex, b: Complex) -> Tensor:
    return (a.re * b.re + a.im * b.im) * torch.rsqrt(a.power() * b.power() + _POWER_FLOOR**2)


def _level(power: Tensor) -> Tensor:
    return torch.log(power + _POWER_FLOOR)


def frequency_feature(bins: Bins) -> Tensor:
    return torch.log(bins.frequency_hz.clamp(max=MODEL_RATE_HZ / 2) + 50)


def mean_weight(bins: Bins) -> Tensor:
    weight = bins.share / (bins.frequency_hz + _MEAN_CORNER_HZ)
    return weight / weight.sum(-1, keepdim=True)


def _with_means(features: list[Tensor], bins: Bins) -> list[Tensor]:
    stacked = torch.stack(features)
    return [stacked, (stacked * mean_weight(bins)).sum(-1, keepdim=True).expand_as(stacked)]


@dataclass(frozen=True)
class NetworkKalman:
    """g = P u*, k = g / (uᵀg + R), h ← h + k e, P ← P - k gᴴ + Q, where the network sets R and Q."""

    config: FilterConfig
    choices: NetworkConfig
    network: Network
    tap_prior: Tensor
    ref_channels: int
    late: LateKalman | None

    def profiles(self) -> Tensor:
        """Each tap's first variance, and its share of the process noise's floor."""
        taps = self.config.taps * self.ref_channels
        counts, parts = (self.late.first, taps - self.late.first) if self.late else (taps,), []
        for count, coefficients in zip(counts, self.tap_prior.split(2), strict=True):
            age = torch.log1p(torch.arange(count, device=coefficients.device) // self.ref_channels)
            parts.append(torch.exp(coefficients @ torch.stack([age**0, age, age**2])))
        variance, noise_profile = torch.cat(parts, dim=1)
        return torch.stack([variance * self.config.initial_variance, noise_profile])

    def initial_state(self, taps: Complex) -> KalmanState:
        variance, noise_profile = self.profiles()
        zeros = torch.zeros_like(self._early(taps).re)
        covariance = torch.diag(variance[: len(zeros)])[..., None, None] + zeros
        return KalmanState(
            self.network.initial_state(zeros[0].numel()),
            Complex(covariance, torch.zeros_like(covariance)),
            Complex(zeros, zeros.clone()),
            zeros[0].clone(),
            noise_profile[:, None, None],
            self.late.initial_state(variance[:, None, None] + zeros[0]) if self.late else None,
        )

    def update(self, state: KalmanState, taps: Complex, seen: Observation, infer: bool) -> tuple[KalmanState, Complex]:
        early, ref, late = self._early(taps), self._early(seen.ref_taps), state.late
        count, active = len(early.re), seen.ref_activity
        identity = torch.eye(count, device=taps.re.device)[..., None, None]
        gain = state.covariance.times_conjugate(ref).summed(1)
        predicted_power = ref.times(gain).re.sum(0).clamp(min=0)
        trace = (state.covariance.re * identity).sum((0, 1))
        network = self.network.advance(
            lambda: self._features(state, taps, seen, predicted_power), state.network, infer, seen.bins, self.choices
        )
        observation_noise, tap_noise, floor_noise, gain_noise, shrink, *more = network.output.unflatten(1, trace.shape)
        diagonal = 1e-3 * _factor(tap_noise, 7) * early.power() + ROUNDING * trace
        diagonal = diagonal + 1e-4 * _factor(floor_noise, 8) * state.noise_profile[:count]
        if self.late and late:
            learns = (seen.bins.number < self.choices.full_rate_bins) | infer
            late, late_gain = self.late.predict(late, seen, learns)
            predicted_power, shape_noise = predicted_power + late.predicted_power, 1e-3 * _factor(more[2], 7)
            diagonal = diagonal + shape_noise * late.tap_powers[:count]

        error_power = smoothed(state.error_power, seen.error.power(), self.config.error_smoothing)
        regularisation = self.config.regularisation + ROUNDING * trace * ref.power().sum(0)
        inverse = 1 / (predicted_power + error_power * _factor(observation_noise, 6) + regularisation)
        step, kept = gain.times(seen.error.scaled(inverse)), 1 - active * 0.25 * torch.sigmoid(2 * shrink - 7)
        momentum = state.momentum.scaled(_MOMENTUM_SMOOTHING).plus(step)
        covariance = state.covariance.minus(gain.outer().scaled(DOWNDATE * inverse))
        covariance = covariance.plus(early.outer().scaled(active * 1e-4 * _factor(gain_noise, 7)))
        covariance = Complex(covariance.re + identity * active * diagonal, covariance.im)
        covariance = covariance.scaled(_MAX_TRACE / trace.detach().clamp(min=_MAX_TRACE))
        new_taps = early.plus(step).scaled(kept)

        if self.late and late:
            rest = Complex(taps.re[count:], taps.im[count:])
            noise = 1e-3 * _factor(more[0], 7) * rest.power() + shape_noise * late.tap_powers[count:]
            noise = active * (noise + 1e-4 * _factor(more[1], 8) * state.noise_profile[count:])
            late, rest = self.late.correct(late, rest, late_gain, seen, learns, LateStep(inverse, noise, kept))
            new_taps = Complex(torch.cat([new_taps.re, rest.re]), torch.cat([new_taps.im, rest.im]))
            if infer:
                late, new_taps = self.late.review(late, new_taps, seen)
        return KalmanState(network, covariance, momentum, error_power, state.noise_profile, late), new_taps

    def _early(self, taps: Complex) -> Complex:
        return Complex(taps.re[: self.late.first], taps.im[: self.late.first]) if self.late else taps

    def _features(self, state: KalmanState, taps: Complex, seen: Observation, predicted_power: Tensor) -> Tensor:
        early, ref = self._early(taps), self._early(seen.ref_taps)
        ref_power, late_power = ref.power(), state.late.predicted_power if state.late else 0
        own = early.power().sum(0), ref_power[: self.ref_channels].sum(0), ref_power.mean(0) * self.ref_channels
        shared = seen.mic.power(), seen.error.power(), seen.echo_estimate.power(), predicted_power + late_power
        along = _cosine(seen.error, seen.echo_estimate), _cosine(seen.error, state.momentum.times(ref).summed())
        features = [torch.stack([frequency_feature(seen.bins), *map(_level, own)])]
        features += _with_means([*map(_level, shared), *along], seen.bins)
        if state.late:
            estimate = Complex(*(part[len(early.re) :] for part in taps.times(seen.ref_taps))).summed()
            levels = _level(estimate.power()), _level(state.late.predicted_power)
            features += _with_means([*levels, _cosine(seen.error, estimate)], seen.bins)
        return torch.cat(features).flatten(1)
