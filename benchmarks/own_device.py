"""A made-up device, to measure what tuning gains: own_device.py CORPUS.

It writes mine/, five one-minute recordings to follow docs/own-device.md with, and new calls on the same device, with
talkers from the corpus's test split: new-calls.h5 with a person, and new-echo/ without. Then:

    unecho evaluate new-calls.h5 default mine.safetensors --suppress --against default
    unecho evaluate new-echo/ default mine.safetensors --agent --against default
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from unecho._lab.scenes import dialogue, effects, paths
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, Scene, as_loud_as, at_level, convolve, ramp
from unecho._lab.scenes.scene_file import write_scenes

RIPPLE_HZ, RIPPLE_DEPTH = 120, 0.4
IMAGE_HZ, IMAGE_DEPTH = 4000, 0.3
DELAY_SAMPLES = 90 * RATE_HZ // 1000
CALLS, CALL_SAMPLES = 24, 12 * RATE_HZ


def echo_scene(rng: np.random.Generator, corpus: Corpus, path: np.ndarray, samples: int) -> Scene:
    """No recipe has its two faults: the supply's ripple modulates the sound, and a converter mirrors its spectrum."""
    voices = [corpus.draw(rng, "speech") for _ in range(samples // CALL_SAMPLES)]
    replies = [dialogue.replies(rng, corpus, voice, CALL_SAMPLES, 0, steady=False)[0] for voice in voices]
    ref = at_level(np.concatenate(replies), -24).clip(-1, 1)
    phase = 2 * np.pi * (np.arange(samples) / RATE_HZ + rng.random())
    played = ref * (1 + RIPPLE_DEPTH * np.sin(RIPPLE_HZ * phase)) * (1 + IMAGE_DEPTH * np.sin(IMAGE_HZ * phase))
    echo = at_level(convolve(np.pad(played, (DELAY_SAMPLES, 0))[:samples], path), rng.uniform(-34, -26))
    return Scene(ref, echo + effects.hiss(rng, samples, -72), echo)


def calls(rng: np.random.Generator, corpus: Corpus, path: np.ndarray) -> Iterator[Scene]:
    for _ in range(CALLS):
        scene = echo_scene(rng, corpus, path, CALL_SAMPLES)
        talker = corpus.excerpt(rng, "speech", CALL_SAMPLES) * ramp(CALL_SAMPLES, 4, 0.01)
        near = as_loud_as(talker, scene.echo, rng.uniform(-10, 5))
        yield Scene(scene.ref, scene.mic + near, scene.echo, near)


def record(folder: Path, scenes: list[Scene]) -> None:
    folder.mkdir()
    for number, scene in enumerate(scenes, 1):
        for role, signal in (("mic", scene.mic), ("ref", scene.ref)):
            soundfile.write(folder / f"{number}_{role}.wav", signal, RATE_HZ)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    root, rng = parser.parse_args().corpus, np.random.default_rng(0)
    train, val, test = (Corpus.find(root, split) for split in ("train", "val", "test"))
    path = paths.echo_path(rng, val, 20)
    record(Path("mine"), [echo_scene(rng, train, path, 5 * CALL_SAMPLES) for _ in range(5)])
    record(Path("new-echo"), [echo_scene(rng, test, path, CALL_SAMPLES) for _ in range(CALLS)])
    write_scenes(Path("new-calls.h5"), calls(rng, test, path), CALLS)


if __name__ == "__main__":
    main()
