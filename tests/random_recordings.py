"""Recordings drawn at random from their parts: who is in which file, by which route, when, and through which codec."""

import io
from dataclasses import dataclass

import numpy as np
import soundfile
import soxr
from conversations import through_room
from stream.signals import RATE, voice

SECONDS = 12
STEP = RATE // 8
# How the other side's sound, which the reference always has, reaches the mic.
ECHO_ROUTES = {"headphones": 3, "laptop": 4, "across a room": 2, "wire": 1, "hybrid": 1, "table": 1.5, "nobody": 3}
# How the person's sound, which the mic always has, reaches the reference.
VOICE_ROUTES = {"not at all": 4, "monitor mix": 3, "sent back": 2, "second mic": 3, "nobody": 1}
CODECS = {None: 8, ("OGG", "OPUS"): 0.5, ("OGG", "VORBIS"): 1, ("MP3", "MPEG_LAYER_III"): 1, ("WAV", "ULAW"): 1}


class DemoSounds:
    """The demo's voices at random speeds, in made-up rooms."""

    def talker(self, rng, is_person):
        speech = np.concatenate([voice("near_interruption", 4), voice("near_reply", 1.5), voice("far", 12)[-RATE:]])
        return soxr.resample(speech if is_person else voice("far", 11), rng.uniform(0.8, 1), 1)

    def room(self, rng):
        """A function that gives a sound as it is heard at another place in one room."""
        reverberation_s = rng.uniform(0.2, 0.6)
        return lambda sound, direct_db: through_room(sound, direct_db, reverberation_s, rng.integers(2**32))

    def loudspeaker(self, rng, sound):
        return high_passed(sound, rng.uniform(100, 500))


