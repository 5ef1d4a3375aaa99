"""The little that planning needs to know of a recording, gathered in one reading."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import SpooledTemporaryFile
from typing import IO, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unecho._errors import naming_the_folder
from unecho._runtime.feed import Feed, Recording
from unecho._runtime.recording.landmarks import find_landmarks

RATE_HZ = 4000
"""Every position and offset of planning counts samples at this rate, unless its name says otherwise."""
HOP = 128

_CHUNK_FRAMES = 256
_WINDOW = np.sin(np.pi * (np.arange(2 * HOP) + 0.5) / (2 * HOP)).astype(np.float32)
_BINS = slice(12, 116)  # 190 to 1800 Hz: above hum, and low enough that drift does not turn the phase.
_BANDS = 8
_SILENT_MAGNITUDE = 4e-7  # What the rounding of 16-bit audio leaves in a bin.
SILENT_POWER = (_BINS.stop - _BINS.start) * _SILENT_MAGNITUDE**2
_FAINT_SHARE = 0.05  # Bins this far under the mean are seldom heard in an echo, so they are not raised.
_QUIETEST_SOUND = 10**-3.5
_LOUDEST_SAMPLE = 6e4  # It must fit float16.
_INT8_GAIN = 500  # Puts the whitened wave's RMS near 28.
_STORED = np.dtype([("whitened", np.int8), ("plain", np.float16)])
_IN_MEMORY_BYTES = 2**22


class Sketch:
    """A whitened waveform, in which a loud voice does not drown a faint echo, with band levels and landmarks."""

    def __init__(self, recording: Recording, store: IO[bytes]) -> None:
        self._store = store
        bands, landmarks = [np.zeros((0, _BANDS), np.float32)], [np.zeros(0, np.int64)]
        overlap: np.ndarray = np.zeros(HOP, np.float32)
        for index, samples in enumerate(_chunks(recording)):
            spectra = spectrum(sliding_window_view(samples, 2 * HOP)[::HOP] * _WINDOW)
            magnitude = np.abs(spectra[:, _BINS])
            floor = _FAINT_SHARE * float(magnitude.mean()) + _SILENT_MAGNITUDE
            bands.append(np.square(magnitude) @ _BAND_SUMS)
            landmarks.append(find_landmarks(magnitude, 10 * floor, index * _CHUNK_FRAMES))
            gain = np.zeros(spectra.shape, np.float32)
            gain[:, _BINS] = _INT8_GAIN / (magnitude + floor)
            frames = np.fft.irfft(spectra * gain) * _WINDOW
            wave = frames[:, :HOP] + np.vstack([overlap, frames[:-1, HOP:]])
            overlap = frames[-1, HOP:]
            stored = np.empty(wave.size, _STORED)
            stored["whitened"], stored["plain"] = np.rint(wave).clip(-127, 127).ravel(), samples[:-HOP]
            with naming_the_folder(None, "a temporary file"):
                store.write(stored[0 if index else HOP :].tobytes())
                store.flush()
        self.length = store.tell() // _STORED.itemsize
        self.landmarks = np.concatenate(landmarks)
        self.band_power = np.concatenate(bands)
        """(frames, bands). Frame `n` is centred on sample `n * HOP`."""
        power = self.band_power.sum(axis=1, dtype=float)
        usual_power = np.sum(power**2) / (power.sum() + 1e-30)
        self.sounding = power > max(_QUIETEST_SOUND * usual_power, 4 * SILENT_POWER)
        self._summed_power, self._summed_sound = (np.append(0, np.cumsum(each)) for each in (power, self.sounding))

    def wave(self, start: int, count: int, form: Literal["whitened", "plain"] = "whitened") -> np.ndarray:
        """With silence beyond both ends."""
        wave = np.zeros(count, np.float32)
        first, stop = max(start, 0), min(start + count, self.length)
        if first < stop:
            self._store.seek(first * _STORED.itemsize)
            stored = self._store.read((stop - first) * _STORED.itemsize)
            wave[first - start : stop - start] = np.frombuffer(stored, _STORED)[form]
        return wave

    def power(self, starts: np.ndarray, count: int) -> np.ndarray:
        """The mean power of the `count` samples from each start, before whitening."""
        return _mean(self._summed_power, starts, count)

    def sound_share(self, starts: np.ndarray, count: int) -> np.ndarray:
        """How much of the `count` samples from each start is sound, from 0 to 1."""
        return _mean(self._summed_sound, starts, count)


_BAND_SUMS = np.repeat(np.eye(_BANDS, dtype=np.float32), (_BINS.stop - _BINS.start) // _BANDS, axis=0)


@contextmanager
def sketch_of(recording: Recording) -> Iterator[Sketch]:
    store = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
    try:
        yield Sketch(recording, store)
    finally:
        with suppress(OSError):  # Closing tries again to write what a full disk has refused.
            store.close()


def spectrum(rows: np.ndarray, size: int | None = None) -> np.ndarray:
    """Each row's FFT over its `size`. NumPy's is several times slower if it pads, or if it does not scale."""
    if size is not None:
        rows = np.concatenate([rows, np.zeros((*rows.shape[:-1], size - rows.shape[-1]), rows.dtype)], axis=-1)
    return np.fft.rfft(rows, norm="forward")


def _chunks(recording: Recording) -> Iterator[np.ndarray]:
    """Whole hops of the mix of all channels. Each chunk starts with the last hop of the one before."""
    # Unequal weights, so that channels of opposite polarity do not cancel.
    weights = (0.8 ** np.arange(recording.channels, dtype=np.float32))[:, None]

    def mixed() -> Iterator[np.ndarray]:
        return (block if recording.channels == 1 else block @ weights for block in recording.read())

    feed = Feed(Recording(mixed, recording.sample_rate_hz, 1), RATE_HZ, quality="MQ")
    held = np.zeros(HOP, np.float32)
    while len(chunk := feed.take(_CHUNK_FRAMES * HOP)[:, 0]):
        if not np.abs(chunk).max() < _LOUDEST_SAMPLE:
            chunk = np.nan_to_num(chunk).clip(-_LOUDEST_SAMPLE, _LOUDEST_SAMPLE)
        padding = -len(chunk) % HOP + HOP * (len(chunk) <= (_CHUNK_FRAMES - 1) * HOP)
        samples = np.concatenate([held, chunk, np.zeros(padding, np.float32)])
        held = samples[-HOP:]
        yield samples


def _mean(summed: np.ndarray, starts: np.ndarray, count: int) -> np.ndarray:
    first, frames = np.rint(starts / HOP).astype(int), count // HOP
    return (summed.take(first + frames, mode="clip") - summed.take(first, mode="clip")) / frames
