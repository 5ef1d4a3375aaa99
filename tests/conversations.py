"""Two people who take turns, and the ways in which their voices reach a mic and a reference."""

from functools import cache

import numpy as np
from stream.signals import RATE, quieter_db, voice

SECONDS = 12
PERSONS_TURNS_S, OTHERS_TURNS_S = ((3.3, 5.8), (9.3, 11.8)), ((0.3, 2.8), (6.3, 8.8))


def _in_turns(speeches, turns_s):
    sound = np.zeros(SECONDS * RATE, np.float32)
    for speech, (start_s, stop_s) in zip(speeches, turns_s, strict=True):
        count = round((stop_s - start_s) * RATE)
        sound[round(start_s * RATE) :][:count] = 0.06 * speech[:count] / speech.std()
    return sound


@cache
def person():
    return _in_turns([voice("near_interruption", 3), voice("near_reply", 3)], PERSONS_TURNS_S)


@cache
def other():
    return _in_turns(np.split(voice("far", 6), 2), OTHERS_TURNS_S)


def later(sound, delay_s):
    return np.pad(sound, (round(delay_s * RATE), 0))[: len(sound)]


def through_room(sound, direct_db, reverberation_s=0.35, seed=0):
    """The direct sound is `direct_db` over all that follows it."""
    time_s = np.arange(round(reverberation_s * RATE)) / RATE
    path = np.random.default_rng(seed).standard_normal(len(time_s)) * 1e-3 ** (time_s / reverberation_s)
    path = np.convolve(path * (time_s > 0.003), 0.5 ** np.arange(8))
    path /= np.linalg.norm(path)
    path[0] = 10 ** (direct_db / 20)
    size = 1 << (len(sound) + len(path)).bit_length()
    heard = np.fft.irfft(np.fft.rfft(sound, size) * np.fft.rfft(path / np.linalg.norm(path), size))
    return heard[: len(sound)].astype(np.float32)


def loudspeaker(played, delay_s=0.06):
    return 0.5 * through_room(later(played, delay_s), 8)


def with_hiss(sound, seed=0):
    return (sound + 2e-4 * np.random.default_rng(seed).standard_normal(len(sound))).astype(np.float32)


def lost_db(near, output):
    """What the worst tenth of the person's eighths of a second lose."""
    before, after = (np.square(x[: SECONDS * RATE]).reshape(-1, RATE // 8).sum(axis=1) + 1e-12 for x in (near, output))
    return np.quantile(10 * np.log10(before / after)[before > 0.03 * before.max()], 0.9)


def others_turns_quieter_db(mic, output):
    return min(quieter_db(mic, output, start_s + 0.3, stop_s) for start_s, stop_s in OTHERS_TURNS_S)
