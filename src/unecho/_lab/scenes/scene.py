"""A scene, and the signal tools that every recipe shares."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import oaconvolve

from unecho._runtime.models.config import MODEL_RATE_HZ

RATE_HZ = MODEL_RATE_HZ
BLOCK_SAMPLES = RATE_HZ // 50


@dataclass(frozen=True)
class Scene:
    """Equally long float32 signals. What the mic holds besides `echo` and `near` is noise."""

    ref: np.ndarray
    mic: np.ndarray
    echo: np.ndarray
    near: np.ndarray | None = None
    path_change_s: float | None = None


def amplitude(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def block_power(signal: np.ndarray, block_samples: int = BLOCK_SAMPLES) -> np.ndarray:
    """The mean power of each whole block."""
    return np.square(signal[: len(signal) // block_samples * block_samples]).reshape(-1, block_samples).mean(axis=1)


def active_rms(signal: np.ndarray) -> float:
    """RMS over the 20 ms blocks within 30 dB of the loudest, so that pauses do not count."""
    power = block_power(signal)
    return float(np.sqrt(power[power >= 1e-3 * power.max()].mean()))


def at_level(signal: np.ndarray, level_db: float = 0.0) -> np.ndarray:
    """The signal with its active RMS at `level_db` relative to 1. Silence stays silence."""
    return signal * (amplitude(level_db) / (active_rms(signal) + 1e-12))


def as_loud_as(signal: np.ndarray, other: np.ndarray, over_db: float = 0.0) -> np.ndarray:
    return at_level(signal, over_db) * active_rms(other)


def convolve(signal: np.ndarray, response: np.ndarray) -> np.ndarray:
    return oaconvolve(signal.astype(np.float32), response.astype(np.float32))[: len(signal)]


def looped(signal: np.ndarray, start: int, samples: int) -> np.ndarray:
    """From `start` on, and round again if the signal is short."""
    head = signal[start : start + samples]
    return np.concatenate([head, np.resize(signal, samples - len(head))])


def excerpt(rng: np.random.Generator, signal: np.ndarray, samples: int) -> np.ndarray:
    return looped(signal, int(rng.integers(len(signal))), samples)


def ramp(samples: int, start_s: float, duration_s: float) -> np.ndarray:
    """0 before `start_s`, then linearly up to 1."""
    return np.clip((np.arange(samples, dtype=np.float32) / RATE_HZ - start_s) / max(duration_s, 1 / RATE_HZ), 0, 1)


def burst(samples: int, onset_s: float, offset_s: float) -> np.ndarray:
    """1 between the two times, with 10 ms edges so that switching does not click."""
    return ramp(samples, onset_s, 0.01) - ramp(samples, offset_s, 0.01)
