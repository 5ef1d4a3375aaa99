"""What real loudspeakers, mics, clocks and drivers do to sound."""

from collections.abc import Callable

import numpy as np
import soxr
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, lfilter, resample, sosfilt

from unecho._lab.scenes.scene import RATE_HZ, active_rms, amplitude, at_level, convolve, log_uniform

_ENVELOPE_BLOCK = RATE_HZ // 250


def wander(rng: np.random.Generator, samples: int, period_s: float) -> np.ndarray:
    """A random curve of about unit deviation that takes a new value every `period_s`."""
    knots = rng.standard_normal(int(samples / RATE_HZ / period_s) + 3)
    position = np.arange(samples) / (period_s * RATE_HZ) + rng.random()
    return np.interp(position, np.arange(len(knots)), knots).astype(np.float32)


def stepped_wander(rng: np.random.Generator, samples: int, period_s: float) -> np.ndarray:
    """A cheaper `wander` for slow curves, which moves once a millisecond."""
    step = RATE_HZ // 1000
    return np.repeat(wander(rng, samples // step + 1, period_s / step), step)[:samples]


def faded(signal: np.ndarray, attack_s: float, release_s: float) -> np.ndarray:
    signal = signal.astype(np.float32)
    for end, duration_s in ((signal, attack_s), (signal[::-1], release_s)):
        edge = end[: int(duration_s * RATE_HZ)]
        edge *= np.linspace(0, 1, len(edge) + 1, dtype=np.float32)[1:]
    return signal


def at_speed(excerpt: Callable[[int], np.ndarray], speed: float, samples: int) -> np.ndarray:
    """Through the FFT, since a resampler's filter would empty the band just under 8 kHz, which a 48 kHz mic fills."""
    length = fft.next_fast_len(samples, real=True)
    return resample(excerpt(fft.next_fast_len(round(length * speed), real=True)), length)[:samples].astype(np.float32)


def coloured(rng: np.random.Generator, signal: np.ndarray, ripple_db: float, tilt_db_per_octave: float) -> np.ndarray:
    """The signal through a random smooth minimum-phase equaliser."""
    size = 512
    octaves = np.log2(np.maximum(fft.rfftfreq(size, 1 / RATE_HZ), 40) / 40)
    gain_db = np.interp(octaves, np.linspace(0, 7.7, 12), rng.normal(0, ripple_db, 12)) + tilt_db_per_octave * octaves
    cepstrum = fft.irfft(gain_db * np.log(10) / 20)
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return at_level(convolve(signal, fft.irfft(np.exp(fft.rfft(cepstrum)))))


def band_limited(signal: np.ndarray, kind: str, corner_hz: float | np.ndarray, order: int) -> np.ndarray:
    # The offset keeps the recursion out of denormals where the signal is digital silence.
    filtered = sosfilt(butter(order, corner_hz, kind, fs=RATE_HZ, output="sos"), signal + np.float64(1e-20))
    return np.where(np.abs(filtered) > 1e-15, filtered, 0).astype(np.float32)


def distorted(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
    """An overdriven loudspeaker: soft, hard or lopsided saturation, or a rattle that follows the bass."""
    driven = at_level(signal) * log_uniform(rng, 0.12, 1.2)
    match rng.integers(4):
        case 0:
            return np.tanh(driven)
        case 1:
            return np.clip(driven, -1, rng.uniform(0.7, 1.3))
        case 2:
            bias = rng.uniform(-0.7, 0.7)
            return np.tanh(driven + bias) - np.tanh(np.float32(bias))
    excursion = np.tanh(band_limited(driven, "lowpass", rng.uniform(300, 900), 2))
    rattle = rng.standard_normal(len(signal), dtype=np.float32) * excursion**2 * log_uniform(rng, 0.01, 0.15)
    return driven * (1 + rng.uniform(-0.6, 0.6) * excursion) + rattle


def _envelope_db(signal: np.ndarray, release_s: float) -> np.ndarray:
    """Level per block relative to the active level, rising at once and falling over `release_s`."""
    blocks = np.resize(signal, -(-len(signal) // _ENVELOPE_BLOCK) * _ENVELOPE_BLOCK).reshape(-1, _ENVELOPE_BLOCK)
    level_db = 10 * np.log10(np.mean(blocks**2, axis=1) / (active_rms(signal) ** 2 + 1e-20) + 1e-10)
    fall_db = np.arange(len(level_db)) * 10 * _ENVELOPE_BLOCK / RATE_HZ / release_s
    return np.maximum.accumulate(level_db + fall_db) - fall_db


def _gain_per_sample(gain_db: np.ndarray, samples: int) -> np.ndarray:
    gain = np.repeat(10 ** (gain_db / 20), _ENVELOPE_BLOCK)[:samples]
    return uniform_filter1d(gain.astype(np.float32), 2 * _ENVELOPE_BLOCK)


def compressor_gain(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
    over_db = np.maximum(_envelope_db(signal, log_uniform(rng, 0.03, 1.0)) - rng.uniform(-10, 6), 0)
    return _gain_per_sample(-over_db * rng.uniform(0.3, 0.95), len(signal))


def gate_gain(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
    under_db = np.maximum(rng.uniform(-28, -10) - _envelope_db(signal, log_uniform(rng, 0.02, 0.2)), 0)
    return _gain_per_sample(-np.minimum(under_db * rng.uniform(1, 5), rng.uniform(10, 60)), len(signal))


def fluttering(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
    """Gains that change by band and by the moment, as a device's own voice processing leaves them."""
    low = band_limited(signal, "lowpass", log_uniform(rng, 400, 2500), 2)
    depth_db, period_s = rng.uniform(1.5, 8), log_uniform(rng, 0.04, 0.5)
    low_gain, high_gain = (10 ** (wander(rng, len(signal), period_s) * depth_db / 20) for _ in range(2))
    return low * low_gain + (signal - low) * high_gain


def delayed(signal: np.ndarray, delay_samples: np.ndarray) -> np.ndarray:
    """The signal late by a fractional delay that may change with every sample."""
    oversampling = 8  # Linear interpolation is then good to -45 dB at 4 kHz.
    fine = soxr.resample(signal.astype(np.float32), 1, oversampling)
    position = np.clip((np.arange(len(signal)) - delay_samples) * oversampling, -1, len(fine) - 2)
    index = np.maximum(position, 0).astype(np.intp)
    fraction = (position - index).astype(np.float32)
    return (fine[index] * (1 - fraction) + fine[index + 1] * fraction) * (position >= 0)


def knock(rng: np.random.Generator, pitch_hz: float) -> np.ndarray:
    """A tap, click or thump with unit peak."""
    decay_s = log_uniform(rng, 0.002, 0.08)
    time_s = np.arange(int(6 * decay_s * RATE_HZ)) / RATE_HZ
    angle = 2 * np.pi * min(pitch_hz * log_uniform(rng, 0.5, 2), 7000) / RATE_HZ
    radius = max(0.7, 1 - angle * log_uniform(rng, 0.05, 1))
    excitation = rng.standard_normal(len(time_s)) * np.exp(-time_s / decay_s)
    sound = lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], excitation)
    return sound / np.abs(sound).max()


def quantised(signal: np.ndarray) -> np.ndarray:
    """Sixteen bits, clipped at full scale."""
    return np.clip(np.round(signal * 32768), -32768, 32767).astype(np.float32) / 32768


def hiss(rng: np.random.Generator, samples: int, level_db: float) -> np.ndarray:
    return rng.standard_normal(samples, dtype=np.float32) * amplitude(level_db)
