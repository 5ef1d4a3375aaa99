"""Who says what, and when, in a call."""

import numpy as np

from unecho._lab.scenes import effects, tones
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, amplitude, at_level, log_uniform
from unecho._lab.scenes.voices import Speaker


def replies(
    rng: np.random.Generator, corpus: Corpus, recording: np.ndarray, samples: int, joined_at: int, steady: bool
) -> tuple[np.ndarray, list[int]]:
    """The far end's track and where each reply starts. If `joined_at` is not 0, the first runs across it.

    `steady` is a person who reads out sentences; otherwise it is an agent, with its pauses and signals.
    """
    speaker, track = Speaker(rng, recording, samples // 2), np.zeros(samples, np.float32)
    duration_s, spread_db = samples / RATE_HZ, rng.uniform(0, 3)
    start_s = 0 if joined_at or rng.random() < 0.06 else rng.uniform(0.02, 1.5 if steady else 2.5)
    start = int(start_s * min(1, duration_s / 8) * RATE_HZ)
    starts: list[int] = []
    while start < samples:
        length_s = log_uniform(rng, 1.5, 10) if steady else log_uniform(rng, 1.4, 7.5)
        if not steady and rng.random() < 0.08:
            length_s = rng.uniform(0.3, 1)
        length = int(min(length_s, 0.6 * duration_s) * RATE_HZ) + (0 if starts else joined_at)
        may_signal = not steady and start >= joined_at
        if may_signal and rng.random() < (0.08 if starts else 0.25):
            sound = tones.tone(rng) * amplitude(rng.uniform(-10, 6))
            if rng.random() < 0.3:
                sound = np.concatenate([sound, speaker.say(length)])
        elif may_signal and corpus.has("music") and rng.random() < 0.03:
            sound = effects.faded(at_level(corpus.excerpt(rng, "music", length)), log_uniform(rng, 0.002, 0.3), 0.05)
        else:
            sound = speaker.say(length)
        track[start : start + len(sound)] = sound[: samples - start] * amplitude(rng.normal(0, spread_db))
        starts.append(start)
        pause_s = rng.uniform(0.1, 1.1) if steady else log_uniform(rng, 0.3, 3)
        if not steady and rng.random() < 0.12:
            pause_s = rng.uniform(0.15, 0.4) * duration_s
        start += len(sound) + int(pause_s * RATE_HZ)
    return track, starts


def turns(
    rng: np.random.Generator, recording: np.ndarray, samples: int, echo_onsets: list[int], under_way: bool
) -> np.ndarray:
    """The talker's track: one long turn, a conversation or short interruptions, often just as an echo sets in."""
    style = rng.choice(3, p=[0.33, 0.47, 0.2] if not under_way else [0.6, 0.4, 0])
    lengths_s, gaps_s = [((6, 30), (0.1, 0.6)), ((1, 8), (0.3, 2.5)), ((0.3, 1.5), (0.4, 3.5))][style]
    chance, first_onset = rng.random(), echo_onsets[0] if echo_onsets else 0
    if under_way:
        start = 0
    elif chance < 0.25:
        start = _around(rng, first_onset)
    elif chance < 0.37:
        start = int(rng.random() * first_onset)
    else:
        start = int(rng.uniform(0, 0.6 if style == 0 else 0.4) * samples)
    start = min(start, samples * 3 // 4)
    speaker = Speaker(rng, recording, (samples - start) // (2 if style == 2 else 1))
    track, spread_db = np.zeros(samples, np.float32), rng.uniform(0, 3.5)
    while start < samples:
        length = min(int(log_uniform(rng, *lengths_s) * RATE_HZ), samples - start)
        if under_way and not start:
            length = min(length + 2 * RATE_HZ, samples)
        track[start : start + length] = speaker.say(length) * amplitude(rng.normal(0, spread_db))
        stop = start + length
        start = stop + int(log_uniform(rng, *gaps_s) * RATE_HZ)
        coming = [onset for onset in echo_onsets if stop < onset < stop + 3 * RATE_HZ]
        if coming and rng.random() < 0.35:
            start = max(stop, _around(rng, coming[0]))
    return track


def _around(rng: np.random.Generator, onset: int) -> int:
    return max(0, onset + int(rng.uniform(-0.3, 0.3) * RATE_HZ))
