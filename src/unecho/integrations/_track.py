"""One mic of a call, with the reference placed at the moment when it was played.

A canceller starts new playback at the next mic sample that it is given. When the mic comes in lumps, that sample is up
to a lump old, so every reply's echo would have another delay. Here a reply's start, and its cutting off, wait for the
mic sample of their own time.
"""

import math
from collections import deque

from unecho.integrations._chunk import Chunk
from unecho.integrations._duplex import Duplex
from unecho.integrations._mic_clock import MicClock, now_s
from unecho.integrations._player_ticks import MEAN_WAIT_S, PlayerTicks

_WRITE_JITTER_S = 0.03  # What a sound card's or a far end's buffer is taken to bridge.
_SHORT_GAP_S = 0.1
_LEFTOVER_S = 0.001  # More than resampling can leave of such a gap's silence.
_BLOCKING_QUEUE_S = 0.15  # A write that joins this much audio has most likely waited for the player to make room.


class Track:
    """Positions are in seconds of mic audio."""

    def __init__(self, duplex: Duplex) -> None:
        self.duplex = duplex
        self.clock = MicClock()
        self._captured_samples = 0
        self._ref_end_s = -math.inf
        self._unbuffered_ref: Chunk | None = None  # The last one, for its format.
        self._dry_s = 0.0
        self._ticks = PlayerTicks(self.clock)
        self._due: deque[tuple[int, Chunk | None]] = deque()  # At a mic sample: reference to queue, or None to discard.

    def unplayed_s(self) -> float:
        return max(0.0, self._ref_end() - self._position_s())

    def play(self, ref: Chunk, *, buffered: bool = True) -> None:
        """Queue `ref` where it plays. Unless the player is `buffered`, a write that is at all late leaves a gap."""
        position_s, end_s = self._position_s(), self._ref_end()
        if end_s - position_s > _BLOCKING_QUEUE_S:
            self._ticks.note_blocked_write()
        start_s, due_s = max(end_s, self._captured_s), self._captured_s
        if position_s > end_s + (_WRITE_JITTER_S if buffered else 0) and self.clock.keeps_time:
            start_s = due_s = max(start_s, self._ticks.place(position_s, self._captured_s))
        self._ref_end_s = start_s + ref.duration_s
        self._unbuffered_ref = None if buffered else ref
        self._schedule(due_s, ref)

    def discard(self) -> None:
        """Drop what has not been played by now."""
        self._ref_end_s = -math.inf
        self._schedule(self._position_s(), None)

    def restart(self) -> None:
        """Forget the time, and all reference that is waiting: the mic has lost audio."""
        self.clock = MicClock(self._captured_s)
        self._ticks = PlayerTicks(self.clock)
        self._due.clear()
        self.discard()

    def join_reply(
        self, played: list[Chunk], due: list[Chunk], due_s: float, started_at_s: float, frame_s: float
    ) -> None:
        """Before a frame that is `frame_s` long and ends now. What is `due` ends `due_s` after that frame's start."""
        position_s = self._captured_s + frame_s - (now_s() - started_at_s)
        self._ticks.note_reply(started_at_s, position_s, position_s + MEAN_WAIT_S)
        self._ref_end_s = self._captured_s + due_s
        for ref in played:  # Its echo is still on its way.
            self.duplex.playback(ref)
        if played:
            played_s = sum(ref.duration_s for ref in played)
            is_sounding = played_s > _SHORT_GAP_S and any(played[-1].pcm)
            self.duplex.skip_playback(played_s, is_sounding=is_sounding)
        wait_s = due_s - sum(ref.duration_s for ref in due)
        for ref in [due[0].silence(wait_s), *due] if wait_s > 2 * MEAN_WAIT_S else due:
            self.duplex.playback(ref)

    def capture(self, mic: Chunk) -> bytes:
        self.clock.note_frame(mic.duration_s)
        parts = []
        while self._due and (head := self._due[0][0] - self._captured_samples) < len(mic):
            parts.append(self._capture(mic.cut(0, head)))
            mic = mic.cut(head, len(mic))
        return b"".join([*parts, self._capture(mic)])

    @property
    def _captured_s(self) -> float:
        return self._captured_samples / self.duplex.rate_hz

    def _position_s(self) -> float:
        return self._captured_s + self.clock.under_way_s()

    def _ref_end(self) -> float:
        if self._due:
            return self._ref_end_s
        queued_s = self.duplex.stats.ref_queued_ms / 1000  # The canceller may have moved along its queue.
        return self._captured_s + queued_s if queued_s else min(self._ref_end_s, self._captured_s)

    def _schedule(self, position_s: float, ref: Chunk | None) -> None:
        sample = round(position_s * self.duplex.rate_hz)
        if self._due and self._due[-1][1] is None and ref is not None:
            # A reply that follows an interruption at once may be placed just before it, and must keep that place.
            self._due[-1] = min(self._due[-1][0], sample), None
        self._due.append((sample, ref))
        self._hand_over()

    def _capture(self, mic: Chunk) -> bytes:
        if self._unbuffered_ref is not None:
            self._fill_short_gap(mic.duration_s, self._unbuffered_ref)
        clean = self.duplex.capture(mic)
        self._captured_samples += len(mic)
        self._hand_over()
        return clean

    def _fill_short_gap(self, needed_s: float, like: Chunk) -> None:
        """A canceller takes a short gap for a late thread, and closes it. This one was heard, so it is spelt out."""
        queued_s = self.duplex.stats.ref_queued_ms / 1000
        if queued_s > _LEFTOVER_S:
            self._dry_s = 0.0
        if queued_s < needed_s and self._dry_s < _SHORT_GAP_S:
            self._dry_s += needed_s - queued_s
            self.duplex.playback(like.silence(needed_s - queued_s))

    def _hand_over(self) -> None:
        while self._due and self._due[0][0] <= self._captured_samples:
            ref = self._due.popleft()[1]
            if ref is None:
                self.duplex.discard_playback()
            else:
                self.duplex.playback(ref)
