"""How much a listener minds an output's faults, after the outline of ITU-T P.862: differences of loudness by Bark."""

import torch
from torch import Tensor, nn

from unecho._runtime.models.framing import Framing

_BANDS = 42
# Powers are per Bark, and 1 is the threshold of hearing. This puts the talker at a normal listening level.
_POWER_OF_TALKERS_BIN = 2e5
_LOW_THRESHOLD_HZ = 450.0  # Below this the threshold rises steeply.
_LOUDNESS_EXPONENT, _LOUDNESS_SCALE = 0.23, 0.19
_MASKED_SHARE = 0.25  # Of the softer of the two sounds.
# A sound that was added stands out more than one that is missing.
_ADDED_FLOOR, _ADDED_RATIOS, _ADDED_WEIGHT = 50.0, (2.0, 12.0), 0.3
_WORST_MOMENTS_NORM = 6


class Disturbance(nn.Module):
    """From powers of (inferences, scenes, bins), in which the talker's mean is 1, to a figure for each scene."""

    by_band: Tensor
    threshold: Tensor

    def __init__(self, framing: Framing) -> None:
        super().__init__()
        bins_hz = torch.arange(framing.bins) * framing.bin_hz
        bark = 6 * torch.asinh(bins_hz / 600)
        step = bark[-1] / _BANDS
        triangles = (1 - (bark[:, None] / step - 0.5 - torch.arange(_BANDS)).abs()).relu()
        centres_hz = 600 * torch.sinh((torch.arange(_BANDS) + 0.5) * step / 6)
        self.register_buffer("by_band", triangles * _POWER_OF_TALKERS_BIN / step, False)
        self.register_buffer("threshold", 1 + (_LOW_THRESHOLD_HZ / centres_hz) ** 6, False)

    def forward(self, own_power: Tensor, near_power: Tensor) -> Tensor:
        own, wanted = own_power @ self.by_band, near_power @ self.by_band
        own_loudness, loudness = (_LOUDNESS_SCALE * (x + self.threshold) ** _LOUDNESS_EXPONENT for x in (own, wanted))
        heard = ((own_loudness - loudness).abs() - _MASKED_SHARE * torch.minimum(own_loudness, loudness)).relu()
        least, most = _ADDED_RATIOS
        added = (((own + _ADDED_FLOOR) / (wanted + _ADDED_FLOOR)).clamp(least, most) - least) * most / (most - least)
        by_frame = (heard.square().mean(-1) + 1e-6).sqrt() + _ADDED_WEIGHT * (heard * added).mean(-1)
        # Beyond a point a frame is simply spoilt.
        by_frame = by_frame.log1p()
        return (by_frame**_WORST_MOMENTS_NORM + 1e-12).mean(0) ** (1 / _WORST_MOMENTS_NORM)
