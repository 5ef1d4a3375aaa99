"""The default control: a small hybrid network steers a Kalman filter with the full tap covariance."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from unecho._lab.twin.network import Network, NetworkState
from unecho._lab.twin.observation import Complex, Observation, smoothed
from unecho._runtime.models.config import MODEL_RATE_HZ, FilterConfig, NetworkConfig

# engine/filter/network_kalman.c explains these.
_POWER_FLOOR = 1e-4
_MOMENTUM_SMOOTHING = 0.9
_DOWNDATE = 0.98
_ROUNDING = 1e-6
_MAX_TRACE = 300.0
_MEAN_CORNER_HZ = 375.0


class KalmanState(NamedTuple):
    network: NetworkState
    covariance: Complex
    momentum: Complex
    error_power: Tensor
    noise_profile: Tensor


def _factor(output: Tensor, bound: float) -> Tensor:
    """exp(output), softly held within exp(±bound)."""
    return torch.exp(bound * (2 * torch.sigmoid(2 / bound * output) - 1))


def _cosine(a: Complex, b: Complex) -> Tensor:
    return (a.re * b.re + a.im * b.im) * torch.rsqrt(a.power() * b.power() + _POWER_FLOOR**2)


@dataclass(frozen=True)
class NetworkKalman:
    """g = P u*, k = g / (uᵀg + R), h ← h + k e, P ← P - k gᴴ + Q, where the network sets R and Q."""

    config: FilterConfig
    choices: NetworkConfig
    network: Network
    tap_prior: Tensor
    ref_channels: int

    def initial_state(self, taps: Complex) -> KalmanState:
        zeros, count = torch.zeros_like(taps.re), len(taps.re)
        age = torch.log1p(torch.arange(count, device=zeros.device) // self.ref_channels)
        variance, noise_profile = torch.exp(self.tap_prior @ torch.stack([age**0, age, age**2]))
        covariance = torch.diag(variance * self.config.initial_variance)[..., None, None] + zeros
        return KalmanState(
            self.network.initial_state(zeros[0].numel()),
            Complex(covariance, torch.zeros_like(covariance)),
            Complex(zeros, zeros.clone()),
            zeros[0].clone(),
            noise_profile[:, None, None],
        )

    def update(self, state: KalmanState, taps: Complex, seen: Observation, infer: bool) -> tuple[KalmanState, Complex]:
        identity = torch.eye(len(taps.re), device=taps.re.device)[..., None, None]
        gain = state.covariance.times_conjugate(seen.ref_taps).summed(1)
        predicted_power = seen.ref_taps.times(gain).re.sum(0).clamp(min=0)
        trace = (state.covariance.re * identity).sum((0, 1))
        network = self.network.advance(
            lambda: self._features(state, taps, seen, predicted_power), state.network, infer, seen.bins, self.choices
        )
        observation_noise, tap_noise, floor_noise, gain_noise, shrink = network.output.unflatten(1, trace.shape)

        error_power = smoothed(state.error_power, seen.error.power(), self.config.error_smoothing)
        regularisation = self.config.regularisation + _ROUNDING * trace * seen.ref_taps.power().sum(0)
        inverse = 1 / (predicted_power + error_power * _factor(observation_noise, 6) + regularisation)
        step = gain.times(seen.error.scaled(inverse))
        momentum = state.momentum.scaled(_MOMENTUM_SMOOTHING).plus(step)

        active = seen.ref_activity
        diagonal = 1e-3 * _factor(tap_noise, 7) * taps.power() + 1e-4 * _factor(floor_noise, 8) * state.noise_profile
        diagonal = active * (diagonal + _ROUNDING * trace)
        covariance = state.covariance.minus(gain.outer().scaled(_DOWNDATE * inverse))
        covariance = covariance.plus(taps.outer().scaled(active * 1e-4 * _factor(gain_noise, 7)))
        covariance = Complex(covariance.re + identity * diagonal, covariance.im)
        covariance = covariance.scaled(_MAX_TRACE / trace.detach().clamp(min=_MAX_TRACE))
        taps = taps.plus(step).scaled(1 - active * 0.25 * torch.sigmoid(2 * shrink - 7))
        return KalmanState(network, covariance, momentum, error_power, state.noise_profile), taps

    def _features(self, state: KalmanState, taps: Complex, seen: Observation, predicted_power: Tensor) -> Tensor:
        ref_power, frequency_hz = seen.ref_taps.power(), seen.bins.frequency_hz
        powers = [
            taps.power().sum(0),
            ref_power[: self.ref_channels].sum(0),
            ref_power.sum(0) / self.config.taps,
            seen.mic.power(),
            seen.error.power(),
            seen.echo_estimate.power(),
            predicted_power,
        ]
        local = [
            torch.log(frequency_hz.clamp(max=MODEL_RATE_HZ / 2) + 50),
            *(torch.log(power + _POWER_FLOOR) for power in powers),
            _cosine(seen.error, seen.echo_estimate),
            _cosine(seen.error, state.momentum.times(seen.ref_taps).summed()),
        ]
        features = torch.stack(local)
        weight = seen.bins.share / (frequency_hz + _MEAN_CORNER_HZ)
        means = (features[4:] * weight).sum(-1, keepdim=True) / weight.sum(-1, keepdim=True)
        return torch.cat([features, means.expand_as(features[4:])]).flatten(1)
