"""What the suppressor is trained for: the talker's words, and leaving the mic alone where there is no echo."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from unecho._lab.training.perception import Disturbance, EnvelopeMismatch
from unecho._lab.twin.observation import Complex
from unecho._lab.twin.resynthesis import Resynthesis
from unecho._lab.twin.suppressor import Decision
from unecho._runtime.models.framing import Framing

# A syllable that is taken for echo costs a word. So a third of the spectrum that falls under half its power counts
# again, which unlike a weight on each lost bin leaves no more noise between the harmonics.
_DROPOUT_WEIGHT, _DROPOUT_POWER_RATIO, _DROPOUT_BANDS = 3.0, 0.5, 3
# A sigmoid that has closed passes no gradient from the output, so a syllable that was erased would teach nothing.
# Two terms therefore take the gains' logarithms. The powers are those from which a bin counts.
_ERASURE_WEIGHT, _ERASED_UNDER_LOG_POWER, _ERASURE_POWER = 2.5, -2.0, 0.1
_BAND_GAIN_WEIGHT, _BAND_GAIN_POWER = 0.3, 0.01
_DISTURBANCE_WEIGHT, _ENVELOPE_WEIGHT = 0.7, 3.0
# The other terms hardly mind a clear voice that is a decibel off, or a faint leak. The error's logarithm does.
_LOG_ERROR_WEIGHT, _NEGLIGIBLE_ERROR_RATIO, _NEGLIGIBLE_ERROR_POWER = 0.06, 1e-4, 1e-5
_WEIGHT_CORNER_HZ = 2500.0
_POWER_FLOOR = 1e-8  # The talker's mean power in a bin is 1.
_PIECE_FLOOR = 1e-3

# A wrong engagement costs a little in any frame, and more by how much the cleaning changes that frame.
_LEAK_WEIGHTS, _SPOILING_WEIGHTS = (0.08, 1.5), (0.012, 26.0)
_NOISE_ALONE_SHARE, _TALKER_POWER = 0.05, 1e-4  # Taking a moment of noise matters less than touching a word.


class SuppressorLoss(nn.Module):
    """Spectra are (inferences, scenes, bins), `frame_step` frames apart."""

    bin_weight: Tensor
    averaging: Tensor

    def __init__(self, framing: Framing, frame_step: int, latency_samples: int, triangles: Tensor) -> None:
        super().__init__()
        self.disturbance, self.envelope_mismatch = Disturbance(framing), EnvelopeMismatch(framing)
        self.resynthesis = Resynthesis(framing, frame_step, latency_samples)
        weight = 1 / (1 + torch.arange(framing.bins) * framing.bin_hz / _WEIGHT_CORNER_HZ)
        self.register_buffer("bin_weight", weight / weight.mean(), False)
        self.register_buffer("averaging", (triangles / (triangles.sum(1, keepdim=True) + 1e-6)).T.contiguous(), False)

    def forward(self, decision: Decision, error: Complex, near: Complex, mic: Complex, has_echo: Tensor) -> Tensor:
        """The cleaning should give the talker, even where only background "remove" would apply it."""
        mask, logit, band_logits = decision
        cleaned, near_bin_power, residual_power = mask.times(error), near.power(), error.minus(near).power()
        output, near_power = self.resynthesis(mask, error), near_bin_power.mean(-1)
        loss = self._voice(output, near, near_bin_power + _POWER_FLOOR)
        loss = loss + _wrong_gains(mask, band_logits, near_bin_power, residual_power)
        loss = loss + _LOG_ERROR_WEIGHT * _log_error(output.minus(near).power(), near_power)
        return loss + _wrong_engagement(logit, has_echo, cleaned.minus(mic).power().detach().mean(-1), near_power)

    def _voice(self, output: Complex, near: Complex, near_power: Tensor) -> Tensor:
        """The error of compressed spectra: in bins, with phase, and of lost syllables. Then what is heard."""
        own_power = output.power() + _POWER_FLOOR
        by_bin = output.scaled(1 / _compressed(own_power)).minus(near.scaled(1 / _compressed(near_power))).power()
        own, wanted = (
            functional.adaptive_avg_pool1d(power @ self.averaging, _DROPOUT_BANDS) for power in (own_power, near_power)
        )
        dropout = (_compressed(_DROPOUT_POWER_RATIO * wanted) - _compressed(own)).relu().square().mean(-1)
        by_piece = (by_bin * self.bin_weight).mean((0, 2)) + _DROPOUT_WEIGHT * dropout.mean(0)
        # The root of each piece's error, so that the hardest scenes do not drown out finer faults in the others.
        loss = (by_piece + _PIECE_FLOOR).sqrt().mean() + _DISTURBANCE_WEIGHT * self.disturbance(own_power, near_power)
        return loss + _ENVELOPE_WEIGHT * self.envelope_mismatch(own_power, near_power)


def _wrong_gains(mask: Complex, band_logits: Tensor, near_power: Tensor, residual_power: Tensor) -> Tensor:
    """No bin that is all talker should be erased, and the band network's own gains should be the talker's share."""
    power = near_power + residual_power
    share = near_power / (power + _POWER_FLOOR)
    erased = (_ERASED_UNDER_LOG_POWER - (mask.power() + 1e-30).log()).relu()
    erasure = (erased * share.square().square() * near_power / (near_power + _ERASURE_POWER)).mean()
    by_band = functional.binary_cross_entropy_with_logits(band_logits, share, power / (power + _BAND_GAIN_POWER))
    return _ERASURE_WEIGHT * erasure + _BAND_GAIN_WEIGHT * by_band


def _log_error(error_power: Tensor, near_power: Tensor) -> Tensor:
    """Of each piece. It is 0 for no error."""
    negligible = _NEGLIGIBLE_ERROR_RATIO * near_power.mean(0) + _NEGLIGIBLE_ERROR_POWER
    return (error_power.mean((0, 2)) / negligible).log1p().mean()


def _wrong_engagement(logit: Tensor, has_echo: Tensor, change_power: Tensor, near_power: Tensor) -> Tensor:
    """The cleaning should be applied where there is echo, and the mic left alone where there is none."""
    stake = change_power.sqrt().clamp(max=2)
    leak = _LEAK_WEIGHTS[0] + _LEAK_WEIGHTS[1] * stake
    stake = stake * torch.where(near_power > _TALKER_POWER, 1, _NOISE_ALONE_SHARE)
    spoiling = _SPOILING_WEIGHTS[0] + _SPOILING_WEIGHTS[1] * stake
    return functional.binary_cross_entropy_with_logits(logit, has_echo, torch.lerp(spoiling, leak, has_echo))


def _compressed(power: Tensor) -> Tensor:
    """The magnitude's root."""
    return power.sqrt().sqrt()
