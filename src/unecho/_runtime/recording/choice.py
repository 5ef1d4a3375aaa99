"""Choosing the track that holds at each moment, where music or speech that repeats offers several."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from unecho._runtime.recording.tracks import CELL, REACH, Track

_SWITCH_COST = 1.0  # In likeness: a rival must be clearly better for a second or two.
_CLEARLY_BETTER = 1.25


class _Step(NamedTuple):
    score: float
    track: int
    place: int
    before: int | None


def choose(tracks: list[Track]) -> list[Track]:
    """The parts of `tracks` to lay the reference along, in order of time."""
    parts = _without_lookalikes(_best_path(tracks))
    return [part for index, part in enumerate(parts) if part.is_solid or _fits_in(parts, index)] or parts


def _best_path(tracks: list[Track]) -> list[Track]:
    """Viterbi's search for the most likeness. A switch costs, unless from one track's end to another's start."""
    points = sorted(
        (cell, number, index, likeness)
        for number, track in enumerate(tracks)
        for index, (cell, likeness) in enumerate(zip(track.cells.tolist(), track.likeness.tolist(), strict=True))
    )
    steps = [_Step(0.0, -1, 0, None)]
    latest: dict[int, int] = {}
    best = best_ended = 0
    for _, group in groupby(points, key=lambda point: point[0]):
        first_new = len(steps)
        for _, number, index, likeness in group:
            ways = (latest.get(number, 0), 0.0), (best_ended, _SWITCH_COST * (index > 1)), (best, _SWITCH_COST)
            before, cost = max(ways, key=lambda way: steps[way[0]].score - way[1])
            latest[number] = len(steps)
            steps.append(_Step(steps[before].score - cost + likeness, number, index, before))
        for new, step in enumerate(steps[first_new:], first_new):
            if step.score > steps[best].score:
                best = new
            if step.place == len(tracks[step.track].cells) - 1 and step.score > steps[best_ended].score:
                best_ended = new
    path, step = [], steps[best]
    while step.before is not None:
        path.append(step)
        step = steps[step.before]
    return [
        tracks[number].part(np.array([step.place for step in group]))
        for number, group in groupby(reversed(path), key=lambda step: step.track)
    ]


def _without_lookalikes(parts: list[Track]) -> list[Track]:
    """Where the reference lacks a bar of music, one with the same drums matches, but worse than at its own place."""
    ref_cells = [np.maximum(np.rint(part.ref_starts / CELL).astype(int), 0) for part in parts]
    best = np.zeros(max(cells.max() for cells in ref_cells) + 1)
    for part, cells in zip(parts, ref_cells, strict=True):
        np.maximum.at(best, cells, part.likeness)
    return [
        part
        for part, cells in zip(parts, ref_cells, strict=True)
        if np.mean(best[cells] > _CLEARLY_BETTER * part.likeness) < 0.7
    ] or parts


def _fits_in(parts: list[Track], index: int) -> bool:
    """Whether a part keeps the reference's order, and does not interrupt an offset that goes on after it."""
    around = parts[max(0, index - 1) : index + 2]
    if len(around) == 3 and abs(around[0].offsets[-1] - around[2].offsets[0]) < REACH:
        return False
    return all(one.ref_starts[-1] < other.ref_starts[0] + CELL for one, other in pairwise(around))
