"""Losses on the residual echo d - d̂: the paper's four, and the default model's."""

from torch import Tensor

from unecho._lab.twin.stft import power

_DELTA = 1e-12
_SEGMENT_FRAMES = 62


def mse(residual_power: Tensor) -> Tensor:
    """mean |d - d̂|², from each scene's mean power in either domain."""
    return residual_power.mean()


def negative_erle(echo_power: Tensor, residual_power: Tensor) -> Tensor:
    """-log₁₀((δ + mean |d|²) / (δ + mean |d - d̂|²))"""
    return ((_DELTA + residual_power) / (_DELTA + echo_power)).log10().mean()


def balanced_erle(mic: Tensor, echo: Tensor, residual: Tensor, share: Tensor) -> Tensor:
    """FD-ERLE, plus the same by half second and by bin.

    Over a whole clip, the moments after a path change and the lowest bins outweigh all else, though a listener
    hears the rest too. Floors under the mic's power keep scenes with little or no echo from taking over.
    """
    residual_power, mic_power = power(residual), power(mic)
    by_frame, mic_by_bin = (residual_power * share).sum(-1), mic_power.mean(0)
    floor = 1e-3 * (mic_by_bin * share).sum(-1) + _DELTA
    echo_power = (power(echo) * share).sum(-1).mean(0) + floor
    by_segment = by_frame.unfold(0, min(_SEGMENT_FRAMES, len(by_frame)), _SEGMENT_FRAMES).mean(-1)
    bin_floor = 3e-3 * mic_by_bin + 1e-2 * floor[:, None]
    whole = negative_erle(echo_power, by_frame.mean(0) + floor)
    segments = negative_erle(echo_power, by_segment + floor)
    bins = negative_erle(power(echo).mean(0) + bin_floor, residual_power.mean(0) + bin_floor)
    return 0.6 * whole + 0.2 * segments + 0.2 * bins
