"""Calls on a device that processes its sound, in a quiet room, where what the filter leaves is most like a talker."""

import numpy as np

from unecho._lab.scenes import dialogue, effects, hardware, paths
from unecho._lab.scenes.buffering import Buffering
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.rooms import Room
from unecho._lab.scenes.scene import Scene, amplitude, at_level, log_uniform
from unecho._lab.scenes.voices import two_recordings

_BEAMS_SHARE, _BASS_BESIDE_BEAMS_SHARE = 0.55, 0.15
_TALKER_SHARE = 0.45


def processed_scene(rng: np.random.Generator, corpus: Corpus, samples: int) -> Scene:
    """Virtual bass after the reference, an array that switches beams, or both."""
    far_recording, near_recording = two_recordings(rng, corpus)
    ref, starts = dialogue.replies(rng, corpus, far_recording, samples, 0, steady=rng.random() < 0.5)
    buffering, room = Buffering.draw(rng, starts, samples), Room.draw(rng, corpus, rng.uniform(10, 35))
    played, has_beams = at_level(buffering.played(ref)), rng.random() < _BEAMS_SHARE
    if not has_beams or rng.random() < _BASS_BESIDE_BEAMS_SHARE:
        played = at_level(hardware.with_virtual_bass(rng, played))
    if rng.random() < 0.5:
        drive = log_uniform(rng, 0.05, 0.5)
        played = np.tanh(played * drive) / drive
    if has_beams:
        echo = at_level(hardware.through_switched_beams(rng, room, played))
    else:
        echo = at_level(paths.heard_through(played, room.echo_path(rng)))
    near = np.zeros_like(echo)
    if rng.random() < _TALKER_SHARE:
        onsets = [buffering.heard_at(start) for start in starts]
        near = at_level(dialogue.turns(rng, near_recording, samples, onsets, False), rng.uniform(-12, 5))
    mic = echo + near + effects.hiss(rng, samples, -rng.uniform(30, 60))
    mic_gain, ref_gain = (amplitude(-rng.uniform(1, 25)) / (float(np.abs(x).max()) + 1e-9) for x in (mic, ref))
    return Scene(effects.quantised(ref * ref_gain), effects.quantised(mic * mic_gain), echo * mic_gain, near * mic_gain)
