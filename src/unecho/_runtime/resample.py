"""Bringing a stream's reference to the mic's rate with almost no delay.

A reference that comes later than its echo cannot cancel it, and soxr's stream holds back 2 to 40 ms. This filter is
minimum-phase instead: it delays by a few samples, and the adaptive filter absorbs its phase with the room's.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from unecho._runtime.samples import Samples

# The low-pass is measured in samples of the lower rate. It is flat to 0.91 of Nyquist and 70 dB down at Nyquist.
_SPAN = 96
_CUTOFF = 0.955
_KAISER_BETA = 6.8
_OVERSAMPLING = 128
# Rates with no large common divisor round the time between samples to this many steps, an error below -60 dB.
_MAX_PHASES = 2048
_BLOCK_SAMPLES = 1024  # Bounds the memory that a long burst needs.


class Resampler:
    """A polyphase resampler whose output is the same for any chunking."""

    def __init__(self, from_rate_hz: int, to_rate_hz: int, channels: int) -> None:
        divisor = math.gcd(from_rate_hz, to_rate_hz)
        self._up, self._down = to_rate_hz // divisor, from_rate_hz // divisor
        self._phases = _polyphase_table(self._up, self._down)
        self._past = np.zeros((channels, self._phases.shape[1]), np.float32)
        # When the next output is due, in 1/up input samples from the newest past sample. Starting there, and not at
        # the first new one, keeps one input sample in hand for callers who round their chunk lengths down.
        self._time = 0

    def process(self, chunk: Samples) -> Samples:
        """Resample `(samples, channels)`."""
        taps = self._phases.shape[1]
        signal = np.concatenate((self._past, chunk.T), axis=1)
        channel_stride, sample_stride = signal.strides
        windows = np.lib.stride_tricks.as_strided(
            signal, (len(signal), len(chunk) + 1, taps), (channel_stride, sample_stride, sample_stride)
        )
        times = np.arange(self._time, (len(chunk) + 1) * self._up, self._down, dtype=np.int64)
        output = np.empty((len(times), len(signal)), np.float32)
        for start in range(0, len(times), _BLOCK_SAMPLES):
            block = slice(start, start + _BLOCK_SAMPLES)
            whole, fraction = np.divmod(times[block], self._up)
            weights = self._phases[fraction * len(self._phases) // self._up]
            for channel, channel_windows in enumerate(windows):
                output[block, channel] = np.einsum("nt,nt->n", channel_windows[whole], weights)
        self._time += len(times) * self._down - len(chunk) * self._up
        self._past = signal[:, -taps:].copy()
        return output


def _polyphase_table(up: int, down: int) -> Samples:
    """The low-pass sampled at the input's rate: a row for each fraction of a sample, oldest tap first."""
    step = min(1.0, up / down)
    count = min(up, _MAX_PHASES)
    ages = np.arange(math.ceil(_SPAN / step))[::-1] + np.arange(count)[:, None] / count
    lowpass = _minimum_phase_lowpass()
    table = np.interp(ages * step * _OVERSAMPLING, np.arange(len(lowpass)), lowpass, right=0)
    return (table / table.sum(axis=1).mean()).astype(np.float32)


@functools.cache
def _minimum_phase_lowpass() -> NDArray[np.float64]:
    """A Kaiser-windowed sinc, made minimum-phase by folding its cepstrum onto positive time."""
    length = _SPAN * _OVERSAMPLING + 1
    time = (np.arange(length) - length // 2) / _OVERSAMPLING
    size = 1 << 17  # Long enough for the cepstrum to die away.
    magnitude = np.abs(np.fft.rfft(np.sinc(_CUTOFF * time) * np.kaiser(length, _KAISER_BETA), size))
    cepstrum = np.fft.irfft(np.log(np.maximum(magnitude, 1e-5 * magnitude[0])))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[:length]
