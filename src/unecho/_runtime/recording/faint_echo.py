"""A last look for an echo that makes no track: a tone, a very faint one, or speech that the device has cut up."""

import math

import numpy as np

from unecho._runtime.recording.search import scan
from unecho._runtime.recording.sketch import HOP, RATE_HZ, SILENT_POWER, Sketch, spectrum
from unecho._runtime.recording.tracks import CELL

_STREAM_FRAMES = RATE_HZ // HOP + 2  # The delays that the engine finds by itself.
_LEAST_SOUND_FRAMES = 3 * RATE_HZ // HOP
_WINDOW_FRAMES = 1024
_RISE_FRAMES = 2
_PROBES = 48
# In standard deviations. A false alarm with no offset applied costs little, and one for a move costs the voice.
_POSSIBLE_RISES, _POSSIBLE_WAVE, _CERTAIN_RISES = 3.5, 6.0, 6.0


def may_hold_echo(mic: Sketch, ref: Sketch) -> bool:
    """False if the reference, with no offset, has sound enough to tell, and no trace of it follows within a second."""
    frames = min(len(mic.sounding), len(ref.sounding))
    if np.count_nonzero(ref.sounding[:frames]) < _LEAST_SOUND_FRAMES:
        return True
    windows = range(0, frames, _WINDOW_FRAMES)
    chance = math.sqrt(_POSSIBLE_RISES**2 + 3 * math.log(len(windows)))  # More windows give chance more tries.
    for start in windows:
        heard, played = (_rises(each.band_power[start : start + _WINDOW_FRAMES]) for each in (mic, ref))
        if _match(heard, played)[:_STREAM_FRAMES].max() > chance:
            return True
    starts = np.arange(0, frames * HOP, CELL)
    starts = starts[ref.sound_share(starts, CELL) > 0]
    probes = starts[:: len(starts) // _PROBES + 1].tolist()
    scans = np.array([scan(ref.wave(start, CELL), mic, start, _STREAM_FRAMES * HOP) for start in probes])
    pooled = np.minimum(scans**2, 3**2).mean(axis=0)  # Clipped, so that no one probe decides.
    pooled -= np.median(pooled)
    return bool(pooled.max() > _POSSIBLE_WAVE * 1.5 * np.median(np.abs(pooled)))


def offset_of_rises(mic: Sketch, ref: Sketch) -> int | None:
    """The offset at which the mic's bands clearly rise and fall with the reference's."""
    if np.count_nonzero(ref.sounding) < _LEAST_SOUND_FRAMES:
        return None
    heard, played = _rises(mic.band_power), _rises(ref.band_power)
    match = _match(heard, played)
    lag = int(match.argmax())
    if match[lag] < _CERTAIN_RISES:
        return None
    return (lag - len(match) * (lag >= len(heard))) * HOP


def _rises(band_power: np.ndarray) -> np.ndarray:
    level = np.log(band_power + 1e-3 * band_power.mean(axis=0) + SILENT_POWER)
    return level - level[np.maximum(np.arange(len(level)) - _RISE_FRAMES, 0)]


def _match(heard: np.ndarray, played: np.ndarray) -> np.ndarray:
    """The correlation at each lag, negative lags last, in standard deviations."""
    size = 1 << max(len(heard) + len(played), _STREAM_FRAMES).bit_length()
    bands = zip(heard.T, played.T, strict=True)
    match = np.fft.irfft(sum(spectrum(one, size) * spectrum(other, size).conj() for one, other in bands))
    return match / (np.sqrt(np.sum(np.square(match, dtype=float)) / max(len(heard), len(played))) + 1e-30)
