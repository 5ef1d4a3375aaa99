"""Made-up drums and claps."""

import numpy as np

from unecho._lab.scenes import effects
from unecho._lab.scenes.scene import RATE_HZ, amplitude, log_uniform

_MEMBRANE_MODES = (1, 1.59, 2.14, 2.3, 2.65)  # Over the lowest, for a round drumhead.


def drumming(rng: np.random.Generator, samples: int) -> np.ndarray:
    """One to four drums and cymbals, each with its own pattern on one beat."""
    step = int(log_uniform(rng, 0.1, 0.35) * RATE_HZ)
    track = np.zeros(samples, np.float32)
    for piece in range(rng.integers(1, 5)):
        hit = _cymbal(rng) if piece and rng.random() < 0.4 else _drum(rng)
        pattern = rng.random(8) < rng.uniform(0.2, 0.8)
        pattern[0] |= piece == 0
        starts = np.arange(0, samples, step)
        for start in starts[np.resize(pattern, len(starts))]:
            track[start : start + len(hit)] += hit[: samples - start] * amplitude(rng.normal(0, 2.5))
    return track


def clapping(rng: np.random.Generator, samples: int) -> np.ndarray:
    """One person or a few: bursts of noise that ring in the hollow of the hands."""
    track = np.zeros(samples, np.float32)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        hollow_hz, decay_s = log_uniform(rng, 600, 2800), log_uniform(rng, 0.003, 0.025)
        noise = effects.hiss(rng, RATE_HZ, 0)
        ring = effects.band_limited(noise, "bandpass", hollow_hz * np.array([0.7, 1.4]), 1)
        source, envelope = ring + noise * amplitude(rng.uniform(-25, -6)), _decay(decay_s)
        period_s, start = log_uniform(rng, 0.14, 0.7), int(rng.integers(RATE_HZ // 10))
        while start < samples:
            clap = source[rng.integers(RATE_HZ // 2) :][: len(envelope)] * envelope * amplitude(rng.normal(0, 2))
            track[start : start + len(clap)] += clap[: samples - start]
            start += int(period_s * rng.uniform(0.9, 1.1) * RATE_HZ)
    return track


def _decay(decay_s: float) -> np.ndarray:
    return np.exp(-np.arange(int(6 * decay_s * RATE_HZ)) / (decay_s * RATE_HZ))


def _drum(rng: np.random.Generator) -> np.ndarray:
    """From a bass drum to a bongo. The pitch falls as the head slackens, and a snare's wires add noise."""
    envelope = _decay(log_uniform(rng, 0.025, 0.2))
    phase = np.cumsum(log_uniform(rng, 60, 450) * (1 + rng.uniform(0, 0.8) * envelope**4)) * (2 * np.pi / RATE_HZ)
    rolloff = rng.uniform(0.5, 4)
    head = sum(np.sin(phase * mode) * envelope**mode / mode**rolloff for mode in _MEMBRANE_MODES)
    noise = effects.coloured(rng, effects.hiss(rng, len(envelope), 0), 4, rng.uniform(-2, 2))
    return head + noise * envelope ** log_uniform(rng, 1, 12) * amplitude(rng.uniform(-25, 0))


def _cymbal(rng: np.random.Generator) -> np.ndarray:
    envelope = _decay(log_uniform(rng, 0.015, 0.2))
    noise = effects.coloured(rng, effects.hiss(rng, len(envelope), rng.uniform(-16, -4)), 5, 0)
    return effects.band_limited(noise, "highpass", log_uniform(rng, 1500, 6000), 2) * envelope * 0.4
