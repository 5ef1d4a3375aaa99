"""Telling, between a mic's frames, how far it has really got."""

import sys
import time
from collections import deque
from typing import NamedTuple

_WINDOW_S = 2.0  # Enough frames that one came with next to no wait; too short for two clocks to drift apart.
_PACE_TOLERANCE = 0.25


def now_s() -> float:
    # Before Python 3.13, Windows' monotonic clock ticks only every 16 ms.
    return time.perf_counter() if sys.platform == "win32" else time.monotonic()


class _Arrival(NamedTuple):
    time_s: float
    position_s: float  # Of the frame's end.


class MicClock:
    """Frames come in lumps and with jitter, but the one that waited least shows when the mic's samples are due."""

    def __init__(self, position_s: float = 0.0) -> None:
        self._position_s = position_s
        self._arrivals: deque[_Arrival] = deque()

    def note_frame(self, duration_s: float) -> None:
        self._position_s += duration_s
        self._arrivals.append(_Arrival(now_s(), self._position_s))
        while self._position_s - self._arrivals[0].position_s > _WINDOW_S:
            self._arrivals.popleft()

    @property
    def idle_s(self) -> float:
        """The time since the last frame."""
        return now_s() - self._arrivals[-1].time_s if self._arrivals else 0.0

    @property
    def keeps_time(self) -> bool:
        """False for a mic that is not live, such as a file read at full speed. The time says nothing about that."""
        if len(self._arrivals) < 2:
            return False
        first, last = self._arrivals[0], self._arrivals[-1]
        audio_s = last.position_s - first.position_s
        return abs(last.time_s - first.time_s - audio_s) <= _PACE_TOLERANCE * audio_s

    @property
    def arrival_times_s(self) -> list[float]:
        return [arrival.time_s for arrival in self._arrivals]

    @property
    def promptest_time_s(self) -> float:
        """When the frame came that waited least."""
        return self._promptest().time_s

    def under_way_s(self) -> float:
        """How much audio is due by now, and has not come yet."""
        if not self.keeps_time:
            return 0.0
        promptest = self._promptest()
        return now_s() - promptest.time_s - (self._position_s - promptest.position_s)

    def _promptest(self) -> _Arrival:
        return min(self._arrivals, key=lambda arrival: arrival.time_s - arrival.position_s)
