"""Following one offset through two sketches, for as long as their waveforms agree.

The mic is cut into cells. An offset is a position in the mic less the position of the same sound in the reference.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unecho._runtime.recording.sketch import HOP, SILENT_POWER, Sketch, spectrum

CELL_FRAMES = 12
CELL = CELL_FRAMES * HOP
REACH = 256
"""How far to either side of an offset a cell is compared."""

TIE = 1.12
"""Exact copies of a sound differ this much in likeness, by where the frames fall."""

_SPAN = CELL + 2 * REACH
_BATCH_CELLS = 16
_PATIENCE_CELLS = 20  # Of sound in the reference: 8 s, which outlasts most double talk.
_NEAR = 3  # The largest drift moves a peak by two samples a cell.
# In standard deviations of a cell's correlation: a peak where one is expected, and a peak anywhere.
_EXPECTED_PEAK, CLEAR_PEAK = 4.0, 6.0
_LEAST_EVIDENCE = 4.0
_SOLID_LIKENESS = 0.6


@dataclass(frozen=True, eq=False)
class Track:
    """The cells in which an echo was heard, in order; in each, its offset and its correlation from 0 to 1."""

    cells: np.ndarray
    offsets: np.ndarray
    likeness: np.ndarray

    @property
    def mic_starts(self) -> np.ndarray:
        return self.cells * CELL

    @property
    def ref_starts(self) -> np.ndarray:
        return self.cells * CELL - self.offsets

    @property
    def is_solid(self) -> bool:
        """Whether it is too much alike to be chance, even among hours of audio."""
        return bool(self.likeness.sum() > _SOLID_LIKENESS)

    def offset_at(self, cells: np.ndarray | int) -> np.ndarray:
        return np.interp(cells, self.cells, self.offsets)

    def ref_frames(self, ref: Sketch) -> np.ndarray:
        """The frames of the reference that were heard."""
        frames = np.rint(self.ref_starts / HOP).astype(int)[:, None] + np.arange(CELL_FRAMES)
        return frames.ravel().clip(0, len(ref.sounding) - 1)

    def gain(self, mic: Sketch, ref: Sketch) -> float:
        """The mic's power over the reference's, in the cells that have least else."""
        ratios = mic.power(self.mic_starts, CELL) / (ref.power(self.ref_starts, CELL) + SILENT_POWER)
        return float(np.quantile(ratios, 0.25))

    def denied_power(self, mic: Sketch, ref: Sketch, mic_starts: np.ndarray) -> np.ndarray:
        """For each of some cells: the reference's power, if the mic is far too quiet to hold its echo, or else 0."""
        ref_starts = mic_starts - self.offset_at(mic_starts / CELL)
        heard, played = mic.power(mic_starts, CELL), ref.power(ref_starts, CELL)
        return played * ((heard < 0.1 * self.gain(mic, ref) * played) & (ref.sound_share(ref_starts, CELL) > 0))

    def part(self, which: slice | np.ndarray) -> "Track":
        return Track(self.cells[which], self.offsets[which], self.likeness[which])

    @staticmethod
    def joined(parts: list["Track"]) -> "Track":
        cells, first = np.unique(np.concatenate([part.cells for part in parts]), return_index=True)
        offsets, likeness = np.concatenate([(part.offsets, part.likeness) for part in parts], axis=1)[:, first]
        return Track(cells, offsets, likeness)


class _Peak(NamedTuple):
    cell: int
    offset: float
    likeness: float
    deviations: float


def correlate(mic: Sketch, ref: Sketch, cells: np.ndarray, offset: int) -> np.ndarray:
    """A row for each of some nearby, ordered `cells`: its correlation at the offsets within `REACH` of `offset`."""
    start, rows = int(cells[0]) * CELL, cells - cells[0]
    count = (int(rows[-1]) + 1) * CELL
    heard = mic.wave(start, count).reshape(-1, CELL)[rows]
    played = sliding_window_view(ref.wave(start - offset - REACH, count + 2 * REACH), _SPAN)[::CELL][rows]
    scale = np.sqrt(np.einsum("ij,ij->i", heard, heard) * np.einsum("ij,ij->i", played, played) * (CELL / _SPAN))
    correlation = np.fft.irfft(spectrum(heard, _SPAN).conj() * spectrum(played))
    return correlation[:, 2 * REACH :: -1] * (_SPAN**2 / (scale[:, None] + 1))


