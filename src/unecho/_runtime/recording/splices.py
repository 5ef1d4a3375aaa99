"""Measuring the place where one track gives way to the next: when, and by exactly how much the offset jumps."""

from dataclasses import dataclass

import numpy as np

from unecho._runtime.recording.sketch import Sketch
from unecho._runtime.recording.tracks import CELL, REACH, Track, correlate

_LEAST_JUMP = 1.5
_DRIFT_CELLS = 32
_LEAST_ERROR = 0.02  # Of an offset: a few of them may agree better by chance.
_EDGE_CELLS = 8
_PATH_SAMPLES = 4 * REACH
_OVERSAMPLING = 48  # A step is half a sample at 96 kHz.
_SAME_PATH_LIKENESS = 0.4
_TURNS = np.fft.rfftfreq(_PATH_SAMPLES)


@dataclass(frozen=True)
class Splice:
    stop: float
    """Where in the mic the earlier track's echo may last be."""
    start: float
    """Where the later one's may first be."""
    jump: float


def measure_drift(tracks: list[Track]) -> float:
    """How much the offset grows for each sample of the mic; zero unless it clearly does."""
    steps = [np.diff(track.offsets) / np.diff(track.mic_starts) for track in tracks]
    if sum(map(len, steps)) < 4:
        return 0.0
    roughly = np.median(np.concatenate(steps))
    rises, runs = [np.zeros(0)], [np.zeros(0)]
    for track in tracks:
        jumps = np.abs(np.diff(track.offsets - roughly * track.mic_starts)) > _LEAST_JUMP
        for steady in np.split(np.arange(len(track.cells)), np.flatnonzero(jumps) + 1):
            if apart := min(len(steady) // 2, _DRIFT_CELLS):
                rises.append(track.offsets[steady[apart:]] - track.offsets[steady[:-apart]])
                runs.append(CELL * (track.cells[steady[apart:]] - track.cells[steady[:-apart]]).astype(float))
    rise, run = np.concatenate(rises), np.concatenate(runs)
    if len(rise) < 3:
        return 0.0
    misfit = np.abs(rise - np.median(rise / run) * run)
    spread = 1.5 * np.median(misfit)
    rise, run = rise[misfit <= 3 * spread], run[misfit <= 3 * spread]
    drift = float(rise @ run / (run @ run))
    return drift if abs(drift) > 4 * (spread + _LEAST_ERROR) / np.sqrt(run @ run) else 0.0


def splice(earlier: Track, later: Track, mic: Sketch, ref: Sketch, drift: float) -> Splice:
    end, beginning = _Edge(earlier, +1, mic, ref, drift), _Edge(later, -1, mic, ref, drift)
    step = beginning.offset - end.offset
    # Sound that neither is sure of goes to both: missing reference lets echo through, and a surplus does little harm.
    stop = end.extended_to(max(end.position, beginning.position - step))
    start = beginning.extended_to(min(beginning.position, end.position + step))
    if stop > start:
        stop = start = min(max((end.position + beginning.position) / 2, start), stop)
    jump = step + _shift(end.path, beginning.path) - drift * (beginning.cell - end.cell) * CELL
    return Splice(stop, start, jump)


class _Edge:
    """A track's end (`direction` +1) or beginning (-1): the echo path there, and the last sample that it explains."""

    def __init__(self, track: Track, direction: int, mic: Sketch, ref: Sketch, drift: float) -> None:
        self._track, self._direction, self._mic, self._ref = track, direction, mic, ref
        edge = -1 if direction > 0 else 0
        self.cell, self.offset = int(track.cells[edge]), round(track.offsets[edge])
        away = track.cells - self.cell
        steady = np.abs(track.offsets - drift * CELL * away - self.offset) < 8
        cells = track.cells[steady & (np.abs(away) < _EDGE_CELLS)]
        spectra = np.fft.rfft(correlate(mic, ref, cells, self.offset), _PATH_SAMPLES)
        drifted = drift * CELL * (cells - self.cell)
        self.path = (spectra * np.exp(2j * np.pi * drifted[:, None] * _TURNS)).sum(axis=0)
        self.position = self._last_explained()

    def extended_to(self, limit: float) -> float:
        """`limit`, or the far end of the first cell before it in which the mic plainly lacks some of the echo."""
        far_ends = np.arange(self.position, limit, self._direction * CELL)[1:]
        starts = far_ends - CELL if self._direction > 0 else far_ends
        denied = np.flatnonzero(self._track.denied_power(self._mic, self._ref, starts))
        return float(far_ends[denied[0]]) if len(denied) else limit

    def _last_explained(self) -> int:
        response = np.fft.irfft(self.path)[: 2 * REACH + 1]
        response *= np.abs(response) > 0.25 * np.abs(response).max()
        start, count = (self.cell - 1) * CELL, 3 * CELL
        played = self._ref.wave(start - self.offset - REACH, count + 2 * REACH)
        echo = np.convolve(played, response.astype(np.float32), "valid")[:: self._direction]
        agreement, power = self._mic.wave(start, count)[:: self._direction] * echo, echo**2
        gain = max(agreement[part].sum() / (power[part].sum() + 1e-9) for part in (slice(CELL), slice(CELL, 2 * CELL)))
        # The likelihood of an echo peaks where it stops. It may be fainter than before, under the person's voice.
        explained = int(np.cumsum(agreement - 0.3 * gain * power).argmax())
        return start + (explained if self._direction > 0 else count - explained)


def _shift(earlier: np.ndarray, later: np.ndarray) -> float:
    """How much later the second of two spectra of an echo path is. Zero if the room is not the same."""
    product = later * earlier.conj()
    product /= np.sqrt(np.abs(product)) + 1e-12
    match = np.fft.irfft(product, _OVERSAMPLING * _PATH_SAMPLES, norm="forward")
    if match.max() <= _SAME_PATH_LIKENESS * 2 * np.abs(product).sum():
        return 0.0
    return (int(match.argmax()) / _OVERSAMPLING + _PATH_SAMPLES / 2) % _PATH_SAMPLES - _PATH_SAMPLES / 2
