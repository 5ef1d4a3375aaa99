"""A short call: a bot talks, a person talks over it, the device is moved, and the person has the last word."""

from dataclasses import dataclass
from importlib import resources

import numpy as np

from unecho._files import read_audio

SAMPLE_RATE_HZ = 16_000
DELAY_MS = 80  # a sound card's buffers

_DOUBLE_TALK_START_S = 4.5
_PATH_CHANGE_S = 10.0
_PAUSE_S = 0.5
_ECHO_RMS = _VOICE_RMS = 0.06  # equally loud, and well short of clipping
NOISE_DB = 40  # under the echo: a quiet room
_REVERBERATION_S = 0.2  # to decay by 60 dB: a furnished room
_REVERBERATION_GAIN = 0.3  # -10 dB: a device's own loudspeaker is close to its mic
_MOVE_S = 0.1


@dataclass(frozen=True)
class Scene:
    """The signals, and the stretches of them that are worth a figure."""

    mic: np.ndarray
    ref: np.ndarray
    near: np.ndarray
    echo_only: slice
    double_talk: slice
    after_path_change: slice


def make_scene() -> Scene:
    """The same scene every time."""
    random = np.random.default_rng(0)
    far, interruption, reply = (_voice(name) for name in ("far", "near_interruption", "near_reply"))
    reply_start = len(far) + _samples(_PAUSE_S)
    length = reply_start + len(reply) + _samples(_PAUSE_S)
    double_talk = slice(_samples(_DOUBLE_TALK_START_S), _samples(_DOUBLE_TALK_START_S) + len(interruption))

    ref, near = np.pad(far, (0, length - len(far))), np.zeros(length)
    near[double_talk] = interruption
    near[reply_start : reply_start + len(reply)] = reply
    moved = np.clip((np.arange(length) - _samples(_PATH_CHANGE_S)) / _samples(_MOVE_S), 0, 1)
    echo = (1 - moved) * _convolve(ref, _echo_path(random)) + moved * _convolve(ref, _echo_path(random))
    echo *= _ECHO_RMS / np.std(echo[: len(far)])
    mic = echo + near + _ECHO_RMS * 10 ** (-NOISE_DB / 20) * random.standard_normal(length)
    return Scene(
        mic.astype(np.float32),
        ref.astype(np.float32),
        near.astype(np.float32),
        echo_only=slice(0, double_talk.start),
        double_talk=double_talk,
        after_path_change=slice(_samples(_PATH_CHANGE_S), len(far)),
    )


def _samples(duration_s: float) -> int:
    return round(duration_s * SAMPLE_RATE_HZ)


def _voice(name: str) -> np.ndarray:
    with resources.as_file(resources.files("unecho._demo") / f"{name}.ogg") as path:
        voice = read_audio(path)[0][:, 0]
    return voice * _VOICE_RMS / np.std(voice)


def _echo_path(random: np.random.Generator) -> np.ndarray:
    """The delay, the direct sound, and reverberation as exponentially decaying noise."""
    decay_db = np.linspace(0, -60, _samples(_REVERBERATION_S))
    path = random.standard_normal(len(decay_db)) * 10 ** (decay_db / 20)
    path *= _REVERBERATION_GAIN / np.linalg.norm(path)
    path[0] = 1
    return np.pad(path, (_samples(DELAY_MS / 1000), 0))


def _convolve(signal: np.ndarray, path: np.ndarray) -> np.ndarray:
    size = 1 << (len(signal) + len(path)).bit_length()
    return np.fft.irfft(np.fft.rfft(signal, size) * np.fft.rfft(path, size))[: len(signal)]
