"""Causal level tracking, which stands in for the paper's scaling of whole clips to unit variance."""

import numpy as np
import torch
from torch import Tensor

from unecho._lab.twin.stft import total_power

UNIT_FRAME_POWER = 52_100.0  # The sum of |x|² over the bins of a signal with unit variance.
_MEMORY_S = 4.0
_WINDOW_S = 2.0
_PAUSE_RATIO = 0.03
_SILENCE_RATIO = 1e-3
_LEVEL_FLOOR, _QUIETEST_LEVEL = 1e-14, 1e-9
_LEAP_RATIO, _LEAP_MEMORY_S, _BANG_S = 300.0, 2.0, 0.8
_CALM_RATIO, _CALM_S, _RECOVERY_S, _RECOVERY_RATIO = 0.01, 0.15, 1.5, 0.7


def filter_levels(mic: Tensor, ref: Tensor, hop_s: float) -> Tensor:
    """(frames, 4, scenes): the mic's scale, the reference's, the factor that the taps follow them by, and the
    reference's activity. The reference is (frames, channels, scenes, bins).
    """
    scale, activity = track_level(torch.stack([total_power(mic), total_power(ref).sum(1)], 1), hop_s)
    path_gain = scale[:, 0] / scale[:, 1]
    rescale = path_gain / torch.cat([torch.ones_like(path_gain[:1]), path_gain[:-1]])
    return torch.stack([scale[:, 0], scale[:, 1], rescale, activity[:, 1]], 1)


def track_level(frame_power: Tensor, hop_s: float) -> tuple[Tensor, Tensor]:
    """Per frame, the scale that gives unit variance and how active each signal is, from 0 to 1.

    The level is a running mean in which pauses hardly count, so it holds through any silence. Sound that comes and
    goes far under the level is no pause, and pulls it down. Powers are (frames, mic and reference, scenes), since a
    leap of the mic alone that soon dies away is a bang, and is taken back.
    """
    powers = frame_power.detach().cpu().numpy().astype(float) / UNIT_FRAME_POWER
    levels, louds = np.empty_like(powers), np.empty_like(powers)
    level, total_weight = np.zeros((2, *powers.shape[1:]))
    quieter_level, window = level + np.inf, round(_WINDOW_S / hop_s)
    before_leap, leap_left_s = np.zeros((2, *powers.shape[1:]))
    calm_s, recovery_left_s = np.zeros((2, *powers.shape[2:]))
    for frame, power in enumerate(powers):
        leap_left_s = np.maximum(leap_left_s - hop_s, 0)
        leaps = (power > _LEAP_RATIO * level + _LEVEL_FLOOR) & (leap_left_s <= _LEAP_MEMORY_S - _BANG_S)
        before_leap, leap_left_s = np.where(leaps, level, before_leap), np.where(leaps, _LEAP_MEMORY_S, leap_left_s)
        loud = louds[frame] = np.minimum(level, quieter_level)
        weight = np.minimum(1, power / (_PAUSE_RATIO * loud + _LEVEL_FLOOR))
        total_weight = total_weight * (1 - weight * hop_s / _MEMORY_S) + weight
        level = level + (power - level) * weight / (total_weight + 1e-9)
        if (frame + 1) % window == 0:
            recent = powers[frame + 1 - window : frame + 1]
            peak, trough = recent.max(axis=0), recent.min(axis=0)
            quieter_level = np.where((peak < 0.1 * level) & (peak > 30 * trough), peak, np.inf)
        calm_s = (calm_s + hop_s) * (power[0] < _CALM_RATIO * level[0])
        was_bang = (calm_s > _CALM_S) & (leap_left_s[0] > _LEAP_MEMORY_S - _BANG_S) & (leap_left_s[1] == 0)
        recovery_left_s = np.where(was_bang, _RECOVERY_S, np.maximum(recovery_left_s - hop_s, 0))
        is_high = _RECOVERY_RATIO * level[0] >= np.maximum(before_leap[0], power[0] / _PAUSE_RATIO).clip(
            _QUIETEST_LEVEL
        )
        level[0] *= np.where((recovery_left_s > 0) & is_high, _RECOVERY_RATIO, 1)
        levels[frame] = level
    scale = (levels + _LEVEL_FLOOR) ** -0.5
    activity = np.minimum(1, powers / (_SILENCE_RATIO * np.minimum(louds, levels) + _LEVEL_FLOOR))
    return torch.from_numpy(scale).to(frame_power), torch.from_numpy(activity).to(frame_power)
