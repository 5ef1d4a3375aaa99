"""What a person sounds like when they do not speak: recorded where the corpus has it, and else made up."""

from collections.abc import Callable

import numpy as np

from unecho._lab.scenes import effects, percussion, tones, vocal
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, at_level, log_uniform
from unecho._lab.scenes.voices import two_recordings

_SAMPLES = 8 * RATE_HZ
_SPEEDS = (0.65, 1.7)  # Recordings of these are so few that each must stand for a man, a woman and a child.
_SHARES = {
    "voices": 0.35, "instruments": 0.21, "singing": 0.07, "laughter": 0.08, "whispering": 0.04, "whistling": 0.03,
    "drumming": 0.05, "clapping": 0.04, "keypad": 0.09, "signals": 0.04,
}  # fmt: skip
_MADE_UP: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "singing": vocal.singing,
    "laughter": vocal.laughter,
    "whistling": vocal.whistling,
    "drumming": percussion.drumming,
    "clapping": percussion.clapping,
    "keypad": tones.keypad,
    "signals": tones.signals,
}
KINDS_OF_SOUND = tuple(_SHARES)
# The far side makes them too, or any such sound could be taken for the person's.
_FAR_SIDE_SHARE, _NEAR_SPEECH_SHARE = 0.3, 0.35


def sound(rng: np.random.Generator, corpus: Corpus, kind: str, samples: int) -> np.ndarray:
    """At unit level."""
    if kind in _MADE_UP:
        made = _MADE_UP[kind](rng, samples)
    elif kind == "whispering":
        made = vocal.whispered(rng, corpus.excerpt(rng, "speech", samples))
    else:
        speed = log_uniform(rng, *_SPEEDS) if rng.random() < 0.75 else 1
        made = effects.at_speed(lambda count: corpus.excerpt(rng, kind, count), speed, samples)
    return at_level(made.astype(np.float32))


def two_sounds(rng: np.random.Generator, corpus: Corpus) -> tuple[np.ndarray, np.ndarray]:
    """For the far side and the person. One of them at least does not speak."""
    kinds = [kind for kind in _SHARES if kind not in ("voices", "instruments") or corpus.has(kind)]
    shares = np.array([_SHARES[kind] for kind in kinds])

    def any_sound() -> np.ndarray:
        return sound(rng, corpus, kinds[rng.choice(len(kinds), p=shares / shares.sum())], _SAMPLES)

    far, near = two_recordings(rng, corpus)
    if rng.random() >= _FAR_SIDE_SHARE:
        return far, any_sound()
    return any_sound(), near if rng.random() < _NEAR_SPEECH_SHARE else any_sound()


def speech_and_percussion(rng: np.random.Generator, corpus: Corpus) -> tuple[np.ndarray, np.ndarray]:
    """Claps and drums need scenes of their own, since every other scene teaches that a knock is noise."""
    return two_recordings(rng, corpus)[0], sound(
        rng, corpus, "clapping" if rng.random() < 0.6 else "drumming", _SAMPLES
    )
