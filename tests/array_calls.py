"""Calls that a small array hears."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve
from stream.signals import RATE, voice

SECONDS, TALK = 6, slice(round(3.5 * RATE), round(5.8 * RATE))
_LOUDSPEAKER, _NOISE = 100, 101


class ArrayCall(NamedTuple):
    mic: np.ndarray
    ref: np.ndarray
    near: np.ndarray
    """As the first mic hears it."""


def from_place(sound, place, mics=4):
    """A direct sound that reaches the mics a few samples apart, and 30 ms of reflections."""
    rng = np.random.default_rng(place)
    paths = 0.03 * rng.standard_normal((480, mics)) * np.exp(-np.arange(480) / 100)[:, None]
    paths += np.sinc(np.arange(480)[:, None] - rng.uniform(8, 12, mics))
    return fftconvolve(sound[:, None], paths, axes=0)[: len(sound)]


def array_call(sound=None, places=(0,), mics=4, plays=True):
    """A loudspeaker that distorts, a fan, and late in the call a `sound` that goes through `places` in turn."""
    rng, count = np.random.default_rng(0), SECONDS * RATE
    ref, person = plays * voice("far", SECONDS), np.zeros(count)
    sound = voice("near_interruption", SECONDS) if sound is None else sound
    person[TALK] = sound[: TALK.stop - TALK.start]
    person *= 0.02 / person[TALK].std()
    where = np.interp(np.arange(count), (TALK.start, TALK.stop), (0, len(places) - 1))
    near = sum(from_place(person * (1 - abs(where - n)).clip(0), place, mics) for n, place in enumerate(places))
    echo = from_place(np.pad(np.tanh(4 * ref) / 4, (640, 0))[:count], _LOUDSPEAKER, mics)
    fan = from_place(np.convolve(0.004 * rng.standard_normal(count), 0.7 ** np.arange(12), "same"), _NOISE, mics)
    mic = echo + near + fan + 1e-4 * rng.standard_normal(near.shape)
    return ArrayCall(mic.astype(np.float32), ref, near[:, 0])
