"""Noticing that a recording has another sample rate than it declares."""

from dataclasses import dataclass, replace

import numpy as np

from unecho._runtime.feed import Feed, Recording
from unecho._runtime.recording.search import find_tracks
from unecho._runtime.recording.sketch import sketch_of

EXCERPT_S = 20
_RATE_HZ = 4000
_USUAL_RATES_HZ = (48_000, 44_100, 16_000, 24_000, 8_000, 32_000, 22_050, 96_000, 88_200)
_LEAST_SOUND = 1e-4  # -80 dB: three steps of 16-bit audio


def has_sound(block: np.ndarray) -> bool:
    return bool(len(block)) and bool(np.abs(block).max() > _LEAST_SOUND)


@dataclass(frozen=True)
class WrongRate:
    """The two match if the reference has this rate, or else if the mic has that one. One of them may be unusual."""

    ref_rate_hz: int | None
    mic_rate_hz: int | None


def find_wrong_rate(mic: Recording, ref: Recording) -> WrongRate | None:
    """Tries the usual rates on the first sound of each."""
    mic_rate_hz, ref_rate_hz = mic.sample_rate_hz, ref.sample_rate_hz
    speeds: dict[float, WrongRate] = {}
    for rate_hz in _USUAL_RATES_HZ:
        speeds[rate_hz / ref_rate_hz] = WrongRate(rate_hz, None)
    for rate_hz in _USUAL_RATES_HZ:
        speed = mic_rate_hz / rate_hz
        speeds[speed] = replace(speeds.get(speed, WrongRate(None, None)), mic_rate_hz=rate_hz)
    heard, played = _first_sound(mic, _RATE_HZ, 3 * EXCERPT_S), _first_sound(ref, 3 * _RATE_HZ, EXCERPT_S)
    for speed, wrong_rate in speeds.items():
        if speed != 1 and 1 / 3 <= speed <= 3:
            faster = Recording.of_array(played, round(3 * _RATE_HZ * speed))
            if _matches_anywhere(Recording.of_array(heard, _RATE_HZ), faster):
                return wrong_rate
    return None


def _matches_anywhere(mic: Recording, ref: Recording) -> bool:
    """A quick search, which misses faint echoes."""
    with sketch_of(mic) as heard, sketch_of(ref) as played:
        return bool(heard.length and played.length and find_tracks(heard, played, is_thorough=False))


def _first_sound(recording: Recording, rate_hz: int, duration_s: int) -> np.ndarray:
    feed = Feed(recording, rate_hz, "MQ")
    while len(first := feed.take(rate_hz)) and not has_sound(first):
        pass
    return np.concatenate([first, feed.take((duration_s - 1) * rate_hz)])
