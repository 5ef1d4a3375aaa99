"""Reading the reference as a plan lays it out."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from unecho._runtime.feed import Feed, Recording
from unecho._runtime.recording.plan import Piece
from unecho._runtime.recording.sketch import HOP, RATE_HZ

_KEPT_S = 4  # Neighbouring pieces may share a little. To go back further, the recording is read again.
_FAR_S = 1e9


def with_frames_muted(ref: Recording, muted: np.ndarray) -> Recording:
    """It fades over a frame."""
    frames, gains = np.arange(len(muted), dtype=float), 1.0 - muted

    def read() -> Iterator[np.ndarray]:
        position = 0
        for block in ref.read():
            at_frames = (position + np.arange(len(block))) * (RATE_HZ / HOP / ref.sample_rate_hz)
            position += len(block)
            yield block * np.interp(at_frames, frames, gains).astype(np.float32)[:, None]

    return replace(ref, read=read) if muted.any() else ref


class Layout:
    """The laid-out reference, at the mic's rate. It is silent wherever no piece, or no recording, is."""

    def __init__(self, ref: Recording, pieces: tuple[Piece, ...], rate_hz: int) -> None:
        self._ref, self._rate_hz = ref, rate_hz
        self._starts = [round(max(piece.start_s, -_FAR_S) * rate_hz) for piece in pieces]
        self._stops = [round(min(piece.stop_s, _FAR_S) * rate_hz) for piece in pieces]
        # Rounding each jump, not each shift, keeps the echo path within half a sample of where it just was.
        jumps_s = np.diff([piece.shift_s for piece in pieces], prepend=0)
        self._shifts = np.cumsum(np.rint(jumps_s * rate_hz).astype(np.int64)).tolist()
        self._feed = Feed(ref, rate_hz)
        self._kept: list[tuple[int, np.ndarray]] = []

    def read(self, start: int, count: int) -> np.ndarray:
        block = np.zeros((count, self._ref.channels), np.float32)
        for index in range(bisect_right(self._stops, start), bisect_right(self._starts, start + count)):
            shift = self._shifts[index]
            first, stop = max(start, self._starts[index], shift), min(start + count, self._stops[index])
            if first < stop:
                self._copy(first - shift, block[first - start : stop - start])
        return block

    def shift_at(self, position: int) -> int:
        """How many samples later than in its recording the reference is, at or last before `position`."""
        return self._shifts[max(0, bisect_right(self._starts, position) - 1)] if self._shifts else 0

    def _copy(self, start: int, into: np.ndarray) -> None:
        stop, kept_from = start + len(into), start - _KEPT_S * self._rate_hz
        if start < (self._kept[0][0] if self._kept else self._feed.position):
            self._feed, self._kept = Feed(self._ref, self._rate_hz), []
        self._kept = [(first, block) for first, block in self._kept if first + len(block) > kept_from]
        self._feed.skip_to(kept_from)
        if (first := self._feed.position) < stop and len(block := self._feed.take(stop - first)):
            self._kept.append((first, block))
        for first, block in self._kept:
            low, high = max(start, first), min(stop, first + len(block))
            if low < high:
                into[low - start : high - start] = block[low - first : high - first]
