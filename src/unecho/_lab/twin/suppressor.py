"""The suppressor's networks, on the features that the engine works out. `suppress/suppressor.h` has the design."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from unecho._lab.trace import Trace
from unecho._lab.twin.bands import band_positions
from unecho._lab.twin.network import Network
from unecho._lab.twin.observation import Complex
from unecho._lab.twin.voice import VoiceTwin
from unecho._runtime.models.config import GAIN_TERMS, MODEL_RATE_HZ, VOICE_CONTEXTS, ModelConfig
from unecho._runtime.models.framing import Framing

_CONTRAST_SCALE = 0.3
_LOGIT_SCALE = 0.25
_MAX_MASK = 2.0
_FOLLOWED_BAND_FEATURES = (0, 1, 5)  # Error, expected residual and Kalman step: the first three of a bin's.
_FIRST_PHASOR, _TAPS = 8, 3
_FIRST_SOUND_CUE, _SURE_LOGIT = -2, 3.0
_OVERHANG_CUE, _NO_TALKER_RATIO, _TALKER_MEMORY_S = -1, 0.01, 0.3

RunBands = Callable[[Trace, Tensor], tuple[Tensor, Tensor]]
RunVoice = Callable[[Trace, Tensor, Tensor], tuple[Tensor, Tensor]]


class SuppressorState(NamedTuple):
    """Scenes come first."""

    bands: Tensor
    voice: Tensor
    talker_s: Tensor


class Decision(NamedTuple):
    mask: Complex
    engagement_logit: Tensor
    band_logits: Tensor
    """Of each bin's gain, before the voice network corrects it."""


@torch.no_grad()
def _overhang(mask: Complex, trace: Trace, talker_s: Tensor, step_s: float) -> tuple[Tensor, Tensor]:
    """Which inferences `suppress/overhang.h` mutes, and what is left of its memory of a talker after the last."""
    kept = (mask.power() * trace.error.square().sum(-2)).sum(-1)
    keeps_talker, muted = kept > _NO_TALKER_RATIO * (trace.mic.square().sum((-2, -1)) + 1e-12), []
    for is_heard, is_talker in zip(trace.band_inputs[..., _OVERHANG_CUE] > 0, keeps_talker, strict=True):
        talker_s = (talker_s - step_s).clamp(min=0)
        muted.append(is_heard & (talker_s == 0))
        talker_s = talker_s.masked_fill(is_talker & ~muted[-1], _TALKER_MEMORY_S)
    return torch.stack(muted), talker_s


