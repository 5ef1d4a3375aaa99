"""Saying why echo stays, and what to change."""

import logging

import numpy as np

from unecho._late_reference import late_reference_advice
from unecho._runtime.limits import HoldMs
from unecho._runtime.stream.canceller import EchoCanceller
from unecho.integrations._chunk import Chunk
from unecho.integrations._rate_check import RateCheck

_logger = logging.getLogger("unecho")

_CHECK_S = 0.25
# A knock on the table, or a limiter, also reaches full scale. A mic that clips stays there, again and again.
_NEAR_PEAK = 0.97
_CLIPPED_SHARE = 0.012  # WebRTC's limiter gives up to 0.008, and peaks that are 3 dB over 0.015 or more.
_CLIPPING_CHECKS = 3


class Warnings:
    """An adapter logs each kind of fault once. `stereo_advice` is added where a stereo mic may pass for mono."""

    def __init__(self, stereo_advice: str = "") -> None:
        self.stereo_advice = stereo_advice
        self._said: set[str] = set()

    def say(self, fault: str, message: str) -> None:
        if fault not in self._said:
            self._said.add(fault)
            _logger.warning("unecho: %s", message)

    def name_wiring(self, message: str) -> None:
        """What the audio shows from then on follows from this mistake, and would mislead."""
        self._said |= {"late", "rate"}
        self.say(message, message)


class Monitor:
    """Watches one canceller's audio for the faults that any wiring can have."""

    def __init__(self, canceller: EchoCanceller, hold_ms: HoldMs, warnings: Warnings) -> None:
        self._canceller, self._hold_ms, self._warnings = canceller, hold_ms, warnings
        canceller._leave_warnings_to_caller()
        self._rate_check = RateCheck()
        self._unchecked: list[Chunk] = []
        self._unchecked_s = 0.0
        self._clipping_checks = 0

    def note_ref(self, ref: Chunk) -> None:
        self._rate_check.note_ref(ref)

    def note_mic(self, mic: Chunk) -> None:
        self._rate_check.note_mic(mic)
        self._unchecked.append(mic)
        self._unchecked_s += mic.duration_s
        if self._unchecked_s >= _CHECK_S:
            self._check(mic.rate_hz)
            self._unchecked, self._unchecked_s = [], 0.0

    def _check(self, mic_rate_hz: int) -> None:
        stats = self._canceller.stats
        if advice := late_reference_advice(self._canceller, mic_rate_hz, self._hold_ms, "hold_ms="):
            self._warnings.say("late", advice)
        self._clipping_checks += stats.mic_clipping and _has_flat_tops(self._unchecked)
        if self._clipping_checks == _CLIPPING_CHECKS:
            self._warnings.say(
                "clipping", "the mic clips, which lets echo through; turn the loudspeaker or the mic's gain down"
            )
        if rates_hz := self._rate_check.step(stats.echo_detected):
            stated_hz, true_hz = rates_hz
            self._warnings.say(
                "rate",
                f"the reference's frames state a sample rate of {stated_hz} Hz, but the mic hears them played at"
                f" {true_hz} Hz, so the echo stays; give the frames and the player one sample rate and channel count"
                + (self._warnings.stereo_advice if stated_hz == 2 * true_hz else ""),
            )


def _has_flat_tops(mic: list[Chunk]) -> bool:
    levels = np.abs(np.concatenate([chunk.samples() for chunk in mic]).astype(np.int32))
    return bool(levels.max() > 32768 / 2 and np.mean(levels > _NEAR_PEAK * levels.max()) > _CLIPPED_SHARE)
