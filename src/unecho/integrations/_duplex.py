"""The canceller of one mic, for frameworks that state a format only with each frame."""

import os
from dataclasses import dataclass

import numpy as np

from unecho._runtime.limits import Background, HoldMs, check_background, check_hold, check_strength
from unecho._runtime.models.model_file import load_model
from unecho._runtime.stream.canceller import EchoCanceller
from unecho._runtime.stream.stats import Stats
from unecho.integrations._chunk import Chunk
from unecho.integrations._warnings import Monitor, Warnings

_LEAD_IN_S = 0.5
# A mic that comes back in mid-echo leaves a trace of it, which is enough to start a voice detector.
_SETTLING_S = 0.25
_HEADPHONES_AFTER_S = 2.0  # Of reference that had no echo.


@dataclass(frozen=True)
class Settings:
    """Arguments for `EchoCanceller`. They are checked at once, since an error in an audio task is easily swallowed."""

    model: str | os.PathLike[str]
    suppress: bool
    strength: float
    background: Background
    hold_ms: HoldMs
    first_hold_ms: float = 0
    """Where an automatic hold starts."""

    def __post_init__(self) -> None:
        load_model(self.model)
        check_strength(self.strength)
        check_background(self.background)
        check_hold(self.hold_ms)


class Duplex:
    """The reference may change its format freely."""

    def __init__(self, settings: Settings, rate_hz: int, channels: int, warnings: Warnings) -> None:
        self._canceller = EchoCanceller(
            rate_hz,
            settings.model,
            settings.suppress,
            strength=settings.strength,
            background=settings.background,
            hold_ms=settings.hold_ms,
        )
        self._canceller._start_hold(settings.first_hold_ms)
        self.rate_hz = rate_hz
        self._mic_channels = channels
        self._ref_channels = 0
        self._suppresses = settings.suppress
        self._unheard_s = 0.0
        self._muted_bytes = 0
        self._monitor = Monitor(self._canceller, settings.hold_ms, warnings)

    @property
    def stats(self) -> Stats:
        return self._canceller.stats

    def fits(self, mic: Chunk) -> bool:
        return (mic.rate_hz, mic.channels) == (self.rate_hz, self._mic_channels)

    def capture(self, mic: Chunk) -> bytes:
        clean = self._canceller.capture(mic.samples()).tobytes()
        self._monitor.note_mic(mic)
        if self._unheard_s < _HEADPHONES_AFTER_S and self.stats.ref_active:
            self._unheard_s += mic.duration_s
        if muted := min(self._muted_bytes, len(clean)):
            self._muted_bytes -= muted
            return bytes(muted) + clean[muted:]
        return clean

    def playback(self, ref: Chunk) -> None:
        if not ref.pcm:
            return
        self._monitor.note_ref(ref)
        samples = ref.samples()
        self._ref_channels = self._ref_channels or ref.channels
        if ref.channels != self._ref_channels:  # A canceller keeps the channels of its first reference.
            samples = np.repeat(samples.mean(axis=1, keepdims=True) / 32768, self._ref_channels, axis=1)
        self._canceller._playback_at(samples, ref.rate_hz)

    def skip_playback(self, duration_s: float, *, is_sounding: bool) -> None:
        """This much of the queue was played while the mic was not captured. `is_sounding` if its end has sound."""
        samples = round(duration_s * self.rate_hz)
        # A suppressor that starts in the middle of an unknown echo takes it for a person, unless it sees it set in.
        silent = min(samples, round(_LEAD_IN_S * self.rate_hz)) if self.stats.delay_ms is None else 0
        self._canceller._skip_playback(samples - silent)
        self._canceller.capture(np.zeros((silent, self._mic_channels), np.int16))
        may_echo = self.stats.echo_detected or self._unheard_s < _HEADPHONES_AFTER_S
        if self._suppresses and may_echo and is_sounding:
            self._muted_bytes = 2 * self._mic_channels * round(_SETTLING_S * self.rate_hz)

    def discard_playback(self) -> None:
        self._canceller.discard_playback()
