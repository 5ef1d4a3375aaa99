"""Measuring what lies between the two copies of a sound, one in the mic and one in the reference: a wire, or a room."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unecho._runtime.recording.sketch import HOP, RATE_HZ, Sketch, spectrum
from unecho._runtime.recording.splices import measure_drift
from unecho._runtime.recording.tracks import CELL, Track

SAME_TIME = 0.001 * RATE_HZ
PAUSE_CELLS = 160  # A minute

_SMOOTH_RAD = 0.1  # Loud noise adds ripple to a wire, but leaves its phase this smooth.
_WIRE_RIPPLE_DB = 0.4  # Codecs and noise leave up to 0.3 dB, and rooms 0.5 or more.
_CHANCE_DB = 1.0  # What the sound itself can give either measure of a room.
_THIN_BASS_DB = 10  # Two mics in a room differ by up to 7 dB.
_SAME_ROOM, _PLAINLY = 0.7, 0.8
_MOST_CELLS = 32
_WINDOW = np.hanning(HOP).astype(np.float32)
_BINS = slice(6, 58)  # 190 to 1800 Hz
_SIDE_FRAMES = 8  # 128 ms before and after a moment tell whether a sound has just ended.
_FALL_DB = 10
_ARRIVALS = 512  # A track may follow a strong reflection, up to 128 ms from the direct sound.
_DIRECT, _BLOCK, _BLOCKS = 16, 40, 8  # Past the 4 ms of a direct sound, a response is compared in eight times 10 ms.
_CUBIC = np.vander(np.linspace(-1, 1, _BINS.stop - _BINS.start), 4)
_RIPPLE = np.eye(len(_CUBIC)) - _CUBIC @ np.linalg.pinv(_CUBIC)  # Takes the smooth part out of a spectrum.


@dataclass(frozen=True, eq=False)
class Path:
    """All the cells in which the two match at one offset."""

    track: Track
    ripple_db: np.ndarray
    """The fine structure of the frequency response, by which a room is known again."""
    room_db: float
    """The evidence that the mic's copy has been through a loudspeaker or a room. Negative if the reference's has."""
    is_wire: bool
    """It has no reflections, which make the phase run unevenly over frequency. A codec or noise do not."""
    is_line: bool
    """It has no room either, but bends the phase as a telephone line does, and a copy does not."""
    is_faint: bool
    """It lies under other sound, as bleed does under a talker, so that levels say nothing of it."""

    def has_room_of(self, other: "Path") -> bool:
        least = _PLAINLY if self.room_db < 0 else _SAME_ROOM
        return _has_ripple(self.ripple_db) and _similarity(self.ripple_db, other.ripple_db) > least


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
    powers, product = np.abs(spectra) ** 2 + 1e-20, spectra[0] * spectra[1].conj()
    response = (product * (powers**-0.4).prod(axis=0)).sum(axis=(0, 1))
    roughness_rad = np.median(np.abs(np.angle(response[:-4] * response[4:] * response[2:-2].conj() ** 2)))
    levels = 10 * np.log10(powers.reshape(2, -1, powers.shape[-1]))
    loudest = np.argsort(-(levels - _quantile(levels, 0.8)[:, None]).min(axis=0), axis=0)
    gain_db = _quantile(np.take_along_axis(levels[0] - levels[1], loudest[: len(loudest) // 4], axis=0), 0.5)
    ripple_db = _RIPPLE @ gain_db
    loudness = np.sqrt((powers[0].sum(axis=-1).ravel(), powers[1].reshape(-1, len(gain_db)) @ 10 ** (gain_db / 10)))
    weight = np.clip(2 * _similarity(*loudness - loudness.mean(axis=1, keepdims=True)) - 0.4, 0, 1)

    one_sided_db = _one_sided_db(arrivals := _arrivals(some, mic, ref))
    left = np.minimum(mic.length - some.mic_starts, ref.length - some.ref_starts)  # A recording's end is no sound's.
    is_recorded = np.arange(0, CELL + 1, HOP // 2) + HOP // 2 <= left[:, None]
    ringing_db = weight * _ringing_db(
        powers * 10 ** (np.array([0 * gain_db, gain_db])[:, None, None] / 10), is_recorded
    )
    # A device's noise gate cuts the ringing short, but cannot turn a response round.
    room_db = one_sided_db + (max(ringing_db, 0) if one_sided_db > _CHANCE_DB else ringing_db)
    # Steady sound never ends, but the side whose own spectrum plainly shows the ripple has the room.
    coherent_db = _RIPPLE @ (20 * np.log10(np.abs(product.sum(axis=(0, 1))) / powers[1].sum(axis=(0, 1)) + 1e-20))
    side = _similarity(coherent_db, _RIPPLE @ _quantile(levels, 0.5).sum(axis=0))
    room_db += 3 * side * (abs(room_db) < _CHANCE_DB and abs(side) > _PLAINLY and _has_ripple(coherent_db))
    has_no_room = abs(room_db) < _CHANCE_DB
    is_wire = bool((has_no_room and roughness_rad < _SMOOTH_RAD) or _starts_bare(arrivals, one_sided_db))
    is_line = bool(has_no_room and roughness_rad < 2 * _SMOOTH_RAD and abs(np.cos(np.angle(response)).mean()) < 0.95)
    if abs(bass_loss_db := np.median(gain_db) - gain_db[:3].mean()) > _THIN_BASS_DB:
        room_db += weight * np.sign(bass_loss_db)
    room_db *= len(some.cells) / (len(some.cells) + 0.5)
    room_db = 0.0 if is_wire or -_CHANCE_DB < room_db < 0 else float(room_db)
    return Path(track, ripple_db, room_db, is_wire, is_line, is_faint=not weight)


def _arrivals(track: Track, mic: Sketch, ref: Sketch) -> np.ndarray:
    """The whitened response, with the track at its middle. What the sound itself repeats lies equally on both sides."""
    reach = _ARRIVALS + _DIRECT + _BLOCK * _BLOCKS
    heard = np.array([mic.wave(start, CELL) for start in track.mic_starts.tolist()])
    played = np.array([ref.wave(round(start) - reach, CELL + 2 * reach) for start in track.ref_starts])
    spectra = spectrum(heard, 4096).conj() * spectrum(played, 4096) * _unrounding(track.ref_starts, 4096)
    responses = np.fft.irfft(spectra)[:, 2 * reach :: -1]
    return np.sign(responses[:, reach]) @ responses


def _starts_bare(arrivals: np.ndarray, one_sided_db: float) -> bool:
    """Whether an exact copy has no reflections, though a loudspeaker may play it again after a gap."""
    middle = len(arrivals) // 2
    uneven = (arrivals - arrivals[::-1])[middle:] ** 2 / arrivals[middle] ** 2
    blocks = uneven[_DIRECT:][: 20 * _BLOCK].reshape(20, -1).sum(axis=1)
    direct, has_gap = uneven[:_DIRECT].sum(), 5 * blocks[0] < blocks.max()
    return bool(direct < 0.05 if has_gap else direct + blocks[0] < 0.01 and one_sided_db < _CHANCE_DB)


def _one_sided_db(arrivals: np.ndarray) -> float:
    """Reflections follow the last strong arrival, and nothing comes before the first."""
    power, start = arrivals**2 + 1e-30, len(arrivals) // 2 - _ARRIVALS
    near = power[start:-start]
    first, last = np.flatnonzero(near >= 0.4 * near.max())[[0, -1]] + start
    away = _DIRECT + np.arange(_BLOCKS * _BLOCK).reshape(_BLOCKS, -1)
    return float(np.mean(10 * np.log10(power[last + away].sum(axis=1) / power[first - away].sum(axis=1))))


def _has_ripple(ripple_db: np.ndarray) -> bool:
    return bool(np.median(np.abs(ripple_db)) > _WIRE_RIPPLE_DB)


def _similarity(one: np.ndarray, other: np.ndarray) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-20))


def _quantile(frames: np.ndarray, share: float) -> np.ndarray:
    """Of each bin. NumPy sorts several times faster than it finds a quantile."""
    return np.sort(frames, axis=-2)[..., int(share * frames.shape[-2]), :]


def _spectra(sketch: Sketch, starts: np.ndarray) -> np.ndarray:
    """(cells, frames, bins), with a margin round each cell."""
    margin = (_SIDE_FRAMES + 1) * HOP // 2
    waves = np.array([sketch.wave(round(start) - margin, CELL + 2 * margin, "plain") for start in starts])
    spectra = spectrum(sliding_window_view(waves, HOP, axis=1)[:, :: HOP // 2] * _WINDOW)
    return spectra[..., _BINS] * _unrounding(starts, HOP)[:, None, _BINS]


def _unrounding(starts: np.ndarray, size: int) -> np.ndarray:
    """For each start, the spectrum that moves a wave by the fraction of a sample that rounding took from it."""
    phases = np.outer(starts - np.rint(starts), 2 * np.pi * np.fft.rfftfreq(size)).astype(np.float32)
    return np.cos(phases) + 1j * np.sin(phases)


def _ringing_db(powers: np.ndarray, is_recorded: np.ndarray) -> float:
    """The mic's level over the reference's, just after sounds have ended. Both get the same floor, to hide noise."""
    powers = powers[..., ::2] + powers[..., 1::2]
    heard, played = 10 * np.log10(powers + 3 * _quantile(powers.reshape(2, -1, powers.shape[-1]), 0.05).max(axis=0))
    around = np.moveaxis(sliding_window_view(np.minimum(heard, played), 2 * _SIDE_FRAMES + 1, axis=1), -1, 0)
    before, now, after = (reduce(np.maximum, part) for part in np.split(around, [_SIDE_FRAMES, _SIDE_FRAMES + 1]))
    ended = (before > now + _FALL_DB) & (before > after + _FALL_DB / 2) & is_recorded[..., None]
    return float(np.median((heard - played)[:, _SIDE_FRAMES:-_SIDE_FRAMES][ended])) if ended.sum() > 5 else 0.0
