"""Measuring what lies between the two copies of a sound, one in the mic and one in the reference: a wire, or a room."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unecho._runtime.recording.sketch import HOP, RATE_HZ, Sketch, spectrum
from unecho._runtime.recording.splices import measure_drift
from unecho._runtime.recording.tracks import CELL, Track

SAME_TIME = 0.001 * RATE_HZ
PAUSE_CELLS = 160  # A minute
SMOOTH_RAD = 0.1  # Loud noise adds ripple to a wire, but leaves its phase this smooth.

_WIRE_RIPPLE_DB = 0.4  # Codecs and noise leave up to 0.3 dB, and rooms 0.5 or more.
_SAME_ROOM = 0.7
_MOST_CELLS = 32
_WINDOW = np.hanning(HOP).astype(np.float32)
_BINS = slice(6, 58)  # 190 to 1800 Hz
_SIDE_FRAMES = 8  # 128 ms before and after a moment tell whether a sound has just ended.
_FALL_DB = 10
_CUBIC = np.vander(np.linspace(-1, 1, _BINS.stop - _BINS.start), 4)
_SMOOTHING = _CUBIC @ np.linalg.pinv(_CUBIC)


@dataclass(frozen=True, eq=False)
class Path:
    """All the cells in which the two match at one offset."""

    track: Track
    roughness_rad: float
    """How unevenly the phase runs over frequency. Reflections do that; a wire, a codec or noise do not."""
    ripple_db: np.ndarray
    """The fine structure of the frequency response, by which a room is known again."""
    wetness_db: float
    """How much longer sounds ring on in the mic than in the reference. Negative if the reference has the room."""

    @property
    def is_wire(self) -> bool:
        return bool(np.median(np.abs(self.ripple_db)) < _WIRE_RIPPLE_DB) and self.roughness_rad < SMOOTH_RAD

    def has_room_of(self, other: "Path") -> bool:
        return not self.is_wire and _similarity(self.ripple_db, other.ripple_db) > _SAME_ROOM


def by_offset(tracks: list[Track]) -> list[list[tuple[int, np.ndarray]]]:
    """Cuts the tracks where they jump, and gathers the parts, each a track's number and cells, that share an offset."""
    drift, parts = measure_drift(tracks), []
    for number, track in enumerate(tracks):
        jumps = np.flatnonzero(np.abs(np.diff(track.offsets - drift * track.mic_starts)) > SAME_TIME) + 1
        parts += [(number, cells) for cells in np.split(np.arange(len(track.cells)), jumps)]
    groups: list[list[tuple[int, np.ndarray]]] = []
    ends: dict[int, tuple[int, float]] = {}
    for number, cells in sorted(parts, key=lambda part: tracks[part[0]].cells[part[1][0]]):
        part = tracks[number].part(cells)
        offsets = part.offsets - drift * part.mic_starts
        ends = {group: end for group, end in ends.items() if part.cells[0] - end[0] < PAUSE_CELLS}
        group = next((group for group, end in ends.items() if abs(end[1] - offsets[0]) < SAME_TIME), len(groups))
        groups += [[]] * (group == len(groups))
        groups[group].append((number, cells))
        ends[group] = part.cells[-1], offsets[-1]
    return groups


def measure_path(track: Track, mic: Sketch, ref: Sketch) -> Path:
    some = track.part(slice(None, None, len(track.cells) // _MOST_CELLS + 1))
    spectra = np.array([_spectra(mic, some.mic_starts), _spectra(ref, some.ref_starts)])
    powers = np.abs(spectra) ** 2 + 1e-20
    response = (spectra[0] * spectra[1].conj() / powers.prod(axis=0) ** 0.4).sum(axis=(0, 1))
    roughness_rad = float(np.median(np.abs(np.angle(response[:-4] * response[4:] * response[2:-2].conj() ** 2))))
    levels = 10 * np.log10(powers.reshape(2, -1, powers.shape[-1]))
    loudest = np.argsort(-(levels - np.quantile(levels, 0.8, axis=1, keepdims=True)).min(axis=0), axis=0)
    heard, played = np.take_along_axis(levels, loudest[None, : len(loudest) // 4], axis=1)
    gain_db, timbre_db = np.median(heard - played, axis=0), np.mean(heard + played, axis=0)
    ripple_db, timbre_db = (each - _SMOOTHING @ each for each in (gain_db, timbre_db))
    powers[1] *= 10 ** (gain_db / 10)
    # The side whose own spectrum shows the ripple has the room. That tips the balance, and decides only if it is plain.
    side = _similarity(ripple_db, timbre_db)
    wetness_db = _ringing_db(powers) + side + side**5
    return Path(track, roughness_rad, ripple_db, wetness_db * len(some.cells) / (len(some.cells) + 1))


def _similarity(one: np.ndarray, other: np.ndarray) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-20))


def _spectra(sketch: Sketch, starts: np.ndarray) -> np.ndarray:
    """(cells, frames, bins), with a margin round each cell."""
    margin = (_SIDE_FRAMES + 1) * HOP // 2
    waves = np.array([sketch.wave(round(start) - margin, CELL + 2 * margin, "plain") for start in starts])
    spectra = spectrum(sliding_window_view(waves, HOP, axis=1)[:, :: HOP // 2] * _WINDOW)
    fractions = np.exp(2j * np.pi * (starts - np.rint(starts))[:, None, None] * np.fft.rfftfreq(HOP))
    return (spectra * fractions)[..., _BINS]


def _ringing_db(powers: np.ndarray) -> float:
    """The mic's level over the reference's, just after sounds have ended. Both get the same floor, to hide noise."""
    powers = powers[..., ::2] + powers[..., 1::2]
    heard, played = 10 * np.log10(powers + 3 * np.quantile(powers, 0.05, axis=(1, 2)).max(axis=0))
    around = sliding_window_view(np.minimum(heard, played), 2 * _SIDE_FRAMES + 1, axis=1)
    before, now, after = (
        around[..., :_SIDE_FRAMES].max(-1),
        around[..., _SIDE_FRAMES],
        around[..., -_SIDE_FRAMES:].max(-1),
    )
    ended = (before > now + _FALL_DB) & (before > after + _FALL_DB / 2)
    return float(np.median((heard - played)[:, _SIDE_FRAMES:-_SIDE_FRAMES][ended])) if ended.sum() > 5 else 0.0
