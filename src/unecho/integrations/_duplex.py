"""The canceller of one mic, for frameworks that state a format only with each frame."""

import os
from dataclasses import dataclass

import numpy as np

from unecho._runtime.limits import Background, HoldMs, check_background, check_hold, check_strength
from unecho._runtime.models.model_file import load_model
from unecho._runtime.stream.canceller import EchoCanceller
from unecho._runtime.stream.stamps import Event, Timing
from unecho._runtime.stream.stats import Stats
from unecho.integrations._chunk import Chunk
from unecho.integrations._warnings import Monitor, Warnings

_LEAD_IN_S = 0.5
_SOUNDING_S = 0.1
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
    combine_mics: bool
    first_hold_ms: float = 0
    """Where an automatic hold starts."""

    def __post_init__(self) -> None:
        load_model(self.model)
        check_strength(self.strength)
        check_background(self.background)
        check_hold(self.hold_ms)


class Duplex:
    """The reference may change its format freely. Audio that comes with a `time_s` is stamped with it."""

    def __init__(self, settings: Settings, rate_hz: int, channels: int, warnings: Warnings) -> None:
        self._canceller = EchoCanceller(
            rate_hz,
            settings.model,
            settings.suppress,
            strength=settings.strength,
            background=settings.background,
            hold_ms=settings.hold_ms,
            combine_mics=settings.combine_mics,
        )
        self._canceller._start_hold(settings.first_hold_ms)
        self.rate_hz = rate_hz
        self.heard_at_s = 0.0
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

    def stamp(self, event: Event, time_s: float) -> Timing:
        return self._canceller._stamp(event, time_s)

    def capture(self, mic: Chunk, time_s: float | None = None) -> bytes:
        if time_s is not None:
            self._canceller._stamp(Event.MIC_FRAME, time_s, len(mic))
            self.heard_at_s = time_s
        output = self._canceller.capture(mic.samples())
        # A framework fixes the frames' format, so combined mics fill every channel.
        clean = (output.repeat(mic.channels) if output.ndim == 1 else output).tobytes()
        self._monitor.note_mic(mic)
        if self._unheard_s < _HEADPHONES_AFTER_S and self.stats.ref_active:
            self._unheard_s += mic.duration_s
        if muted := min(self._muted_bytes, len(clean)):
            self._muted_bytes -= muted
            return bytes(muted) + clean[muted:]
        return clean

    def playback(self, ref: Chunk, time_s: float | None = None, event: Event = Event.WRITE) -> None:
        if not ref.pcm:
            return
        self._monitor.note_ref(ref)
        samples = ref.samples()
        self._ref_channels = self._ref_channels or ref.channels
        if ref.channels != self._ref_channels:  # A canceller keeps the channels of its first reference.
            samples = np.repeat(samples.mean(axis=1, keepdims=True) / 32768, self._ref_channels, axis=1)
        self._canceller._expect_playback(samples, ref.rate_hz)
        if time_s is not None:
            self.stamp(event, time_s)
        self._canceller.playback(samples)

    def lead_in(self, played: list[Chunk], time_s: float) -> None:
        """The mic starts, or comes back, at `time_s`, after `played`."""
        played_s = sum(ref.duration_s for ref in played)
        # A suppressor that starts in the middle of an unknown echo takes it for a person, unless it sees it set in.
        if played and self.stats.delay_ms is None:
            silence = np.zeros((round(min(played_s, _LEAD_IN_S) * self.rate_hz), self._mic_channels), np.int16)
            self._canceller._stamp(Event.MIC_FRAME, time_s, len(silence))
            self._canceller.capture(silence)
        may_echo = self.stats.echo_detected or self._unheard_s < _HEADPHONES_AFTER_S
        if self._suppresses and may_echo and played_s > _SOUNDING_S and any(played[-1].pcm):
            self._muted_bytes = 2 * self._mic_channels * round(_SETTLING_S * self.rate_hz)

    def discard_playback(self) -> None:
        self._canceller.discard_playback()
