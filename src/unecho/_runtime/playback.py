"""The queue that carries the reference from the thread that plays it to the thread that captures."""

import threading

import numpy as np

from unecho._runtime.samples import Samples

MAX_QUEUED_S = 120  # A long reply from a speech synthesiser, handed over at once.
HISTORY_S = 8  # How far a player may lag behind the queue and still be found.


class PlaybackQueue:
    """A tape of reference: playback writes at its end, and capture moves a head along it at the mic's pace.

    The head never waits. When it reaches the end, silence is written, as the loudspeaker is silent too. If the
    playback thread was merely late, what it brings then stays queued for that much longer: the queue has grown a
    cushion against that jitter. `put` may run beside any other method; the others must not run beside each other.
    """

    def __init__(self, sample_rate_hz: int, channels: int) -> None:
        self.channels = channels
        self.dropped_samples = 0
        self.ended_gap_samples = 0  # The silence made up just before the audio that the last `take` returned.
        self._gap_samples = 0
        self._max_queued_samples = MAX_QUEUED_S * sample_rate_hz
        self._max_history_samples = HISTORY_S * sample_rate_hz
        self._lock = threading.Lock()
        self._tape: Samples = np.zeros((0, channels), np.float32)
        self._head = self._end = 0
        self._history_samples = 0

    @property
    def queued_samples(self) -> int:
        with self._lock:
            return self._end - self._head

    @property
    def history_samples(self) -> int:
        """How far the head can move back."""
        return self._history_samples

    def put(self, ref: Samples) -> None:
        """Queue a copy of `ref`. A full queue drops the newest audio, so that what plays first stays aligned."""
        with self._lock:
            kept = ref[: max(0, self._max_queued_samples - (self._end - self._head))]
            self.dropped_samples += len(ref) - len(kept)
            self._extend(len(kept))[:] = kept

    def take(self, count: int) -> Samples:
        """Return the next `count` samples, made up with silence."""
        with self._lock:
            queued = self._end - self._head
            self.ended_gap_samples = self._gap_samples if queued else 0
            self._gap_samples -= self.ended_gap_samples
            if queued < count:
                self._extend(count - queued)[:] = 0
                self._gap_samples += count - queued
            self._advance(count)
            return self._tape[self._head - count : self._head]

    def peek(self, start: int, stop: int) -> Samples:
        """Return the tape between two offsets from the head, up to `queued_samples`. Before its history is silence."""
        with self._lock:
            missing = max(0, -self._history_samples - start)
            known = self._tape[self._head + start + missing : self._head + stop]
        return np.pad(known, ((missing, 0), (0, 0))) if missing else known

    def move(self, offset: int) -> None:
        """Move the head forward, dropping audio, or back, to take it again; either as far as the tape goes."""
        with self._lock:
            offset = max(-self._history_samples, min(offset, self._end - self._head))
            self.dropped_samples += max(0, offset)
            self._advance(offset)

    def discard(self) -> None:
        """Drop everything that is queued."""
        with self._lock:
            self.dropped_samples += self._end - self._head
            self._end = self._head

    def _advance(self, offset: int) -> None:
        self._head += offset
        self._history_samples = min(self._history_samples + offset, self._max_history_samples)

    def _extend(self, count: int) -> Samples:
        """Lengthen the tape by `count` samples and return them, to be filled."""
        if self._end + count > len(self._tape):
            # A new array, since the capture thread may still be reading a view of the old one.
            kept = self._tape[self._head - self._history_samples : self._end]
            self._tape = np.empty(((len(kept) + count) * 3 // 2, self.channels), np.float32)
            self._tape[: len(kept)] = kept
            self._head, self._end = self._history_samples, len(kept)
        self._end += count
        return self._tape[self._end - count : self._end]
