"""Scenes as real laptops, phones and rooms record them."""

from functools import partial

import numpy as np

from unecho._lab.scenes import effects, hardware, noises, paths
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.rooms import Room
from unecho._lab.scenes.scene import RATE_HZ, Scene, amplitude, at_level, burst, convolve, log_uniform, ramp
from unecho._lab.scenes.voice_processing import half_cancelled
from unecho._lab.scenes.voices import varied

# Echo and talker, echo alone, talker with headphones on, talker with nothing playing.
_SITUATIONS = {"double talk": 0.64, "far end": 0.15, "headphones": 0.17, "near end": 0.04}


def device_scene(rng: np.random.Generator, corpus: Corpus, samples: int, aligned: bool = False) -> Scene:
    """With `aligned`, delay and drift are only what the aligner leaves: that is what a filter trains on."""
    situation = rng.choice(list(_SITUATIONS), p=list(_SITUATIONS.values()))
    silence, mid_call = np.zeros(samples, np.float32), rng.random() < 0.2
    ref = _far_end(rng, corpus, samples, mid_call) if situation != "near end" else effects.hiss(rng, samples, -50)
    echo, path_change_s, room = silence, None, Room.draw(rng, corpus, rng.triangular(2, 18, 38))
    is_clean = rng.random() < (0.6 if room.is_whole else 0.25)  # A decent loudspeaker, and little noise.
    if situation in ("double talk", "far end"):
        echo, path_change_s = _through_room(rng, room, ref if is_clean else hardware.loudspeaker(rng, ref))
        if not is_clean and rng.random() < (0.05 if aligned else 0.25):
            echo = half_cancelled(rng, echo)
        echo = at_level(effects.delayed(echo, _delay_samples(rng, samples, aligned)))
    near_db = rng.triangular(-25, 0, 20) if situation == "double talk" else 0.0
    near = at_level(_talker(rng, room, samples, mid_call), near_db) if situation != "far end" else silence

    noise_db = min(near_db - rng.triangular(-4, 14, 55), 3) if situation != "far end" else -rng.triangular(-3, 10, 55)
    noise = noises.room_noise(rng, corpus, samples) * amplitude(noise_db - 20 * is_clean)
    noises.add_handling(rng, noise, near_db if near.any() else None)
    mic, echo, near = _microphone(rng, echo, near, noise)
    ref_peak = amplitude(-rng.triangular(0, 3, 50))
    return Scene(effects.quantised(ref * (ref_peak / (np.abs(ref).max() + 1e-9))), mic, echo, near, path_change_s)


def _turns(rng: np.random.Generator, samples: int, onset_s: float) -> np.ndarray:
    """When one side of a conversation is speaking."""
    if rng.random() < 0.35:
        return ramp(samples, onset_s, 0.01)
    active = np.zeros(samples, np.float32)
    while onset_s < samples / RATE_HZ:
        offset_s = onset_s + log_uniform(rng, 0.8, 7)
        active += burst(samples, onset_s, offset_s)
        onset_s = offset_s + log_uniform(rng, 0.3, 3.5)
    return active


def _far_end(rng: np.random.Generator, corpus: Corpus, samples: int, mid_call: bool) -> np.ndarray:
    if corpus.has("music") and rng.random() < 0.12:
        ref = corpus.excerpt(rng, "music", samples)
    else:
        ref = varied(rng, partial(corpus.excerpt, rng, "speech"), samples)
    ref = ref * _turns(rng, samples, -1 if mid_call or rng.random() < 0.15 else rng.uniform(0.05, 1.5))
    if rng.random() < 0.25:
        ref = convolve(ref, paths.moved_closer(paths.room_response(rng, corpus), rng.uniform(8, 25)))
    if rng.random() < 0.2:
        ref = ref * effects.compressor_gain(rng, ref)
    ref = at_level(ref)
    if rng.random() < 0.6:
        ref += noises.room_noise(rng, corpus, samples) * amplitude(-rng.uniform(15, 55))
    if rng.random() < 0.12:
        ref = effects.band_limited(ref, "lowpass", rng.uniform(3400, 7000), 10)
    return ref


def _talker(rng: np.random.Generator, room: Room, samples: int, mid_call: bool) -> np.ndarray:
    onset_s = -1 if mid_call or rng.random() < 0.1 else rng.uniform(0, 0.65) * samples / RATE_HZ
    near = varied(rng, partial(room.corpus.excerpt, rng, "speech"), samples) * _turns(rng, samples, onset_s)
    if rng.random() < 0.25:
        near = near * 10 ** (effects.wander(rng, samples, rng.uniform(0.5, 3)) * 4 / 20)
    if rng.random() < (0.85 if room.is_whole else 0.5):
        near = paths.heard_through(near, room.talker_path(rng))
    return near


def _through_room(rng: np.random.Generator, room: Room, played: np.ndarray) -> tuple[np.ndarray, float | None]:
    samples, path = len(played), room.echo_path(rng)
    echo = paths.heard_through(played, path)
    if rng.random() < (0.25 if room.is_whole else 0.45):
        change_db, period_s, still = rng.uniform(-28, -5), log_uniform(rng, 0.25, 3), echo.copy()
        for _ in range(2):
            moved = paths.heard_through(played, paths.with_new_reflections(rng, path, change_db))
            echo += effects.wander(rng, samples, period_s) * (moved - still)
    if rng.random() >= 0.2:
        return echo, None
    return hardware.with_path_change(rng, room, played, echo, path)


def _delay_samples(rng: np.random.Generator, samples: int, aligned: bool) -> np.ndarray:
    """The echo's delay at each sample: buffers, their jumps, clock drift, and a device that moves."""
    time_s = np.arange(samples) / RATE_HZ
    if aligned:
        delay_ms, drift_ppm = rng.triangular(2, 13, 24), rng.choice([0, 15, 80]) * rng.standard_normal()
    else:
        delay_ms = rng.choice(
            [rng.uniform(0, 12), log_uniform(rng, 10, 250), rng.uniform(250, 990)], p=[0.15, 0.75, 0.1]
        )
        drift_ppm = rng.choice([0, rng.uniform(-170, 170), rng.uniform(-1000, 1000)], p=[0.5, 0.42, 0.08])
    course_ms = delay_ms + time_s * drift_ppm * 1e-3
    if rng.random() < 0.15:
        course_ms += effects.wander(rng, samples, rng.uniform(0.5, 3)) * log_uniform(rng, 0.005, 0.15)
    if rng.random() < 0.15:
        jump_ms = rng.choice([-1, 1]) * log_uniform(rng, 0.1, 8 if aligned else 300)
        course_ms += (time_s > rng.uniform(0.2, 0.85) * time_s[-1]) * jump_ms
    return (course_ms - min(course_ms.min(), 0)) * RATE_HZ / 1000


def _microphone(
    rng: np.random.Generator, echo: np.ndarray, near: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mic, echo and talker as recorded."""
    parts = hardware.captured(rng, np.stack([echo, near, noise]).astype(np.float32))
    peak_db = rng.uniform(0, 10) if rng.random() < 0.2 else -rng.triangular(0, 5, 45)
    parts *= amplitude(peak_db) / (np.abs(parts.sum(axis=0)).max() + 1e-9)
    parts = hardware.clipped(rng, parts)
    return effects.quantised(parts.sum(axis=0)), parts[0], parts[1]