@dataclass(frozen=True)
class Draw:
    mic: np.ndarray
    ref: np.ndarray
    near: np.ndarray
    echo: np.ndarray
    echo_route: str
    voice_route: str
    details: str

    def lost_db(self, output):
        """What the worst tenth of the person's eighths of a second lose, of those that have little else."""
        return self._quieter_db(output, self.near, self.echo, 0.9)

    def echo_quieter_db(self, output):
        """The median, over the eighths of a second that are all echo."""
        return self._quieter_db(output, self.echo, self.near, 0.5)

    def _quieter_db(self, output, sound, rest, quantile):
        mic, output, sound, rest = (
            np.square(x[: len(x) // STEP * STEP]).reshape(-1, STEP).sum(axis=1) + 1e-12
            for x in (self.mic, output, sound, rest)
        )
        alone = (sound > 0.03 * sound.max()) & (sound > 30 * rest)
        return float(np.quantile(10 * np.log10(mic / output)[alone], quantile)) if alone.sum() > 3 else None


def draw(seed, sounds=None):
    rng, sounds = np.random.default_rng(seed), sounds or DemoSounds()
    echo_route = _pick(rng, ECHO_ROUTES)
    voice_route = _pick(rng, {name: share for name, share in VOICE_ROUTES.items() if name != echo_route})
    if echo_route == "table":
        voice_route = "second mic"
    person, other = _turns(rng, sounds)
    person, other = person * (voice_route != "nobody"), other * (echo_route != "nobody")
    here, there = sounds.room(rng), sounds.room(rng)
    near = here(person, direct_db := rng.uniform(3, 25))
    hiss = _gain(rng, -80, -62) * rng.standard_normal(len(near))

    lag_s, own = 0.0, np.zeros_like(near)
    if voice_route == "monitor mix":
        lag_s, own = rng.uniform(-0.02, 0.06), _gain(rng, -12, 3) * (near + rng.integers(2) * hiss)
    elif voice_route == "sent back":
        played = sounds.loudspeaker(rng, _coded(near, _pick(rng, CODECS)))
        lag_s, own = rng.uniform(0.15, 0.8), _gain(rng, -20, 0) * there(played, rng.uniform(0, 20))
    elif voice_route == "second mic" and echo_route == "nobody":  # One of a stereo pair, which may be the nearer.
        lag_s, own = rng.uniform(-0.003, 0.003), here(person, direct_db + rng.uniform(-3, 3))
    elif voice_route == "second mic":
        lag_s, own = rng.uniform(0.002, 0.008), _gain(rng, -18, -8) * here(person, direct_db - 12)
    own = _moved(own, lag_s)
    if voice_route == "second mic":
        own += _gain(rng, -80, -62) * rng.standard_normal(len(near))

    others_room = here if echo_route == "table" else there
    ref = own + (others_room(other, rng.uniform(12, 25)) if echo_route == "table" or rng.random() < 0.5 else other)
    # A loudspeaker does not get the monitor mix or a second mic, which would howl.
    played = other if echo_route == "table" else ref if voice_route == "sent back" else ref - own
    echo, delay_s = _echo(rng, sounds, here, echo_route, played)

    start_s = rng.choice([0, 0, rng.uniform(-0.5, 0.5), rng.uniform(-8, 8)])  # How much sooner the mic's recorder ran.
    near, echo = (np.pad(x, (round(max(start_s, 0) * RATE), 0)) for x in (near, echo))
    ref = np.pad(ref, (round(max(-start_s, 0) * RATE), 0))
    codecs = _pick(rng, CODECS), _pick(rng, CODECS)
    mic, ref = _coded(near + echo + np.pad(hiss, (len(near) - len(hiss), 0), "wrap"), codecs[0]), _coded(ref, codecs[1])
    details = f"echo {1000 * delay_s:.0f} ms, voice {1000 * lag_s:.0f} ms, start {start_s:.2f} s, codecs {codecs}"
    return Draw(mic, ref, near, echo, echo_route, voice_route, details)


def _turns(rng, sounds):
    """Two turns each, which may overlap a little."""
    sides = np.zeros((2, SECONDS * RATE), np.float32)
    first, start = rng.integers(2), round(rng.uniform(0, 0.4) * RATE)
    speeches = [np.resize(sounds.talker(rng, is_person), (2, 3 * RATE)) for is_person in (True, False)]
    for turn in range(4):
        side, count = (first + turn) % 2, round(rng.uniform(2, 2.6) * RATE)
        speech = speeches[side][turn // 2, :count] * np.minimum(1, np.hanning(count) * 1000)
        sides[side, start : start + count] = 0.05 * speech / speeches[side].std()
        start += count + round(rng.uniform(-0.3, 0.3) * RATE)
    return sides


def _echo(rng, sounds, here, route, played):
    delay_s = rng.uniform(0.0005, 0.005) if rng.random() < 0.15 else rng.uniform(0.015, 0.3)
    if route in ("laptop", "across a room"):
        played = sounds.loudspeaker(rng, np.tanh((drive := rng.uniform(0.5, 5)) * played) / drive)
        direct_db = rng.uniform(6, 20) if route == "laptop" else rng.uniform(-6, 6)
        echo = _gain(rng, -15, 3) * here(played, direct_db)
    elif route == "hybrid":  # A few milliseconds of ringing in the telephone band.
        ringing = rng.standard_normal(RATE // 200) * np.exp(-np.arange(RATE // 200) / rng.uniform(4, 20))
        echo = np.convolve(high_passed(played, 300), ringing)[: len(played)]
        echo *= _gain(rng, -25, -6) * played.std() / echo.std()
    elif route == "table":
        delay_s, echo = rng.uniform(0.002, 0.008), _gain(rng, -18, -8) * here(played, rng.uniform(-3, 8))
    else:
        echo = played * _gain(rng, -15, 0) * (route == "wire")
    return _moved(echo, delay_s), delay_s


def high_passed(sound, corner_hz):
    """As a second-order analogue filter does it."""
    size = 1 << (len(sound) + RATE // 10).bit_length()
    s = 1j * np.fft.rfftfreq(size, 1 / RATE) / corner_hz
    return np.fft.irfft(np.fft.rfft(sound, size) * s**2 / (s**2 + 1.4 * s + 1))[: len(sound)]


def _coded(sound, codec):
    sound = np.clip(sound, -1, 1).astype(np.float32)
    if codec is None:
        return sound
    soundfile.write(stored := io.BytesIO(), sound, RATE, codec[1], format=codec[0])
    stored.seek(0)
    return np.resize(soundfile.read(stored, dtype="float32")[0], len(sound))


def _moved(sound, delay_s):
    return np.roll(np.pad(sound, (0, RATE)), round(delay_s * RATE))[: len(sound)]


def _gain(rng, lowest_db, highest_db):
    return 10 ** (rng.uniform(lowest_db, highest_db) / 20)


def _pick(rng, shares):
    return list(shares)[rng.choice(len(shares), p=np.array(list(shares.values())) / sum(shares.values()))]
