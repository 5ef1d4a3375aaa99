"""Guessing offsets from pairs of spectral peaks, at a cost that does not depend on how large the offset is.

A landmark is one int64: the pair's two frequencies and its length in the upper half, and its frame in the lower.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_FRAME_BITS = 32
_FRAME_MASK = (1 << _FRAME_BITS) - 1
_PAIR_FRAMES = 15  # Half a second: a short reply still holds whole pairs.
_PAIR_BINS = 31
_PARTNERS = 16
# A landmark that the reference has more often than this votes only for its nearest copies, so time stays linear.
_MOST_COPIES = 32
_BALLOT_FRAMES = 128
_LEAST_VOTES = 4


def find_landmarks(magnitude: np.ndarray, floor: float, first_frame: int) -> np.ndarray:
    """The landmarks of a (frames, bins) spectrogram, in order of time."""
    highest = _highest_nearby(_highest_nearby(magnitude.T, (1, 2, 2)).T, (1, 2))
    frames, bins = np.divmod(np.flatnonzero((magnitude == highest) & (magnitude > floor)), magnitude.shape[1])
    if len(frames) < 2:
        return np.zeros(0, np.int64)

    def steps(values: np.ndarray) -> np.ndarray:
        padded = np.concatenate([values[1:], np.full(_PARTNERS, -(2**20))])
        return sliding_window_view(padded, _PARTNERS) - values[:, None]

    later, higher = steps(frames), steps(bins)
    shape = bins[:, None].astype(np.int64) << 10 | (higher + _PAIR_BINS) << 4 | later
    landmarks = shape << _FRAME_BITS | (frames[:, None] + first_frame)
    return landmarks[(later <= _PAIR_FRAMES) & (np.abs(higher) <= _PAIR_BINS)]


class Ballot(NamedTuple):
    """The offsets, in frames, for which many of a few seconds' landmarks vote; and a frame amid each one's voters."""

    offsets: np.ndarray
    votes: np.ndarray
    frames: np.ndarray


def hold_ballots(mic: np.ndarray, ref: np.ndarray) -> list[Ballot]:
    """An offset is a frame in the mic less the frame at which the reference has the same landmark."""
    ref, ballots, expected = np.sort(ref), [], 0
    for landmarks in np.split(mic, np.flatnonzero(np.diff((mic & _FRAME_MASK) // _BALLOT_FRAMES)) + 1):
        ballot = _count(_cast_votes(np.sort(landmarks), ref, expected))
        if len(ballot.votes):
            ballots.append(ballot)
            if len(ballot.votes) == 1 and ballot.votes[0] > 4 * _LEAST_VOTES:
                expected = int(ballot.offsets[0])
    return ballots


def _cast_votes(mic: np.ndarray, ref: np.ndarray, expected_offset: int) -> np.ndarray:
    """Both are sorted. A vote has its offset in the upper half, and its frame in the mic in the lower."""
    frames = mic & _FRAME_MASK
    first, nearest, stop = (
        np.searchsorted(ref, mic - frames + frame)
        for frame in (0, np.maximum(frames - expected_offset, 0), _FRAME_MASK)
    )
    counts = np.minimum(stop - first, _MOST_COPIES)
    first = np.minimum(np.maximum(nearest - _MOST_COPIES // 2, first), stop - counts)
    copies = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    frames = np.repeat(frames, counts)
    return (frames - (ref[copies] & _FRAME_MASK)) << _FRAME_BITS | frames


def _count(votes: np.ndarray) -> Ballot:
    if not len(votes):
        return Ballot(votes, votes, votes)
    votes = np.sort(votes)
    starts = np.append(0, np.flatnonzero(np.diff(votes >> _FRAME_BITS)) + 1)
    offsets, counts = votes[starts] >> _FRAME_BITS, np.diff(starts, append=len(votes))
    # A true offset falls between two frames, so the one with more votes gets the other's too.
    adjacent = np.diff(offsets) == 1
    below, above = np.append(0, counts[:-1] * adjacent), np.append(counts[1:] * adjacent, 0)
    tally = (counts + np.maximum(below, above)) * ((counts > below) & (counts >= above))
    leading = np.flatnonzero(tally >= max(_LEAST_VOTES, tally.max() / 4))
    leading = leading[np.argsort(-tally[leading], kind="stable")[:_MOST_COPIES]]
    return Ballot(offsets[leading], tally[leading], votes[starts[leading] + counts[leading] // 2] & _FRAME_MASK)


def _highest_nearby(values: np.ndarray, strides: tuple[int, ...]) -> np.ndarray:
    """The maximum within `sum(strides)` rows."""
    for stride in strides:
        wider = values.copy(order="K")
        np.maximum(wider[stride:], values[:-stride], out=wider[stride:])
        np.maximum(wider[:-stride], values[stride:], out=wider[:-stride])
        values = wider
    return values
