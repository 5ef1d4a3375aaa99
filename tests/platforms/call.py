"""A call through module-echo-cancel: the far side talks alone, and then a person talks over it."""

import sys
from dataclasses import dataclass

import numpy as np
import soxr
from platforms.sound_server import QUANTUM, RATE, sound_server
from pystoi import stoi
from scipy.signal import fftconvolve

from unecho._decibels import ratio_db

LEAD_S, ALONE_S, BOTH_S, TAIL_S = 3, 7, 7, 2  # The lead is for the links to be made.
VOICE_RMS, NOISE_RMS = 0.05, 1e-4
ATTEMPTS = 3


@dataclass(frozen=True)
class Figures:
    echo_removed_db: float  # while the far side talks alone, from its first word
    settled_db: float  # over the second half of that
    stoi: float
    mic_stoi: float
    share_of_core: float


def echo_paths():
    """Two loudspeakers, 2 and 3 ms from the mic, in a room whose sound decays by 60 dB in 0.25 s."""
    decay = 10 ** np.linspace(0, -3, RATE // 4)
    paths = np.random.default_rng(0).standard_normal((len(decay), 2)) * decay[:, None]
    paths *= 0.2 / np.linalg.norm(paths, axis=0)
    for channel, direct in enumerate((RATE // 500, RATE // 333)):
        paths[:direct, channel], paths[direct, channel] = 0, 0.7
    return paths


def placed(voice, rate_hz, start_s):
    """Looped from `start_s` until the tail."""
    voice = np.resize(soxr.resample(voice, rate_hz, RATE), (LEAD_S + ALONE_S + BOTH_S - start_s) * RATE)
    return np.pad(voice * VOICE_RMS / np.std(voice), (start_s * RATE, TAIL_S * RATE))


def aligned(recording, original):
    """The stretch of `recording` that is most like `original`."""
    start = np.argmax(np.abs(fftconvolve(recording, original[::-1]))) + 1
    return np.pad(recording, len(original))[start : start + len(original)]


def call_through(plugin, far, near, rate_hz, arguments=None, panning=(1.0, 0.6)):
    """The figures of the right-hand output."""
    far, near = placed(far, rate_hz, LEAD_S)[:, None] * panning, placed(near, rate_hz, LEAD_S + ALONE_S)
    at_mic = near + NOISE_RMS * np.random.default_rng(1).standard_normal(len(near))
    scene = near + np.pad(fftconvolve(far, echo_paths(), axes=0).sum(axis=1), (2 * QUANTUM, 0))[: len(near)]
    for _ in range(ATTEMPTS):
        with sound_server(echo_paths()) as server:
            canceller = server.canceller(plugin, arguments or {})
            mic, outputs, share_of_core = server.play_and_record(np.column_stack([far, at_mic]), canceller)
        # Unless the graph missed a deadline, the mic is the talker and, two quanta later, the echo.
        mic = aligned(mic, scene)
        if (fit_db := ratio_db(scene, mic - scene)) > 30:
            break
        print(f"again, since the mic fits the scene by only {fit_db:.0f} dB", file=sys.stderr)
    else:
        raise AssertionError("the mic never heard the whole scene")

    def stretch(signal, start_s, duration_s):
        return signal[round(start_s * RATE) : round((start_s + duration_s) * RATE)]

    output = aligned(outputs[:, 1], near)
    alone = [(LEAD_S, ALONE_S - 0.1), (LEAD_S + ALONE_S / 2, ALONE_S / 2 - 0.1)]
    removed_db = [ratio_db(stretch(mic, *span), stretch(output, *span)) for span in alone]
    talker, *heard = (stretch(signal, LEAD_S + ALONE_S, BOTH_S) for signal in (near, output, mic))
    return Figures(*removed_db, *(stoi(talker, signal, RATE) for signal in heard), share_of_core)
