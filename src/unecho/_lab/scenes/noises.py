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


def rustle(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Cloth, paper, breath or a device that slides: crackling bursts of wide noise, of up to about unit level."""
    track = np.zeros(samples, np.float32)
    source = effects.coloured(rng, effects.hiss(rng, 2 * RATE_HZ, 0), rng.uniform(1, 6), rng.uniform(-5, 2))
    for start in rng.integers(samples, size=1 + int(log_uniform(rng, 0.05, 1.2) * samples / RATE_HZ)):
        sound = source[rng.integers(RATE_HZ) :][: int(log_uniform(rng, 0.03, 1) * RATE_HZ)][: samples - start]
        crackle = 10 ** (effects.wander(rng, len(sound), log_uniform(rng, 0.004, 0.1)) * 5 / 20)
        sound = effects.faded(sound * crackle, log_uniform(rng, 0.002, 0.2), 0.7 * len(sound) / RATE_HZ)
        track[start : start + len(sound)] += sound * amplitude(rng.uniform(-18, 0))
    return track


def add_handling(rng: np.random.Generator, noise: np.ndarray, near_db: float | None) -> None:
    """Add knocks, rumble and clicks by chance, around unit level, and more gently if there is a talker to hear."""
    samples = len(noise)
    if rng.random() < 0.25:
        noise += knocks(rng, samples) * amplitude(rng.uniform(-15, 30 if near_db is None else 15))
    if rng.random() < 0.2:
        noise += rumble(rng, samples) * amplitude(
            rng.uniform(-20, 15 if near_db is None else np.clip(near_db + 5, -19, 15))
        )
    if rng.random() < 0.12:  # The click of a mic that is switched on.
        click = effects.knock(rng, log_uniform(rng, 20, 3000))[:samples]
        noise[: len(click)] += click * amplitude(rng.uniform(0, 28))


def looped_room_noise(rng: np.random.Generator, corpus: Corpus, samples: int) -> np.ndarray:
    """Room noise at a fraction of the cost: a few seconds of it, joined end to start without a seam."""
    seam = RATE_HZ // 20
    noise = room_noise(rng, corpus, int(rng.uniform(3, 6) * RATE_HZ))
    angle = np.linspace(0, np.pi / 2, seam)
    noise[:seam] = noise[:seam] * np.sin(angle) + noise[-seam:] * np.cos(angle)
    return np.resize(noise[:-seam].astype(np.float32), samples)


def _hum(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Mains or a fan's blades: a fundamental and some of its harmonics."""
    fundamental_hz = rng.choice([50, 60, log_uniform(rng, 70, 700)])
    phase = np.arange(samples, dtype=np.float32) * np.float32(2 * np.pi * fundamental_hz / RATE_HZ)
    return np.sum([np.sin(phase * n) * rng.random() ** 2 / n for n in range(1, 9)], axis=0)
