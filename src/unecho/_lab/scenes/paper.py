"""The scenes of the paper's section IV-A."""

import numpy as np

from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.noises import recorded_noise
from unecho._lab.scenes.paths import echo_path
from unecho._lab.scenes.scene import RATE_HZ, Scene, as_loud_as, at_level, burst, convolve, ramp

_MUSIC_SHARE = 5.5 / 17  # The paper's hours of music among all its loudspeaker audio.
_PAPER_DURATION_S = 8


def paper_scene(rng: np.random.Generator, corpus: Corpus, samples: int) -> Scene:
    """Linear echo of speech or music, a talker and noise; reference and mic have unit variance."""
    ref_kind = "music" if corpus.has("music") and rng.random() < _MUSIC_SHARE else "speech"
    ref = _masked(rng, corpus.excerpt(rng, ref_kind, samples))
    echo, path_change_s = _echo(rng, corpus, ref), None
    if rng.random() < 0.9:
        path_change_s = rng.uniform(3, 6) * min(1, samples / RATE_HZ / _PAPER_DURATION_S)
        echo += ramp(samples, path_change_s, rng.uniform(0, 1)) * (_echo(rng, corpus, ref) - echo)
    echo = at_level(echo)
    near = at_level(_masked(rng, corpus.excerpt(rng, "speech", samples)), rng.uniform(-10, 10))
    noise = as_loud_as(recorded_noise(rng, corpus, samples), echo + near, -rng.uniform(20, 40))
    mic = echo + near + noise
    mic_scale = 1 / (mic.std() + 1e-12)
    return Scene(ref / (ref.std() + 1e-12), mic * mic_scale, echo * mic_scale, near * mic_scale, path_change_s)


def _echo(rng: np.random.Generator, corpus: Corpus, ref: np.ndarray) -> np.ndarray:
    flight_samples = int(rng.integers(10 * RATE_HZ // 1000))
    return convolve(ref, np.pad(echo_path(rng, corpus, rng.uniform(16, 36)), (flight_samples, 0)))


def _masked(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
    """Two thirds of the signals get a random onset and offset."""
    if rng.random() >= 2 / 3:
        return signal
    duration_s = len(signal) / RATE_HZ
    active_s = rng.uniform(0.35, 1) * duration_s
    onset_s = rng.uniform(0, duration_s - active_s)
    return signal * burst(len(signal), onset_s, onset_s + active_s)
