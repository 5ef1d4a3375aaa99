"""Impulse responses from loudspeaker or talker to the mic."""

from functools import cache

import numpy as np
from scipy import fft
from scipy.signal import fftconvolve

from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, amplitude, log_uniform

LEAD_SAMPLES = 24  # Before the direct sound.
_DIRECT_SAMPLES = 6 * RATE_HZ // 1000
_EARLY_SAMPLES = 64 * RATE_HZ // 1000
_SIMULATED_ROOMS = 200
_SIMULATED_SHARE = 0.2


def room_response(rng: np.random.Generator, corpus: Corpus) -> np.ndarray:
    """A measured or simulated room, starting 1.5 ms before its direct sound."""
    if corpus.has("rooms") and rng.random() > _SIMULATED_SHARE:
        room = corpus.draw(rng, "rooms")
    else:
        room = _simulated_room(int(rng.integers(_SIMULATED_ROOMS)))
    return from_onset(room)


def from_onset(room: np.ndarray) -> np.ndarray:
    onset = int(np.argmax(np.abs(room) > 0.2 * np.abs(room).max()))
    room = room[max(0, onset - LEAD_SAMPLES) :][:RATE_HZ]
    return np.pad(room, (0, max(0, 2 * _EARLY_SAMPLES - len(room))))


def moved_closer(room: np.ndarray, clarity_db: float) -> np.ndarray:
    """Raise the direct sound until the first 64 ms hold `clarity_db` more energy than the tail."""
    direct, early, tail = (np.sum(part**2) for part in np.split(room, [_DIRECT_SAMPLES, _EARLY_SAMPLES]))
    gain = np.sqrt(max(1.0, (amplitude(clarity_db) ** 2 * tail - early) / direct))
    closer = np.concatenate([room[:_DIRECT_SAMPLES] * gain, room[_DIRECT_SAMPLES:]])
    return closer / np.linalg.norm(closer)


def with_new_reflections(rng: np.random.Generator, path: np.ndarray, change_db: float) -> np.ndarray:
    """The path after something near the device has moved: its early reflections differ by `change_db`."""
    time_s = np.arange(30 * RATE_HZ // 1000) / RATE_HZ
    scatter = rng.standard_normal(len(time_s)) * np.exp(-time_s / log_uniform(rng, 0.001, 0.012))
    scatter *= amplitude(change_db) / np.linalg.norm(scatter)
    return path + fftconvolve(path, scatter)[: len(path)]


def echo_path(rng: np.random.Generator, corpus: Corpus, clarity_db: float) -> np.ndarray:
    """Loudspeaker and room, with unit energy."""
    return from_loudspeaker(rng, corpus, moved_closer(room_response(rng, corpus), clarity_db))


def from_loudspeaker(rng: np.random.Generator, corpus: Corpus, path: np.ndarray) -> np.ndarray:
    if corpus.has("loudspeakers"):
        path = fftconvolve(path, corpus.draw(rng, "loudspeakers")[: _EARLY_SAMPLES // 2])
    return path / np.linalg.norm(path)


def heard_through(signal: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Convolution by overlap-save, which for a response as long as a room's takes a third of SciPy's time."""
    size = 1 << (2 * len(path)).bit_length()
    hop = size - len(path) + 1
    padded = np.pad(signal.astype(np.float32, copy=False), (len(path) - 1, -len(signal) % hop))
    spectra = fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, size)[::hop])
    spectra *= fft.rfft(path.astype(np.float32), size)
    return fft.irfft(spectra, overwrite_x=True)[:, len(path) - 1 :].ravel()[: len(signal)]


@cache
def _simulated_room(seed: int) -> np.ndarray:
    import pyroomacoustics  # Slow to import, and a corpus with rooms seldom gets here.

    rng = np.random.default_rng(seed)
    size_m = rng.uniform([2.5, 2.5, 2.3], [8, 6, 3.5])
    room = pyroomacoustics.ShoeBox(
        size_m, fs=RATE_HZ, materials=pyroomacoustics.Material(rng.uniform(0.12, 0.6)), max_order=24
    )
    source_m = rng.uniform(0.9, size_m - 0.9)
    direction = rng.standard_normal(3)
    room.add_source(source_m)
    room.add_microphone(source_m + direction / np.linalg.norm(direction) * rng.uniform(0.1, 0.8))
    room.compute_rir()
    return np.asarray(room.rir[0][0], dtype=np.float32)