def in_deviations(correlation: np.ndarray) -> np.ndarray:
    """Each row against its own spread, so that a tone, which is like itself at every period, has no clear peak."""
    spread = 1.25 * np.abs(correlation).mean(axis=1, keepdims=True)
    # Where sound borders on silence the spread is tiny, and anything would stand out.
    return correlation / np.maximum(spread, 0.2 * spread.max() + 1e-20)


def follow(mic: Sketch, ref: Sketch, cell: int, offset: int, best_likeness: np.ndarray) -> Track | None:
    """The track through a guess, if the guess is right. It ends where it has long been no better than the best."""
    cells = np.arange(max(0, cell - 2), min(cell + 3, len(best_likeness)))
    correlation = correlate(mic, ref, cells, offset)
    deviations = in_deviations(correlation)
    pooled = np.square(deviations).sum(axis=0)
    column = int(pooled.argmax())
    row = int(np.abs(deviations[:, column]).argmax())
    if pooled[column] < CLEAR_PEAK**2 + len(cells):
        return None
    heard = np.abs(deviations[:, column]) > _EXPECTED_PEAK
    if np.abs(correlation[heard, column]).sum() < TIE * best_likeness[cells[heard]].sum():
        return None
    cell, offset, sign = int(cells[row]), offset + column - REACH, float(np.sign(deviations[row, column]))
    earlier = _walk(mic, ref, range(cell - 1, -1, -1), offset, sign, best_likeness)
    later = _walk(mic, ref, range(cell, len(best_likeness)), offset, sign, best_likeness)
    peaks = _without_strays(_without_strays(sorted([*earlier, *later]))[::-1])[::-1]
    if sum(peak.deviations - _EXPECTED_PEAK for peak in peaks) < _LEAST_EVIDENCE:
        return None
    return Track(*map(np.array, list(zip(*peaks, strict=True))[:3]))


def _walk(mic: Sketch, ref: Sketch, path: range, offset: int, sign: float, best: np.ndarray) -> Iterator[_Peak]:
    """The peaks near `offset` along `path`. It moves to another offset that is clear twice running."""
    fruitless, elsewhere = 0, None
    for first in range(0, len(path), _BATCH_CELLS):
        cells = np.sort(path[first : first + _BATCH_CELLS])
        starts = cells * CELL - offset
        if fruitless > _PATIENCE_CELLS or starts[0] > ref.length or starts[-1] < -CELL:
            return
        if not len(cells := cells[ref.sound_share(starts, CELL) > 0]):
            continue
        correlation, lowest = correlate(mic, ref, cells, offset), offset - REACH
        deviations = in_deviations(correlation)
        rivals = (np.abs(deviations[:, 1:-1]).argmax(axis=1) + 1).tolist()
        rows = list(zip(cells.tolist(), deviations, correlation, rivals, strict=True))
        for cell, row, likeness, rival in rows[:: path.step]:
            near = min(max(offset - lowest - _NEAR, 1), 2 * REACH - 2 * _NEAR - 1)
            column = near + int((sign * row[near : near + 2 * _NEAR + 1]).argmax())
            peak = _peak(cell, lowest, column, sign, row, likeness)
            fruitless += 1
            if abs(row[rival]) > max(CLEAR_PEAK, 1.5 * peak.deviations):
                other = _peak(cell, lowest, rival, float(np.sign(row[rival])), row, likeness)
                if elsewhere is not None and abs(other.offset - elsewhere.offset) <= _NEAR:
                    yield elsewhere
                    peak, sign = other, float(np.sign(row[rival]))
                elsewhere = other
            if peak.deviations > _EXPECTED_PEAK:
                offset, elsewhere = round(peak.offset), None
                if peak.likeness > TIE**2 * best[cell]:
                    fruitless = 0
                yield peak


def _peak(cell: int, lowest: int, column: int, sign: float, deviations: np.ndarray, likeness: np.ndarray) -> _Peak:
    before, at, after = (sign * deviations[column - 1 : column + 2]).tolist()
    vertex = (after - before) / (2 * (2 * at - before - after)) if at > max(before, after) else 0
    return _Peak(cell, lowest + column + vertex, abs(float(likeness[column])), at)


def _without_strays(peaks: list[_Peak]) -> list[_Peak]:
    """Chance leaves a weak peak now and then past the end of a track."""
    while len(peaks) > 1 and abs(peaks[-1].cell - peaks[-2].cell) > 2 and peaks[-1].deviations < CLEAR_PEAK:
        peaks.pop()
    return peaks
