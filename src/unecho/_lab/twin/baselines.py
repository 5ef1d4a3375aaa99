"""The paper's traditional and oracle controls."""

from dataclasses import dataclass

import torch
from torch import Tensor

from unecho._lab.twin.observation import Complex, Observation, smoothed
from unecho._runtime.models.config import FilterConfig

_TAP_POWER_SMOOTHING = 0.9
_COHERENCE_SMOOTHING = 0.9


def lms_update(taps: Complex, step_size: Tensor, ref_taps: Complex, error: Complex) -> Complex:
    """h ← h + μ u* e"""
    return taps.plus(error.times_conjugate(ref_taps).scaled(step_size))


def smoothed_ref_power(previous: Tensor, seen: Observation, config: FilterConfig) -> Tensor:
    """ψuu ← λ ψuu + (1 - λ) ‖u‖²"""
    return smoothed(previous, seen.ref_taps.power().sum(0), config.ref_smoothing)


def _residual_and_interference(seen: Observation) -> tuple[Complex, Complex]:
    assert seen.true_echo is not None
    return seen.true_echo.minus(seen.echo_estimate), seen.mic.minus(seen.true_echo)


@dataclass(frozen=True)
class _Nlms:
    config: FilterConfig

    def initial_state(self, taps: Complex) -> tuple[Tensor, ...]:
        return tuple(taps.re.new_zeros(3, *taps.re.shape[1:]))

    def update(self, state: tuple[Tensor, ...], taps: Complex, seen: Observation, infer: bool) -> tuple[tuple, Complex]:
        config, (ref_power, error_power, interference_power) = self.config, state
        ref_power = smoothed_ref_power(ref_power, seen, config)
        error, step_size = seen.error, config.step_size / (ref_power + config.regularisation)
        if config.control == "ea-nlms":  # μ = m / (ψuu + ψee + δ)
            error_power = smoothed(error_power, error.power(), config.error_smoothing)
            step_size = config.step_size / (ref_power + error_power + config.regularisation)
        elif config.control == "oracle-grad-nlms":  # The gradient takes d - d̂ in place of e.
            error, _ = _residual_and_interference(seen)
        else:  # Minimum system distance: μ = E|d - d̂|² / (E|d - d̂|² + ψzz) · m / (ψuu + δ)
            residual, interference = _residual_and_interference(seen)
            error_power = smoothed(error_power, residual.power(), config.error_smoothing)
            interference_power = smoothed(interference_power, interference.power(), config.error_smoothing)
            step_size = step_size * error_power / (error_power + interference_power + 1e-12)
        return (ref_power, error_power, interference_power), lms_update(taps, step_size, seen.ref_taps, error)


@dataclass(frozen=True)
class _StallNlms:
    """μ = m / (ψuu + δ) while the mic is coherent with the reference, and 0 in double talk."""

    config: FilterConfig

    def initial_state(self, taps: Complex) -> tuple:
        zeros = torch.zeros_like(taps.re)
        return zeros[0], zeros[0], zeros, Complex(zeros, zeros)

    def update(self, state: tuple, taps: Complex, seen: Observation, infer: bool) -> tuple[tuple, Complex]:
        config, (ref_power, mic_power, tap_power, cross) = self.config, state
        ref_power = smoothed_ref_power(ref_power, seen, config)
        mic_power = smoothed(mic_power, seen.mic.power(), _COHERENCE_SMOOTHING)
        tap_power = smoothed(tap_power, seen.ref_taps.power(), _COHERENCE_SMOOTHING)
        product = seen.mic.times_conjugate(seen.ref_taps)
        cross = cross.scaled(_COHERENCE_SMOOTHING).plus(product.scaled(1 - _COHERENCE_SMOOTHING))
        explained = (cross.power() / (tap_power + config.regularisation)).amax(0).sum(-1, keepdim=True)
        adapting = explained > config.double_talk_threshold * mic_power.sum(-1, keepdim=True)
        step_size = adapting * config.step_size / (ref_power + config.regularisation)
        return (ref_power, mic_power, tap_power, cross), lms_update(taps, step_size, seen.ref_taps, seen.error)


@dataclass(frozen=True)
class _DiagonalKalman:
    """μₗ = Ψₗ / (Σ Ψₗ |uₗ|² + ψzz + δ), then Ψₗ ← A² (1 - μₗ |uₗ|²) Ψₗ + max((1 - A²) E|hₗ|², floor)"""

    config: FilterConfig

    def initial_state(self, taps: Complex) -> tuple[Tensor, ...]:
        zeros = torch.zeros_like(taps.re)
        return zeros + self.config.initial_variance, zeros, zeros[0]

    def update(self, state: tuple[Tensor, ...], taps: Complex, seen: Observation, infer: bool) -> tuple[tuple, Complex]:
        config, (variance, tap_power, interference_power) = self.config, state
        interference = seen.error if config.control == "kalman" else _residual_and_interference(seen)[1]
        interference_power = smoothed(interference_power, interference.power(), config.error_smoothing)
        ref_power = seen.ref_taps.power()
        variance = variance + (1 - 1 / seen.rescale_refused) * (config.initial_variance - variance)
        step_size = variance / ((variance * ref_power).sum(0) + interference_power + config.regularisation)
        taps = lms_update(taps, step_size, seen.ref_taps, seen.error)
        tap_power = smoothed(tap_power, taps.power(), _TAP_POWER_SMOOTHING)
        retention = config.transition**2
        process_noise = ((1 - retention) * tap_power).clamp(min=config.process_noise_floor)
        variance = retention * (1 - step_size * ref_power) * variance + process_noise
        return (variance, tap_power, interference_power), taps


def baseline_control(config: FilterConfig) -> _Nlms | _StallNlms | _DiagonalKalman:
    if config.control in ("kalman", "oracle-ip-kf"):
        return _DiagonalKalman(config)
    return _StallNlms(config) if config.control == "stall-nlms" else _Nlms(config)
