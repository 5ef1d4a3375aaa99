"""Causal level tracking, which stands in for the paper's scaling of whole clips to unit variance."""

import numpy as np
import torch
from torch import Tensor

UNIT_FRAME_POWER = 52_100.0  # The sum of |x|² over the bins of a signal with unit variance.
_MEMORY_S = 4.0
_PAUSE_RATIO = 0.03
_SILENCE_RATIO = 1e-3
_LEVEL_FLOOR = 1e-14


def track_level(frame_power: Tensor, hop_s: float) -> tuple[Tensor, Tensor]:
    """Per frame, the scale that gives unit variance and how active the signal is, from 0 to 1.

    The level is a running mean in which pauses hardly count, so it holds through any silence.
    """
    powers = frame_power.detach().cpu().numpy().astype(float) / UNIT_FRAME_POWER
    levels = np.empty_like(powers)
    level, total_weight = np.zeros((2, *powers.shape[1:]))
    for frame, power in enumerate(powers):
        weight = np.minimum(1, power / (_PAUSE_RATIO * level + _LEVEL_FLOOR))
        total_weight = total_weight * (1 - weight * hop_s / _MEMORY_S) + weight
        level = levels[frame] = level + (power - level) * weight / (total_weight + 1e-9)
    scale = (levels + _LEVEL_FLOOR) ** -0.5
    activity = np.minimum(1, powers / (_SILENCE_RATIO * levels + _LEVEL_FLOOR))
    return torch.from_numpy(scale).to(frame_power), torch.from_numpy(activity).to(frame_power)
