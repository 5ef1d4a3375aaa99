"""A call in a simulated living room: the far side talks alone, and then a person talks over it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pyroomacoustics
import soxr
from pystoi import stoi
from scipy.signal import fftconvolve
from stream.signals import RATE, voice

from unecho._decibels import ratio_db

ALONE_S, BOTH_S = 7, 7
DELAY_S = 0.06
VOICE_RMS, NOISE_RMS = 0.05, 1e-4


@dataclass(frozen=True)
class Call:
    rate: int
    mic: np.ndarray
    ref: np.ndarray
    near: np.ndarray

    def echo_removed_db(self, output):
        """From the far side's first word. `output` is aligned with the mic."""
        return ratio_db(self.mic[: ALONE_S * self.rate], output[: ALONE_S * self.rate])

    def talker_stoi(self, output):
        both = slice(ALONE_S * self.rate, len(output))
        return stoi(self.near[both], output[both], self.rate)


def echo_path(rate):
    """By the image method: a loudspeaker 0.5 m from the mic, in a room whose sound decays by 60 dB in 0.3 s."""
    size = [5, 4, 2.6]
    absorption, order = pyroomacoustics.inverse_sabine(0.3, size)
    room = pyroomacoustics.ShoeBox(size, rate, materials=pyroomacoustics.Material(absorption), max_order=order)
    room.add_source([1.6, 1.1, 0.9]).add_microphone([2.0, 1.4, 0.85]).compute_rir()
    return room.rir[0][0] / np.linalg.norm(room.rir[0][0])


def spoken(name, seconds, rate):
    samples = soxr.resample(voice(name, seconds), RATE, rate)
    return samples * VOICE_RMS / np.std(samples)


@cache
def call_at(rate):
    """The echo is as loud as the person."""
    ref = spoken("far", ALONE_S + BOTH_S, rate)
    near = np.pad(spoken("near_interruption", BOTH_S, rate), (ALONE_S * rate, 0))
    echo = np.pad(fftconvolve(ref, echo_path(rate)), (round(DELAY_S * rate), 0))[: len(ref)]
    mic = echo * VOICE_RMS / np.std(echo) + near + NOISE_RMS * np.random.default_rng(0).standard_normal(len(ref))
    return Call(rate, *(x.astype(np.float32) for x in (mic, ref, near)))
