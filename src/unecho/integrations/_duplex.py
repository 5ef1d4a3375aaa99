"""A canceller for frameworks that pass interleaved int16, and state its format only with each frame."""

import logging
import os
from dataclasses import dataclass

import numpy as np

from unecho._errors import UnechoError
from unecho._late_reference import late_reference_advice
from unecho._runtime.limits import (
    Background,
    check_background,
    check_channels,
    check_hold,
    check_sample_rate,
    check_strength,
)
from unecho._runtime.models.model_file import load_model
from unecho._runtime.stream.canceller import EchoCanceller
from unecho._runtime.stream.stats import Stats

logger = logging.getLogger("unecho")

_LATENESS_CHECK_S = 0.25


@dataclass(frozen=True)
class Settings:
    """Arguments for `EchoCanceller`. They are checked at once, since an error in an audio task is easily swallowed."""

    model: str | os.PathLike[str]
    suppress: bool
    strength: float
    background: Background
    hold_ms: float

    def __post_init__(self) -> None:
        load_model(self.model)
        check_strength(self.strength)
        check_background(self.background)
        check_hold(self.hold_ms)


@dataclass(frozen=True)
class Chunk:
    """Interleaved int16 audio."""

    pcm: bytes
    rate_hz: int
    channels: int

    def __post_init__(self) -> None:
        check_sample_rate(self.rate_hz, "a frame's sample rate")
        check_channels(self.channels, "a frame")
        if len(self.pcm) % (2 * self.channels):
            raise UnechoError(
                f"a frame of {len(self.pcm)} bytes is not whole int16 samples of {self.channels} channels"
            )

    def __len__(self) -> int:
        return len(self.pcm) // (2 * self.channels)

    @property
    def duration_s(self) -> float:
        return len(self) / self.rate_hz

    def cut(self, start: int, stop: int) -> "Chunk":
        return Chunk(self.pcm[2 * self.channels * start : 2 * self.channels * stop], self.rate_hz, self.channels)

    def samples(self) -> np.ndarray:
        return np.frombuffer(self.pcm, np.int16).reshape(-1, self.channels)


class Duplex:
    """The canceller of one mic. The reference may change its format freely."""

    def __init__(self, settings: Settings, rate_hz: int, channels: int) -> None:
        self._canceller = EchoCanceller(
            rate_hz,
            settings.model,
            settings.suppress,
            strength=settings.strength,
            background=settings.background,
            hold_ms=settings.hold_ms,
        )
        self.rate_hz = rate_hz
        self._mic_channels = channels
        self._ref_channels = 0
        self._hold_ms = settings.hold_ms
        self._warned = False
        self._unchecked_s = 0.0

    @property
    def stats(self) -> Stats:
        return self._canceller.stats

    def fits(self, mic: Chunk) -> bool:
        return (mic.rate_hz, mic.channels) == (self.rate_hz, self._mic_channels)

    def capture(self, mic: Chunk) -> bytes:
        clean = self._canceller.capture(mic.samples()).tobytes()
        self._unchecked_s += mic.duration_s
        if self._unchecked_s >= _LATENESS_CHECK_S and not self._warned:
            self._unchecked_s = 0.0
            if advice := late_reference_advice(self.stats, self._hold_ms, "hold_ms="):
                self._warned = True
                logger.warning("unecho: %s", advice)
        return clean

    def playback(self, ref: Chunk) -> None:
        if not ref.pcm:
            return
        samples = ref.samples()
        self._ref_channels = self._ref_channels or ref.channels
        if ref.channels != self._ref_channels:  # A canceller keeps the channels of its first reference.
            samples = np.repeat(samples.mean(axis=1, keepdims=True) / 32768, self._ref_channels, axis=1)
        self._canceller._playback_at(samples, ref.rate_hz)

    def discard_playback(self) -> None:
        self._canceller.discard_playback()
