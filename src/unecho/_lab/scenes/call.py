"""Scenes shaped like a voice agent's calls: replies between silences, and a person who interrupts them."""

from collections.abc import Callable

import numpy as np

from unecho._lab.scenes import dialogue, effects, hardware, noises, paths, transmission
from unecho._lab.scenes.buffering import Buffering
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.rooms import Room
from unecho._lab.scenes.scene import RATE_HZ, Scene, amplitude, at_level, log_uniform, ramp
from unecho._lab.scenes.voice_processing import cut_up
from unecho._lab.scenes.voices import two_recordings

# Echo and talker, echo alone, talker with headphones on, talker with nothing playing.
_SITUATIONS = {"double talk": 0.58, "far end": 0.15, "headphones": 0.13, "near end": 0.14}
# A call that is joined has run for this long, unheard: more than the longest delay, and some reverberation.
_JOINED_AT = 3 * RATE_HZ // 2

Recordings = Callable[[np.random.Generator, Corpus], tuple[np.ndarray, np.ndarray]]


def call_scene(
    rng: np.random.Generator, corpus: Corpus, samples: int, recordings: Recordings = two_recordings
) -> Scene:
    """Until the mic sets the level, decibels are relative to the echo, or to the talker where there is no echo."""
    situation = rng.choice(list(_SITUATIONS), p=list(_SITUATIONS.values()))
    has_echo = situation in ("double talk", "far end")
    joined_at = _JOINED_AT if rng.random() < (0.5 if situation == "headphones" else 0.14) else 0
    far_recording, near_recording = recordings(rng, corpus)
    ref = echo = near = np.zeros(joined_at + samples, np.float32)
    echo_onsets, near_db, path_change_s = [], None, None
    room = Room.draw(rng, corpus, rng.triangular(0, 20, 40))

    if situation != "near end":
        ref, reply_starts = _reference(rng, corpus, far_recording, len(ref), joined_at, has_echo)
        buffering = Buffering.draw(rng, reply_starts, len(ref))
        echo_onsets = [buffering.heard_at(start) for start in reply_starts]
    elif rng.random() < 0.4:
        ref = effects.hiss(rng, len(ref), rng.uniform(-95, -65))
    if has_echo:
        echo, path_change_s = _echo(rng, room, buffering.played(ref))
    if situation != "far end":
        near_db = (rng.uniform(-17, 5) if rng.random() < 0.65 else rng.uniform(-25, 15)) if has_echo else 0.0
        under_way = bool(joined_at) and (not has_echo or rng.random() < 0.5)
        near = dialogue.turns(rng, near_recording, len(near), echo_onsets, under_way)
        if rng.random() < (0.7 if room.is_whole and has_echo else 0.3):
            near = paths.heard_through(near, room.talker_path(rng))
        near = at_level(near, near_db)
    ref, echo, near = ref[joined_at:], echo[joined_at:], near[joined_at:]

    if has_echo:
        noise = _noise_beside_echo(rng, corpus, samples, near_db)
        if not room.is_whole or rng.random() < 0.3:
            echo, noise = _device_processing(rng, echo, noise)
    else:
        noise = _noise_beside_talker(rng, corpus, samples, loud=situation == "near end")
    presence = _presence(rng, samples) if has_echo and rng.random() < 0.16 else None
    mic, echo, near = _microphone(rng, np.stack([echo, near, noise]), presence)
    if path_change_s is not None:
        path_change_s = path_change_s - joined_at / RATE_HZ if path_change_s > joined_at / RATE_HZ else None
    return Scene(effects.quantised(ref), mic, echo, near, path_change_s)


def _reference(
    rng: np.random.Generator, corpus: Corpus, recording: np.ndarray, samples: int, joined_at: int, has_echo: bool
) -> tuple[np.ndarray, list[int]]:
    steady = rng.random() < (0.5 if joined_at else 0.22)
    if corpus.has("music") and rng.random() < (0.05 if has_echo else 0.18):
        start = 0 if joined_at else int(rng.uniform(0, 0.1) * samples)
        music = effects.faded(corpus.excerpt(rng, "music", samples - start), log_uniform(rng, 0.002, 0.5), 0)
        ref, starts = np.pad(music, (start, 0)), [start]
    else:
        ref, starts = dialogue.replies(rng, corpus, recording, samples, joined_at, steady)
    if rng.random() < 0.2:
        ref = ref * effects.compressor_gain(rng, ref)
    if rng.random() < (0.75 if steady else 0.25):
        if rng.random() < 0.25:
            ref = paths.heard_through(ref, paths.moved_closer(paths.room_response(rng, corpus), rng.uniform(5, 25)))
        ref = at_level(ref)
        if rng.random() < 0.25:
            ref += effects.hiss(rng, samples, -rng.uniform(35, 70))
        else:
            ref += noises.looped_room_noise(rng, corpus, samples) * amplitude(-rng.triangular(12, 28, 60))
    line = rng.random()
    if line < 0.08:
        ref = transmission.over_telephone(rng, ref[None])[0]
    elif line < 0.1:
        ref = transmission.over_any_codec(rng, ref)
    return ref * (amplitude(-rng.triangular(0, 3, 45)) / (float(np.abs(ref).max()) + 1e-9)), starts


