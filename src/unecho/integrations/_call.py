"""A call: one voice that is played, and any number of mics that come, pause and go.

It stamps audio and events with the time at which they reach it. The engine's timeline works out the rest.
"""

import time
from collections import deque
from collections.abc import Hashable

from unecho._runtime.stream.stamps import Event
from unecho._runtime.stream.stats import Stats
from unecho.integrations._chunk import Chunk
from unecho.integrations._duplex import Duplex, Settings
from unecho.integrations._warnings import Warnings

_KEPT_S = 6.0  # Of what was played: the audio that a mic may bring at once, and the longest delay before that.
_TOGETHER_S = 0.005  # Two sides that start so close together are in step as they come.
_GONE_AFTER_S = 120.0  # Frameworks do not say when a track has ended.


class Call:
    """Keeps a canceller for each mic. It is for one event loop, and takes no locks."""

    def __init__(self, settings: Settings, warnings: Warnings) -> None:
        self._settings, self._warnings = settings, warnings
        self._mics: dict[Hashable, Duplex] = {}
        self._recent: deque[tuple[float, Chunk]] = deque()  # With its start, for a mic that joins in mid-reply.

    def stats(self) -> dict[Hashable, Stats]:
        return {key: duplex.stats for key, duplex in self._mics.items()}

    def capture(self, mic: Chunk, key: Hashable = None) -> bytes:
        """Return `mic` without the echo. `key` tells tracks apart; one that changes its format starts afresh."""
        if not mic.pcm:
            return b""
        now_s, duplex = time.perf_counter(), self._mics.get(key)
        heard_s = now_s - mic.duration_s
        if duplex is None or not duplex.fits(mic):
            duplex = self._mics[key] = Duplex(self._settings, mic.rate_hz, mic.channels, self._warnings)
            in_step = self._recent and abs(self._recent[0][0] - heard_s) < _TOGETHER_S
            for start_s, ref in self._recent:
                duplex.playback(ref, None if in_step else min(start_s, now_s))
        if not duplex.stamp(Event.NONE, now_s).mic_flows:
            played = [ref for start_s, ref in self._recent if now_s - _KEPT_S < start_s < heard_s - _TOGETHER_S]
            duplex.lead_in(played, heard_s)
        clean = duplex.capture(mic, now_s)
        self._mics = {name: other for name, other in self._mics.items() if now_s - other.heard_at_s < _GONE_AFTER_S}
        return clean

    def pause_mic(self, key: Hashable = None) -> None:
        """Note that a mic's audio is being dropped, until its next frame."""
        if key in self._mics:
            self._mics[key].stamp(Event.MIC_PAUSE, time.perf_counter())

    def play(self, ref: Chunk, event: Event = Event.WRITE) -> None:
        """Note audio that the player has just been given."""
        now_s = time.perf_counter()
        self._recent.append((now_s + self.unplayed_s(), ref))
        while self._recent[0][0] + self._recent[0][1].duration_s < now_s - _KEPT_S:
            self._recent.popleft()
        for duplex in self._mics.values():
            duplex.playback(ref, now_s, event)

    def discard(self) -> list[Chunk]:
        """Note that the player has stopped short, and return what it did not play."""
        now_s, left_s, unplayed = time.perf_counter(), self.unplayed_s(), []
        while left_s > 0 and self._recent:
            start_s, ref = self._recent.pop()
            cut = max(0, len(ref) - round(left_s * ref.rate_hz))
            self._recent.extend([(start_s, ref.cut(0, cut))] if cut else [])
            unplayed.append(ref.cut(cut, len(ref)))
            left_s -= ref.duration_s
        for duplex in self._mics.values():
            duplex.stamp(Event.CLEAR, now_s)
        return unplayed[::-1]

    def unplayed_s(self) -> float:
        """How much audio the player still holds."""
        now_s = time.perf_counter()
        if timings := [duplex.stamp(Event.NONE, now_s) for duplex in self._mics.values()]:
            return max(timings, key=lambda timing: timing.mic_flows).unplayed_s
        return max(0.0, self._recent[-1][0] + self._recent[-1][1].duration_s - now_s) if self._recent else 0.0