class SuppressorTwin(nn.Module):
    triangles: Tensor

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        assert config.suppressor and config.suppressor_shape
        self.bands = config.suppressor.bands
        self.suppressor = Network(config.suppressor_shape)
        self.voice = VoiceTwin(config.suppressor.voice)
        framing = Framing.at_rate(config.stft, MODEL_RATE_HZ)
        self._step_s = framing.hop_s * (1 if framing.overlap % 2 else framing.overlap // 2)
        position = torch.from_numpy(band_positions(framing, self.bands))
        self.register_buffer("triangles", (1 - (position - torch.arange(self.bands)[:, None]).abs()).relu(), False)

    def initial_state(self, scenes: int) -> SuppressorState:
        shape, zeros = self.suppressor.shape, self.triangles.new_zeros
        voice_shape = self.voice.state_shape
        return SuppressorState(zeros(scenes, shape.layers, shape.units), zeros(scenes, *voice_shape), zeros(scenes))

    def forward(
        self, trace: Trace, state: SuppressorState, run_bands: RunBands | None = None, run_voice: RunVoice | None = None
    ) -> tuple[Decision, SuppressorState]:
        """From a trace of (inferences, scenes)."""
        outputs, band_state = (run_bands or self._run_bands)(trace, state.bands)
        outputs, opening = outputs.tensor_split([(GAIN_TERMS + VOICE_CONTEXTS) * self.bands + 1], dim=-1)
        band_logits, contexts = self._spread(outputs, trace)
        mask, voice_state = self._find_mask(band_logits, contexts, trace, state.voice, run_voice or self._run_voice)
        share = (opening @ self.triangles).sigmoid() * trace.own_share
        mask = Complex(torch.lerp(mask.re, share.new_ones(()), share), mask.im * (1 - share))
        is_overhang, talker_s = _overhang(mask, trace, state.talker_s, self._step_s)
        is_first_sound = trace.band_inputs[..., _FIRST_SOUND_CUE] > 0
        mask = mask.scaled(~(is_overhang | is_first_sound)[..., None])
        logit = outputs[..., GAIN_TERMS * self.bands].masked_fill(is_first_sound, _SURE_LOGIT)
        return Decision(mask, logit, band_logits), SuppressorState(band_state, voice_state, talker_s)

    def _run_bands(self, trace: Trace, state: Tensor) -> tuple[Tensor, Tensor]:
        outputs, state = self.suppressor.run_sequence(trace.band_inputs, state.transpose(0, 1).contiguous())
        return outputs, state.transpose(0, 1)

    def _run_voice(self, trace: Trace, from_bands: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return self.voice(torch.cat([trace.bin_features[..., : self.voice.bins], from_bands], dim=-2), state)

    def _find_mask(
        self, logits: Tensor, contexts: Tensor, trace: Trace, voice_state: Tensor, run_voice: RunVoice
    ) -> tuple[Complex, Tensor]:
        """mask = sigmoid(logit + correction) (1 + j quadrature + Σ tap · phasor)"""
        bins, all_bins = self.voice.bins, logits.shape[-1]
        low, high = functional.pad(logits, (0, max(0, bins - all_bins))).tensor_split([bins], dim=-1)
        contexts = contexts @ functional.pad(self.triangles, (0, bins))[:, :bins]
        from_bands = torch.cat([(_LOGIT_SCALE * low).tanh()[..., None, :], contexts], dim=-2)
        voice_outputs, voice_state = run_voice(trace, from_bands, voice_state)
        correction, quadrature, *taps = voice_outputs.unbind(-2)
        phasors = trace.bin_features[..., _FIRST_PHASOR:, :bins].unbind(-2)
        mask = Complex(torch.ones_like(quadrature), quadrature)
        for n in range(0, 2 * _TAPS, 2):
            mask = mask.plus(Complex(*taps[n : n + 2]).times(Complex(*phasors[n : n + 2])))
        mask = mask.scaled((low + correction).sigmoid())
        mask = mask.scaled(_MAX_MASK * mask.power().clamp(min=_MAX_MASK**2).rsqrt())
        whole = torch.cat([mask.re, high.sigmoid()], -1), functional.pad(mask.im, (0, high.shape[-1]))
        return Complex(*(part[..., :all_bins] for part in whole)), voice_state

    def _spread(self, outputs: Tensor, trace: Trace) -> tuple[Tensor, Tensor]:
        """Each bin's logit, which follows from how it stands out from its band, and the bands' contexts."""
        bands = self.bands
        offset, *slopes, _, contexts = outputs.tensor_split(
            [*range(bands, GAIN_TERMS * bands + 1, bands), GAIN_TERMS * bands + 1], dim=-1
        )
        levels = trace.bin_features[..., : len(slopes), : self.triangles.shape[1]].unbind(-2)
        logits: Tensor | float = 0
        for slope, level, n in zip(slopes, levels, _FOLLOWED_BAND_FEATURES, strict=True):
            slope = _CONTRAST_SCALE * slope
            offset = offset - slope * trace.band_inputs[..., n * bands : (n + 1) * bands]
            logits = logits + (slope @ self.triangles) * level
        return offset @ self.triangles + logits, contexts.reshape(
            *offset.shape[:-1], contexts.shape[-1] // bands, bands
        )
