"""Two terms of the suppressor's loss that follow how people hear. Both largely forgive a wrong level.

They take powers of (inferences, scenes, bins), in which the talker's mean is 1.
"""

import torch
from torch import Tensor, nn

from unecho._runtime.models.framing import Framing

_BARK_BANDS = 42
# Powers are per Bark, and 1 is the threshold of hearing. This puts the talker at a normal listening level.
_POWER_OF_TALKERS_BIN = 2e5
_LOW_THRESHOLD_HZ = 450.0  # Below this the threshold rises steeply.
_FAINT_FRAME_POWER, _FORGIVEN_POWER_RATIOS = 5e3, (0.1, 5.0)
_LOUDNESS_EXPONENT, _LOUDNESS_SCALE = 0.23, 0.19
_MASKED_SHARE = 0.25  # Of the softer of the two sounds.
# A sound that was added stands out more than one that is missing.
_ADDED_FLOOR, _ADDED_RATIOS, _ADDED_WEIGHT = 50.0, (2.0, 12.0), 0.12

_LOWEST_THIRD_HZ, _THIRDS = 150.0, 18  # Three more than STOI has, so that the bins above the voice network count.
_ENVELOPE_INFERENCES = 24  # 0.38 s, a syllable or two.
# A correlation ignores level. Without these bounds, leaking any doubtful sound faintly would score as keeping it.
_MOST_FORGIVEN_GAIN, _LEAST_VARIANCE_RATIO = 3.0, 0.5
_COVERED_RATIO = 6.6  # What is 15 dB over the talker has covered them, and more does no further harm.
_TALKER_VARIANCE, _POWER_FLOOR = 0.02, 1e-8


class Disturbance(nn.Module):
    """Audible differences of loudness by Bark, after the outline of ITU-T P.862 (PESQ)."""

    by_band: Tensor
    threshold: Tensor

    def __init__(self, framing: Framing) -> None:
        super().__init__()
        bark = 6 * torch.asinh(torch.arange(framing.bins) * framing.bin_hz / 600)
        step, centres = bark[-1] / _BARK_BANDS, torch.arange(_BARK_BANDS) + 0.5
        triangles = (1 - (bark[:, None] / step - centres).abs()).relu()
        self.register_buffer("by_band", triangles * _POWER_OF_TALKERS_BIN / step, False)
        self.register_buffer("threshold", 1 + (_LOW_THRESHOLD_HZ / (600 * torch.sinh(centres * step / 6))) ** 6, False)

    def forward(self, own_power: Tensor, near_power: Tensor) -> Tensor:
        own, wanted = own_power @ self.by_band, near_power @ self.by_band
        # With each frame brought to the talker's level, cleaning within words pays more than turning them down.
        own_total, total = (x.sum(-1, keepdim=True) + _FAINT_FRAME_POWER for x in (own, wanted))
        own = own * (total / own_total).clamp(*_FORGIVEN_POWER_RATIOS)
        own_loudness, loudness = (_LOUDNESS_SCALE * (x + self.threshold) ** _LOUDNESS_EXPONENT for x in (own, wanted))
        heard = ((own_loudness - loudness).abs() - _MASKED_SHARE * torch.minimum(own_loudness, loudness)).relu()
        added = ((own + _ADDED_FLOOR) / (wanted + _ADDED_FLOOR)).clamp(*_ADDED_RATIOS) - _ADDED_RATIOS[0]
        by_frame = (heard.square().mean(-1) + 1e-6).sqrt() + _ADDED_WEIGHT * (heard * added).mean(-1)
        # Beyond a point a frame is simply spoilt.
        return by_frame.log1p().square().mean(0).sqrt().mean()


class EnvelopeMismatch(nn.Module):
    """One minus the correlation of each third-octave band's envelope with the talker's, after Taal et al.'s STOI."""

    by_band: Tensor

    def __init__(self, framing: Framing) -> None:
        super().__init__()
        thirds = 3 * torch.log2(torch.arange(framing.bins) * framing.bin_hz / _LOWEST_THIRD_HZ)
        self.register_buffer("by_band", (thirds.round()[:, None] == torch.arange(_THIRDS)).float(), False)

    def forward(self, own_power: Tensor, near_power: Tensor) -> Tensor:
        length = min(len(own_power), _ENVELOPE_INFERENCES)
        own, wanted = (
            (power @ self.by_band + _POWER_FLOOR).sqrt().unfold(0, length, -(-length // 3))
            for power in (own_power, near_power)
        )
        gain = (wanted.square().sum(-1, keepdim=True) / own.square().sum(-1, keepdim=True)).sqrt()
        own = torch.minimum(own * gain.clamp(max=_MOST_FORGIVEN_GAIN), _COVERED_RATIO * wanted)
        own, wanted = (x - x.mean(-1, keepdim=True) for x in (own, wanted))
        variance = wanted.square().mean(-1) + _POWER_FLOOR
        own_variance = torch.maximum(own.square().mean(-1), _LEAST_VARIANCE_RATIO * variance)
        correlation = (own * wanted).mean(-1) * own_variance.rsqrt() * variance.rsqrt()
        talks = variance.mean(-1, keepdim=True)
        return ((1 - correlation) * talks / (talks + _TALKER_VARIANCE)).mean()
