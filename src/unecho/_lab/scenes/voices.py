"""Speech for either side of a scene."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import iirpeak, lfilter

from unecho._lab.scenes import effects
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, amplitude, as_loud_as, at_level, log_uniform, looped

_DRAWS_FOR_ANOTHER = 40
_SPEEDS, _CHILD_SPEEDS, _CHILD_SHARE = (0.85, 1.15), (1.15, 1.5), 0.08
_FULL_BAND_SHARE = 0.2
_BASS_HZ, _BASS_QUALITY, _BASS_DB = (120.0, 260.0), 1.5, (3.0, 18.0)  # A peak, since a shelf would raise rumble too.


def varied(rng: np.random.Generator, excerpt: Callable[[int], np.ndarray], samples: int) -> np.ndarray:
    """A sound at unit level, mostly at another speed and colour, which makes many voices or noises out of a few."""
    if rng.random() < 0.3:
        return at_level(excerpt(samples))
    speed = log_uniform(rng, *(_CHILD_SPEEDS if rng.random() < _CHILD_SHARE else _SPEEDS))
    sound = effects.at_speed(excerpt, speed, samples)
    return effects.coloured(rng, sound, rng.uniform(0, 5), rng.uniform(-2, 2))


def close_to_the_mic(rng: np.random.Generator, voice: np.ndarray) -> np.ndarray:
    """At the same level, with the bass of a directional mic's proximity effect."""
    bass = lfilter(*iirpeak(log_uniform(rng, *_BASS_HZ), _BASS_QUALITY, RATE_HZ), voice).astype(np.float32)
    return as_loud_as(voice + bass * (amplitude(rng.uniform(*_BASS_DB)) - 1), voice)


def two_recordings(rng: np.random.Generator, corpus: Corpus) -> tuple[np.ndarray, np.ndarray]:
    """Speech for the two sides that shares nothing: two files, or the halves of a corpus's only one."""

    def draw() -> np.ndarray:
        return corpus.draw(rng, "fullband" if corpus.has("fullband") and rng.random() < _FULL_BAND_SHARE else "speech")

    first = draw()
    for _ in range(_DRAWS_FOR_ANOTHER):
        if not np.array_equal(second := draw(), first):
            return first, second
    return first[: (len(first) + 1) // 2], first[len(first) // 2 :]


class Speaker:
    """One voice, handed out in utterances that each start on a syllable. It repeats after about `samples`."""

    def __init__(self, rng: np.random.Generator, recording: np.ndarray, samples: int) -> None:
        self._speech = varied(rng, partial(looped, recording, int(rng.integers(len(recording)))), samples + RATE_HZ)
        self._rng, self._position = rng, 0

    def say(self, samples: int) -> np.ndarray:
        """Most utterances set in at full strength, as synthesised speech does, and some fade in."""
        rng, speech = self._rng, self._speech
        threshold = rng.uniform(0.8, 1.5) if rng.random() < 0.55 else rng.uniform(0.2, 0.5)
        loud = np.abs(speech[self._position :]) > threshold
        start = self._position + int(np.argmax(loud)) if loud.any() else int(np.argmax(np.abs(speech) > threshold))
        self._position = (start + samples) % len(speech)
        attack_s = log_uniform(rng, 0.02, 0.15) if rng.random() < 0.2 else log_uniform(rng, 0.001, 0.008)
        return effects.faded(looped(speech, start, samples), attack_s, log_uniform(rng, 0.005, 0.1))
