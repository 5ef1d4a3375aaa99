"""Background noise: recordings, plus the fans, hum, knocks and babble that few corpora have."""

import numpy as np

from unecho._lab.scenes import effects
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, amplitude, at_level, log_uniform


def steady_noise(rng: np.random.Generator, samples: int) -> np.ndarray:
    return effects.coloured(rng, effects.hiss(rng, samples, 0), rng.uniform(1, 9), rng.uniform(-8, 1))


def recorded_noise(rng: np.random.Generator, corpus: Corpus, samples: int) -> np.ndarray:
    return at_level(corpus.excerpt(rng, "noise", samples)) if corpus.has("noise") else steady_noise(rng, samples)


def room_noise(rng: np.random.Generator, corpus: Corpus, samples: int) -> np.ndarray:
    """A steady floor with any of the other kinds on top, at unit level."""
    noise = steady_noise(rng, samples)
    if rng.random() < 0.3:
        noise *= 1 + rng.uniform(0.05, 0.4) * effects.wander(rng, samples, log_uniform(rng, 0.03, 2))
    if rng.random() < 0.3:
        noise += effects.coloured(rng, recorded_noise(rng, corpus, samples), 4, 0) * amplitude(rng.uniform(-10, 12))
    if rng.random() < 0.15:
        whine = effects.band_limited(
            effects.hiss(rng, samples, 0), "bandpass", log_uniform(rng, 300, 6500) * np.array([0.9, 1.1]), 2
        )
        noise += at_level(whine, rng.uniform(-15, 8))
    if rng.random() < 0.2:
        noise += at_level(_hum(rng, samples), rng.uniform(-15, 8))
    if rng.random() < 0.05:
        babble = sum(at_level(corpus.excerpt(rng, "speech", samples)) for _ in range(8))
        noise += effects.coloured(rng, np.asarray(babble), 3, -2) * amplitude(rng.uniform(-5, 5))
    return at_level(noise)


def knocks(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Handling noise or typing, with peaks of up to about 1."""
    track = np.zeros(samples, np.float32)
    pitch_hz = log_uniform(rng, 30, 4000)
    for start in rng.integers(samples, size=int(log_uniform(rng, 1, 40))):
        sound = effects.knock(rng, pitch_hz)[: samples - start]
        track[start : start + len(sound)] += sound * amplitude(rng.uniform(-20, 0))
    return track


def rumble(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Handling, wind or traffic, at unit level: often louder than the echo, though hardly audible."""
    low = effects.band_limited(
        effects.hiss(rng, samples, 0), "lowpass", log_uniform(rng, 25, 200), int(rng.integers(1, 4))
    )
    return at_level(low * 10 ** (effects.wander(rng, samples, log_uniform(rng, 0.1, 2)) * rng.uniform(0, 7) / 20))


def _hum(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Mains or a fan's blades: a fundamental and some of its harmonics."""
    fundamental_hz = rng.choice([50, 60, log_uniform(rng, 70, 700)])
    phase = np.arange(samples, dtype=np.float32) * np.float32(2 * np.pi * fundamental_hz / RATE_HZ)
    return np.sum([np.sin(phase * n) * rng.random() ** 2 / n for n in range(1, 9)], axis=0)
