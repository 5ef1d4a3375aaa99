"""A device's loudspeaker, its place in the room, and its mic."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from unecho._lab.scenes import effects, paths
from unecho._lab.scenes.rooms import Room, diffuse_response
from unecho._lab.scenes.scene import RATE_HZ, amplitude, as_loud_as, at_level, convolve, log_uniform, ramp


def loudspeaker(rng: np.random.Generator, ref: np.ndarray) -> np.ndarray:
    played = ref
    if rng.random() < 0.6:
        played = effects.band_limited(played, "highpass", log_uniform(rng, 100, 700), int(rng.integers(1, 5)))
    if rng.random() < 0.4:
        played = played * effects.compressor_gain(rng, played)
    if rng.random() < 0.6:
        played = effects.band_limited(effects.distorted(rng, played), "highpass", log_uniform(rng, 60, 400), 2)
    if rng.random() < 0.12:
        played = effects.fluttering(rng, played)
    if rng.random() < 0.08:
        played = played * effects.gate_gain(rng, played)
    return effects.coloured(rng, played, rng.uniform(0, 6), rng.uniform(-1.5, 2.5))


def strained(rng: np.random.Generator, played: np.ndarray) -> np.ndarray:
    """A loudspeaker at its limits: overdriven, too small for a voice's pitch, or guarded by a smart amplifier."""
    match rng.integers(3):
        case 0:
            return np.tanh(at_level(played) * log_uniform(rng, 0.8, 4))
        case 1:
            return effects.band_limited(played, "highpass", log_uniform(rng, 700, 2200), int(rng.integers(2, 5)))
    bass = effects.band_limited(played, "lowpass", log_uniform(rng, 300, 1500), 2)
    rest = played - bass
    return bass * effects.compressor_gain(rng, bass) + rest * effects.compressor_gain(rng, rest)


def with_virtual_bass(rng: np.random.Generator, played: np.ndarray) -> np.ndarray:
    """A small loudspeaker's processor puts harmonics in place of the bass that it cannot play."""
    corner_hz = log_uniform(rng, 110, 320)
    bass = effects.band_limited(played, "lowpass", corner_hz, int(rng.integers(2, 5)))
    unit = at_level(bass)
    harmonics = rng.random() * np.abs(unit) + rng.random() * np.tanh(unit * log_uniform(rng, 1, 10))
    harmonics = effects.band_limited(harmonics, "bandpass", corner_hz * np.array([1, rng.uniform(2.5, 7)]), 2)
    rest = effects.band_limited(played, "highpass", corner_hz * rng.uniform(0.7, 1.1), 2)
    return rest + as_loud_as(harmonics, bass, rng.uniform(-12, 4))


def through_switched_beams(rng: np.random.Generator, room: Room, played: np.ndarray) -> np.ndarray:
    """The echo behind an array that keeps picking another beam, each of which hears the room in its own way."""
    shared = room.echo_path(rng)
    beams = []
    for _ in range(rng.integers(2, 6)):
        if rng.random() < 0.5:
            path = paths.with_new_reflections(rng, shared, rng.uniform(-8, 6))
        else:
            path = diffuse_response(rng, np.full(4, rng.uniform(0.15, 0.6)), rng.uniform(0, 14))
        beams.append(at_level(paths.heard_through(played, path), rng.uniform(-5, 5)))
    held = (log_uniform(rng, 0.4, 2.5) * rng.uniform(0.3, 1.7, len(played) // 1900 + 1) * RATE_HZ).astype(int)
    chosen = rng.integers(len(beams), size=len(held))[np.searchsorted(np.cumsum(held), np.arange(len(played)))]
    fade = int(log_uniform(rng, 1, 500))
    return np.sum([x * uniform_filter1d(np.float32(1) * (chosen == n), fade) for n, x in enumerate(beams)], axis=0)


def moving(rng: np.random.Generator, echo: np.ndarray, change_db: float) -> np.ndarray:
    """The echo of a device in the hand, or beside a person who moves: near reflections come and go."""
    moved, period_s = echo.copy(), log_uniform(rng, 0.15, 3)
    for longest_ms in (0.3, 2, 12):
        lag = int(rng.integers(1, int(longest_ms * RATE_HZ / 1000) + 1))
        gain = effects.stepped_wander(rng, len(echo) - lag, period_s)
        moved[lag:] += gain * echo[:-lag] * (amplitude(change_db) / 3**0.5)
    return moved


def with_path_change(
    rng: np.random.Generator, room: Room, played: np.ndarray, echo: np.ndarray, path: np.ndarray
) -> tuple[np.ndarray, float]:
    """The echo fading to another place, other reflections or another level, and when that starts."""
    samples = len(played)
    path_change_s = rng.uniform(0.2, 0.85) * samples / RATE_HZ
    changed = [room.echo_path(rng), paths.with_new_reflections(rng, path, -4), path]
    after = convolve(played, changed[rng.integers(3)]) * amplitude(rng.uniform(-8, 8))
    return echo + ramp(samples, path_change_s, log_uniform(rng, 0.005, 1)) * (after - echo), path_change_s


def captured(rng: np.random.Generator, parts: np.ndarray) -> np.ndarray:
    """The rows, which add up to the sound at the mic, after its filters, gain control, gate and dropouts."""
    if rng.random() < 0.35:
        parts = effects.band_limited(parts, "highpass", log_uniform(rng, 50, 250), 2)
    if rng.random() < 0.2:
        parts = effects.band_limited(parts, "lowpass", rng.uniform(3400, 7600), 10)
    if rng.random() < 0.2:
        parts *= effects.compressor_gain(rng, parts.sum(axis=0))
    if rng.random() < 0.12:
        parts *= effects.gate_gain(rng, parts.sum(axis=0))
    if rng.random() < 0.15:
        parts[:, : int(rng.uniform(0, 1.1) * RATE_HZ)] = 0
    if rng.random() < 0.04:
        start = rng.integers(parts.shape[1])
        parts[:, start : start + int(log_uniform(rng, 0.01, 0.4) * RATE_HZ)] = 0
    return parts


def clipped(rng: np.random.Generator, parts: np.ndarray) -> np.ndarray:
    """Rows of echo, talker and noise after a converter that clips at 1, and perhaps a later stage's filters and gain.

    What clipping adds counts as echo or noise, whichever is louder. At a moment without echo it is the talker's.
    """
    whole = parts.sum(axis=0)
    if np.abs(whole).max() <= 1:
        return parts
    over = np.flatnonzero(np.abs(whole) > 1)
    bearer = np.argmax(parts[:, over] != 0, axis=0)
    bearer[(bearer == 0) & (np.abs(parts[2, over]) > np.abs(parts[0, over]))] = 2
    parts[bearer, over] += np.sign(whole[over]) - whole[over]
    if rng.random() < 0.5:
        is_silent = parts == 0
        parts = effects.band_limited(parts, "lowpass", rng.uniform(6500, 7900), int(rng.integers(2, 9)))
        parts = effects.band_limited(parts, "highpass", log_uniform(rng, 1, 25), 1) * ~is_silent
        parts *= amplitude(-rng.triangular(0, 0, 9)) / max(1, float(np.abs(parts.sum(axis=0)).max()))
    return parts
