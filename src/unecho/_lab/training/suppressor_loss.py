"""What the suppressor is trained for: the talker's words, and leaving the mic alone where there is no echo."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from unecho._lab.training.disturbance import Disturbance
from unecho._lab.twin.observation import Complex
from unecho._lab.twin.suppressor import Decision, engagement
from unecho._runtime.models.framing import Framing

_COMPRESSION = 0.35  # Of magnitudes.
_PHASE_SHARE = 0.3
# A talker under the residual echo must above all be understood, so lost speech counts more than what leaks, in a
# bin and in a band. A talker who stands clear is understood anyway, and is best served by a clean background.
_COVERING_POWER, _LOWEST_COVERING_HZ = 0.15, 120.0
_LOST_SPEECH_WEIGHT, _LOST_BAND_WEIGHT = 0.8, 1.5
_DISTURBANCE_WEIGHTS = 0.2, 0.08  # For a clear talker, and one under the residual echo.
_BAND_SHARE = 0.3
# A syllable that is taken for echo costs a word. So a third of the spectrum that falls under half its power counts
# again, which unlike the weights above leaves no more noise between the harmonics.
_DROPOUT_WEIGHT, _DROPOUT_POWER_RATIO, _DROPOUT_BANDS = 4.0, 0.5, 3
# Words are carried by how each band's level rises and falls, however faint the band.
_ENVELOPE_WEIGHT, _ENVELOPE_BANDS, _ENVELOPE_INFERENCES, _ENVELOPE_FLOOR = 0.35, 16, 20, 3e-4
_WEIGHT_CORNER_HZ = 2500.0
_POWER_FLOOR = 1e-8  # The talker's mean power in a bin is 1.
_PIECE_FLOOR = 3e-3

_SPOILING_WEIGHT = 8.0  # Of changing a mic that has no echo.
_SPOILING_COMPRESSION = 0.5  # Of a frame's power.
_NOISE_ALONE_SHARE, _TALKER_POWER = 0.2, 1e-4  # Taking a moment of noise matters less than touching a word.
_ECHO_CLASS_WEIGHT, _ECHO_ODDS = 0.008, 2.0  # In doubt it engages, since the cleaning spares a talker too.
_TALKING_WEIGHT, _TALKING_POWER, _UNDER_ECHO_WEIGHT = 0.04, 3e-3, 0.02


class SuppressorLoss(nn.Module):
    """Spectra are (inferences, scenes, bins), `frame_step` frames apart."""

    bin_weight: Tensor
    averaging: Tensor
    analysis_window: Tensor
    synthesis_window: Tensor

    def __init__(self, framing: Framing, frame_step: int, triangles: Tensor) -> None:
        super().__init__()
        self.disturbance = Disturbance(framing)
        self._overlaps_by_half = framing.overlap == 2 * frame_step
        self._lowest_covering_bin = round(_LOWEST_COVERING_HZ / framing.bin_hz)
        weight = 1 / (1 + torch.arange(framing.bins) * framing.bin_hz / _WEIGHT_CORNER_HZ)
        analysis = torch.from_numpy(framing.analysis_window)
        sine = torch.sin(torch.pi * (torch.arange(len(analysis)) + 0.5) / len(analysis))
        self.register_buffer("bin_weight", weight / weight.mean(), False)
        self.register_buffer("averaging", (triangles / (triangles.sum(1, keepdim=True) + 1e-6)).T.contiguous(), False)
        self.register_buffer("analysis_window", analysis, False)
        self.register_buffer("synthesis_window", sine / (analysis * sine).view(2, -1).sum(0).repeat(2), False)

    def resynthesised(self, spectra: Complex) -> Complex:
        """As a listener gets them: overlap-add undoes much of what a mask does. The outer frames stay as they are."""
        if not self._overlaps_by_half or len(spectra.re) < 3:
            return spectra
        given = torch.complex(*spectra)
        early, late = (torch.fft.irfft(given) * self.synthesis_window).chunk(2, dim=-1)
        halves = late[:-1] + early[1:]
        inner = torch.fft.rfft(torch.cat([halves[:-1], halves[1:]], dim=-1) * self.analysis_window)
        return Complex(*torch.view_as_real(torch.cat([given[:1], inner, given[-1:]])).unbind(-1))

    def forward(
        self, decision: Decision, error: Complex, near: Complex, mic: Complex, has_echo: Tensor, plays: Tensor
    ) -> Tensor:
        """Where there is echo, the output as applied should be the talker. Where there is none it should be the mic,
        while the cleaning, which background "remove" applies, is still trained on the talker.
        """
        mask, logit, talker_logits = decision
        share, change = engagement(logit), mask.times(error).minus(mic)
        # A share of 0 keeps a gradient, or an echo's first frame could not teach that it came too late.
        pliable = share + (share == 0) * (logit.sigmoid() - logit.sigmoid().detach())
        applied = mic.plus(change.scaled(torch.lerp(torch.ones_like(share), pliable, has_echo)[..., None]))
        residual = error.minus(near).power()[..., self._lowest_covering_bin :].mean((0, 2))[:, None]
        under_echo, near_power = residual / (residual + _COVERING_POWER), near.power().mean(-1)
        # Where nothing plays, all that is asked for is plain noise removal, which a balanced loss does best.
        under_echo = under_echo * plays[0, :, None]
        voice = self._voice(self.resynthesised(applied), near, under_echo)
        stake = _raised(change.power().detach().mean(-1) + _POWER_FLOOR, _SPOILING_COMPRESSION).clamp(max=2)
        stake = stake * torch.where(near_power > _TALKER_POWER, 1, _NOISE_ALONE_SHARE)
        spoiling = (1 - has_echo) * stake * (share + 0.2 * functional.softplus(logit))
        # The share stops at 0 and 1, where it has no gradient. Classifying the echo always has one.
        on_echo = functional.binary_cross_entropy_with_logits(logit, has_echo, 1 + (_ECHO_ODDS - 1) * has_echo)
        on_talker = _talker_classification(talker_logits, near_power, under_echo.T) if talker_logits.numel() else 0
        return voice + _SPOILING_WEIGHT * spoiling.mean() + _ECHO_CLASS_WEIGHT * on_echo + on_talker

    def _voice(self, output: Complex, near: Complex, under_echo: Tensor) -> Tensor:
        """The error of compressed spectra: in bins, partly with phase, and in bands. `under_echo` is from 0 to 1."""
        own_power, near_power = output.power() + _POWER_FLOOR, near.power() + _POWER_FLOOR
        own, wanted = _raised(own_power, _COMPRESSION / 2), _raised(near_power, _COMPRESSION / 2)
        agreement = (output.times_conjugate(near).re + _POWER_FLOOR) * (own_power * near_power).rsqrt()
        by_bin = _lopsided(own - wanted, under_echo * _LOST_SPEECH_WEIGHT)
        by_bin = by_bin + 2 * _PHASE_SHARE * own * wanted * (1 - agreement)
        bands = own_power @ self.averaging, near_power @ self.averaging
        own, wanted = (_raised(power, _COMPRESSION / 2) for power in bands)
        by_band = _lopsided(own - wanted, under_echo * _LOST_BAND_WEIGHT)
        own, wanted = (functional.adaptive_avg_pool1d(power, _DROPOUT_BANDS) for power in bands)
        dropout = (_raised(_DROPOUT_POWER_RATIO * wanted, _COMPRESSION / 2) - _raised(own, _COMPRESSION / 2)).relu()
        terms = by_bin * self.bin_weight, _BAND_SHARE * by_band, _DROPOUT_WEIGHT * dropout.square()
        by_piece = torch.stack([term.mean((0, 2)) for term in terms]).sum(0)
        # The root of each piece's error, so that the hardest scenes do not drown out finer faults in the others.
        by_piece = (by_piece + _PIECE_FLOOR).sqrt()
        clear_weight, under_echo_weight = _DISTURBANCE_WEIGHTS
        weight = clear_weight + (under_echo_weight - clear_weight) * under_echo[:, 0]
        by_piece = by_piece + weight * self.disturbance(own_power, near_power)
        return by_piece.mean() + _ENVELOPE_WEIGHT * _envelope_mismatch(*bands)


def _talker_classification(logits: Tensor, near_power: Tensor, under_echo: Tensor) -> Tensor:
    """Whether someone talks in each frame, and if so, how far under the residual echo in their piece."""
    talking_logit, under_echo_logit = logits.unbind(-1)
    talking, wrong = near_power / (near_power + _TALKING_POWER), functional.binary_cross_entropy_with_logits
    on_cover = wrong(under_echo_logit, under_echo.expand_as(talking), talking)
    return _TALKING_WEIGHT * wrong(talking_logit, talking) + _UNDER_ECHO_WEIGHT * on_cover


def _envelope_mismatch(own_power: Tensor, near_power: Tensor) -> Tensor:
    """One minus the correlation of the bands' magnitudes over a syllable or two, where the talker sounds."""

    def swings(power: Tensor) -> Tensor:
        length = min(len(power), _ENVELOPE_INFERENCES)
        levels = functional.adaptive_avg_pool1d(power, _ENVELOPE_BANDS).sqrt().unfold(0, length, -(-length // 2))
        return levels - levels.mean(-1, keepdim=True)

    own, wanted = swings(own_power), swings(near_power)
    own_variance, variance = own.square().mean(-1), wanted.square().mean(-1) + _POWER_FLOOR
    # The talker's share in the first factor bounds the gradient of an output that is all but silent.
    correlation = (own * wanted).mean(-1) * ((own_variance + 0.005 * variance) * variance).rsqrt()
    return ((1 - correlation) * variance / (variance + _ENVELOPE_FLOOR)).mean()


def _raised(values: Tensor, exponent: float) -> Tensor:
    return (exponent * values.log()).exp()


def _lopsided(excess: Tensor, shortfall_weight: Tensor) -> Tensor:
    return excess.square() + shortfall_weight * excess.clamp(max=0).square()