def _echo(rng: np.random.Generator, room: Room, played: np.ndarray) -> tuple[np.ndarray, float | None]:
    """A loudspeaker across a room is larger than a device's own, so it distorts less, and it stands still."""
    played, flaws = at_level(played), 0.45 if room.is_whole else 1
    if rng.random() < 0.14 * flaws:
        played = at_level(hardware.with_virtual_bass(rng, played))
    if rng.random() < 0.55 * flaws:
        played = hardware.loudspeaker(rng, played)
    elif rng.random() < 0.65 * flaws:
        drive = log_uniform(rng, 0.05, 0.6)
        played = np.tanh(played * drive) / drive
    if rng.random() < 0.27 * flaws:
        played = hardware.strained(rng, played)
    if rng.random() < 0.09:
        return at_level(hardware.through_switched_beams(rng, room, played)), None
    path = room.echo_path(rng)
    echo, path_change_s = paths.heard_through(played, path), None
    if rng.random() < 0.12:
        echo, path_change_s = hardware.with_path_change(rng, room, played, echo, path)
    if rng.random() < 0.42 * flaws:
        echo = hardware.moving(rng, echo, rng.uniform(-28, 0))
    return at_level(echo), path_change_s


def _noise_beside_echo(rng: np.random.Generator, corpus: Corpus, samples: int, near_db: float | None) -> np.ndarray:
    """Real devices often have their noise within 20 dB of the echo. It may match a talker, but not bury one."""
    under_db = rng.choice([rng.uniform(5, 20), rng.uniform(20, 40), rng.uniform(40, 65)], p=[0.45, 0.33, 0.22])
    noise_db = -under_db if near_db is None else min(-under_db, near_db + rng.uniform(-6, 5))
    if under_db > 40 and rng.random() < 0.6:
        return effects.hiss(rng, samples, noise_db)
    source = noises.recorded_noise if rng.random() < 0.45 else noises.looped_room_noise
    noise = source(rng, corpus, samples) * amplitude(noise_db)
    if rng.random() < 0.25:
        noise *= np.exp(effects.stepped_wander(rng, samples, log_uniform(rng, 0.3, 6)) * rng.uniform(0.1, 0.6))
    if corpus.has("noise") and rng.random() < 0.15:
        noise += noises.recorded_noise(rng, corpus, samples) * amplitude(noise_db + rng.uniform(-10, 3))
    if rng.random() < 0.2:
        noise += noises.rustle(rng, samples) * amplitude(min(near_db or 0, 0) + rng.uniform(-18, 5))
    if rng.random() < 0.75:
        noises.add_handling(rng, noise, near_db)
    return noise


def _noise_beside_talker(rng: np.random.Generator, corpus: Corpus, samples: int, loud: bool) -> np.ndarray:
    under_db = rng.uniform(-2, 22) if loud else rng.uniform(20, 45) if rng.random() < 0.8 else rng.uniform(5, 65)
    source = noises.recorded_noise if rng.random() < (0.8 if loud else 0.45) else noises.looped_room_noise
    noise = source(rng, corpus, samples) * amplitude(-under_db)
    if rng.random() < 0.2:
        noises.add_handling(rng, noise, -10)
    return noise


def _device_processing(rng: np.random.Generator, echo: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What happens to echo and noise but spares the talker, as voice processing is built to."""
    if rng.random() < 0.25:
        echo = at_level(cut_up(rng, echo))
        if rng.random() < 0.4:
            noise = noise * effects.gate_gain(rng, echo)
    elif rng.random() < 0.1:
        gain = effects.compressor_gain(rng, echo)
        echo, noise = at_level(echo * gain), noise * gain
    if rng.random() < 0.07:
        limit = log_uniform(rng, 1.2, 4)
        echo = at_level(np.clip(echo, -limit, limit))
    line = rng.random()
    if line < 0.05:
        echo = at_level(transmission.over_telephone(rng, echo[None])[0])
    elif line < 0.11:
        echo = at_level(transmission.over_any_codec(rng, echo))
    return echo, noise


def _presence(rng: np.random.Generator, samples: int) -> np.ndarray:
    """The echo's gain as headphones come out or go in, for good or for a while, or as the volume is changed."""
    first_s, second_s = np.sort(rng.uniform(0.15, 0.85, 2)) * samples / RATE_HZ
    fade_s = log_uniform(rng, 0.005, 0.3)
    after = ramp(samples, float(rng.choice([first_s, second_s])), fade_s)
    match rng.integers(6):
        case 0 | 1:
            return after
        case 2:
            return 1 - after
        case 3:
            return 1 - ramp(samples, float(first_s), fade_s) + ramp(samples, float(second_s), fade_s)
    return 1 + (amplitude(-rng.uniform(4, 24)) - 1) * (after if rng.random() < 0.4 else 1 - after)


def _microphone(
    rng: np.random.Generator, parts: np.ndarray, presence: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mic, echo and talker as recorded, from rows of echo, talker and noise."""
    if presence is not None:
        parts[0] *= presence
    line = rng.random()
    if line < 0.05:
        parts = transmission.over_telephone(rng, parts)
    elif line < 0.5:
        parts = hardware.captured(rng, parts)
    if presence is not None:
        parts[0, presence == 0] = 0  # The filters ring on.
    peak_db = rng.choice([rng.uniform(0, 14), rng.uniform(-15, 0), rng.uniform(-45, -15)], p=[0.14, 0.58, 0.28]).item()
    parts *= amplitude(peak_db) / (float(np.abs(parts.sum(axis=0)).max()) + 1e-9)
    parts *= np.abs(parts) > 1e-6 * amplitude(peak_db)  # Convolution leaves rounding errors in silence.
    parts = hardware.clipped(rng, parts)
    return effects.quantised(parts.sum(axis=0)), parts[0], parts[1]
