"""The suppressor's bands: overlapping triangles, 44 Hz apart at the bottom and wider above, as in hearing."""

import numpy as np

from unecho._runtime.models.config import MODEL_RATE_HZ
from unecho._runtime.models.framing import Framing

_TOP_HZ = MODEL_RATE_HZ / 2
_CORNER_HZ = 900.0


def band_positions(framing: Framing, bands: int) -> np.ndarray:
    """For each bin up to 8 kHz, where it lies among the band centres 0, 1, ... `bands` - 1."""
    frequency_hz = np.arange(framing.bins) * framing.bin_hz
    warped = np.log1p(frequency_hz[frequency_hz <= _TOP_HZ] / _CORNER_HZ) / np.log1p(_TOP_HZ / _CORNER_HZ)
    return (warped * (bands - 1)).astype(np.float32)
