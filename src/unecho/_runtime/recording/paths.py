"""Measuring what lies between the two copies of a sound, one in the mic and one in the reference: a wire, or a room."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unecho._runtime.recording.sketch import HOP, Sketch, spectrum
from unecho._runtime.recording.tracks import CELL, Track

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
    side = similarity(ripple_db, timbre_db)
    wetness_db = _ringing_db(powers) + side + side**5
    return Path(track, roughness_rad, ripple_db, wetness_db * len(some.cells) / (len(some.cells) + 1))


def similarity(one: np.ndarray, other: np.ndarray) -> float:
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
