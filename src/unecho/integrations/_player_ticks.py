"""Keeping the echo's delay the same to the sample, though a player starts each reply only on its next tick."""

import cmath
import math
from typing import NamedTuple

from unecho.integrations._mic_clock import MicClock, now_s

_FRAME_S = 0.01  # WebRTC's.
_PACKET_S = 0.02  # A telephone's.
MEAN_WAIT_S = _FRAME_S / 2  # From a write to the next tick.
_NOTICE_S = 0.0001  # A tick is noticed after it, so a write that the tick set off has missed it.
_SMOOTHING = 0.05  # About a second of writes, which outweighs a stall of the event loop.
# Of a mean of phasors: 1 if all the times lie on one grid, and near 0 if they are unrelated to it.
_MIN_AGREEMENT = 0.6
_MAX_STRAY_S = 0.012  # From the tick as it is guessed now: wrong guesses must not add up.


class _Reply(NamedTuple):
    time_s: float  # Of its first write.
    position_s: float  # Where the mic was then.
    start_s: float  # Where in the mic it was placed.


class PlayerTicks:
    """Places each reply a whole number of ticks after the last."""

    def __init__(self, clock: MicClock) -> None:
        self._clock = clock
        self._last: _Reply | None = None
        self._last_blocked_s = -math.inf
        self._blocked_phasor = 0j

    def note_blocked_write(self) -> None:
        """A full queue takes more only on a tick, which shows when the ticks are."""
        time_s = now_s()
        if time_s - self._last_blocked_s > _FRAME_S / 2:  # The rest of a burst did not wait.
            self._blocked_phasor += _SMOOTHING * (_phasor(time_s, _FRAME_S) - self._blocked_phasor)
        self._last_blocked_s = time_s

    def note_reply(self, time_s: float, position_s: float, start_s: float) -> None:
        """Note a reply that was placed with no knowledge of the ticks."""
        self._last = _Reply(time_s, position_s, start_s)

    def place(self, position_s: float, earliest_s: float) -> float:
        """Where in the mic a reply starts that is written now, when the mic is at `position_s`."""
        time_s, (tick_s, period_s) = now_s(), self._grid()
        tick_s -= _NOTICE_S
        ticks = math.ceil((time_s - tick_s) / period_s)
        start_s = position_s + tick_s + ticks * period_s - time_s
        if last := self._last:
            ticks_since = ticks - math.ceil((last.time_s - tick_s) / period_s)
            # A mic that has fallen behind the time has lost packets. Up to one packet may be an error of its clock.
            lost = (time_s - last.time_s - (position_s - last.position_s)) / period_s
            in_step_s = last.start_s + (ticks_since - (round(lost) if abs(lost) > 0.8 else 0)) * period_s
            stray_s = in_step_s - start_s
            start_s += stray_s if abs(stray_s) < _MAX_STRAY_S else math.remainder(stray_s, period_s)
        self._last = _Reply(time_s, position_s, max(start_s, earliest_s))
        return self._last.start_s

    def _grid(self) -> tuple[float, float]:
        """When a tick was noticed, and their period."""
        if abs(self._blocked_phasor) > _MIN_AGREEMENT:
            return cmath.phase(self._blocked_phasor) / math.tau * _FRAME_S, _FRAME_S
        # With nothing else to go by, the player is taken to tick when the mic does, as a sound card's two sides do.
        times_s = self._clock.arrival_times_s
        in_packets = abs(sum(_phasor(time_s, _PACKET_S) for time_s in times_s)) > _MIN_AGREEMENT * len(times_s)
        return self._clock.promptest_time_s, _PACKET_S if in_packets else _FRAME_S


def _phasor(time_s: float, period_s: float) -> complex:
    return cmath.rect(1, math.tau * time_s / period_s)
