"""Scenes on a user's own device: its recorded echo, with a person and a room's noise laid over it."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from unecho._lab.scenes import dialogue, effects, noises, paths
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.recorded_echo import RecordedEcho
from unecho._lab.scenes.rooms import Room
from unecho._lab.scenes.scene import BLOCK_SAMPLES, RATE_HZ, Scene, active_rms, amplitude, as_loud_as, block_power
from unecho._lab.scenes.sounds import two_sounds
from unecho._lab.scenes.voices import two_recordings

_PERSON_SHARE, _PERSON_DB = 0.8, (-20.0, -5.0, 12.0)  # Levels are relative to the echo: lowest, usual and highest.
_SOUNDS_SHARE = 0.45  # A model that is tuned on speech alone unlearns singing, instruments and keypads.
_IN_A_ROOM_SHARE = 0.5
_NOISE_SHARE, _NOISE_DB = 0.6, (-45.0, -15.0)
_MORE_DELAY_S, _GAIN_DB = 0.1, (-15.0, 3.0)  # The same few minutes come round often, and should never be the same.
_PLAYS_DB, _ECHO_LASTS_BLOCKS = -45.0, 75  # Long enough for the delay and the reverberation together.


def own_device_scene(rng: np.random.Generator, corpus: Corpus, samples: int, echoes: Sequence[RecordedEcho]) -> Scene:
    lengths = np.array([len(each.mic) for each in echoes])
    whole = echoes[rng.choice(len(echoes), p=lengths / lengths.sum())]
    plays = block_power(whole.ref) > (amplitude(_PLAYS_DB) * active_rms(whole.ref)) ** 2
    is_heard = maximum_filter1d(plays, _ECHO_LASTS_BLOCKS, origin=_ECHO_LASTS_BLOCKS // 2, mode="constant", cval=1)
    playing_at = BLOCK_SAMPLES * int(rng.choice(np.flatnonzero(plays)))
    start = max(0, min(playing_at - int(rng.integers(samples)), len(whole.mic) - samples))

    def cut(signal: np.ndarray, earlier: int = 0) -> np.ndarray:
        part = signal[start + earlier :][:samples].astype(np.float32)
        return np.pad(part, (0, samples - len(part)))

    ref, recorded = cut(whole.ref, int(rng.uniform(0, _MORE_DELAY_S) * RATE_HZ)), cut(whole.mic)
    # Between replies the recording is the device's noise, which training must not take for echo.
    echo = recorded * cut(is_heard.repeat(BLOCK_SAMPLES))
    near, noise = np.zeros_like(echo), np.zeros_like(echo)
    if rng.random() < _PERSON_SHARE:
        onsets = BLOCK_SAMPLES * np.flatnonzero(is_heard[1:] > is_heard[:-1]) - start
        person = _person(rng, corpus, samples, [int(at) for at in onsets if 0 <= at < samples])
        near += as_loud_as(person, whole.mic, rng.triangular(*_PERSON_DB))
    if rng.random() < _NOISE_SHARE:
        noise += as_loud_as(noises.looped_room_noise(rng, corpus, samples), whole.mic, rng.uniform(*_NOISE_DB))
    mic = recorded + near + noise
    gain = np.float32(min(amplitude(rng.uniform(*_GAIN_DB)), 0.99 / (np.abs(mic).max() + 1e-9)))
    return Scene(ref, effects.quantised(mic * gain), echo * gain, near * gain)


def _person(rng: np.random.Generator, corpus: Corpus, samples: int, echo_onsets: list[int]) -> np.ndarray:
    _, recording = (two_sounds if rng.random() < _SOUNDS_SHARE else two_recordings)(rng, corpus)
    near = dialogue.turns(rng, recording, samples, echo_onsets, under_way=False)
    if rng.random() < _IN_A_ROOM_SHARE:
        return paths.heard_through(near, Room.draw(rng, corpus, 20).talker_path(rng))
    return near
