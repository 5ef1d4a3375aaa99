"""What tuning gains on a made-up device: own_device.py CORPUS FOLDER [--quick].

In the new FOLDER it makes five one-minute recordings of the device, and follows docs/own-device.md to mine.safetensors.
Then it compares that with the default model on new calls of the device, whose talkers are the corpus's test split.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from unecho import _cli
from unecho._lab.scenes import dialogue, effects, paths
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, Scene, as_loud_as, at_level, convolve, ramp
from unecho._lab.scenes.scene_file import write_scenes

RIPPLE_HZ, RIPPLE_DEPTH = 120, 0.4
IMAGE_HZ, IMAGE_DEPTH = 4000, 0.3
DELAY_SAMPLES = 90 * RATE_HZ // 1000
CALLS, CALL_SAMPLES = 48, 12 * RATE_HZ
CONFIG = Path(__file__).resolve().parents[1] / "configs/own-device.toml"
SCENE_SETS = {
    "--echo mine -o data/mine-train.h5": 400,
    "--echo mine --split val -o data/mine-val.h5": 48,
    "--recipe call -o data/other-calls.h5": 150,
    "--recipe sounds --seed 1 -o data/other-sounds.h5": 150,
}


def echo_scene(rng: np.random.Generator, corpus: Corpus, path: np.ndarray, samples: int) -> Scene:
    """No recipe has its two faults: the supply's ripple modulates the sound, and a converter mirrors its spectrum."""
    voices = [corpus.draw(rng, "speech") for _ in range(samples // CALL_SAMPLES)]
    replies = [dialogue.replies(rng, corpus, voice, CALL_SAMPLES, 0, steady=False)[0] for voice in voices]
    ref = at_level(np.concatenate(replies), -24).clip(-1, 1)
    phase = 2 * np.pi * (np.arange(samples) / RATE_HZ + rng.random())
    played = ref * (1 + RIPPLE_DEPTH * np.sin(RIPPLE_HZ * phase)) * (1 + IMAGE_DEPTH * np.sin(IMAGE_HZ * phase))
    echo = at_level(convolve(np.pad(played, (DELAY_SAMPLES, 0))[:samples], path), rng.uniform(-34, -26))
    return Scene(ref, echo + effects.hiss(rng, samples, -72), echo)


def calls(rng: np.random.Generator, corpus: Corpus, path: np.ndarray, count: int) -> Iterator[Scene]:
    for _ in range(count):
        scene = echo_scene(rng, corpus, path, CALL_SAMPLES)
        talker = corpus.excerpt(rng, "speech", CALL_SAMPLES) * ramp(CALL_SAMPLES, 4, 0.01)
        near = as_loud_as(talker, scene.echo, rng.uniform(-10, 5))
        yield Scene(scene.ref, scene.mic + near, scene.echo, near)


def record(folder: Path, scenes: list[Scene]) -> None:
    folder.mkdir()
    for number, scene in enumerate(scenes, 1):
        for role, signal in (("mic", scene.mic), ("ref", scene.ref)):
            soundfile.write(folder / f"{number}_{role}.wav", signal, RATE_HZ)


def unecho(*arguments: object) -> None:
    print("$ unecho", *arguments, flush=True)
    if status := _cli.main([str(each) for each in arguments]):
        sys.exit(status)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true", help="only see that it runs: the figures mean nothing")
    args, rng = parser.parse_args(), np.random.default_rng(0)
    if args.folder.exists():
        parser.error(f"{args.folder} exists")
    root, count = args.corpus.resolve(), 2 if args.quick else CALLS
    train, val, test = (Corpus.find(root, split) for split in ("train", "val", "test"))
    args.folder.mkdir(parents=True)
    os.chdir(args.folder)

    path = paths.echo_path(rng, val, 20)
    record(Path("mine"), [echo_scene(rng, train, path, (1 if args.quick else 5) * CALL_SAMPLES) for _ in range(5)])
    record(Path("new-echo"), [echo_scene(rng, test, path, CALL_SAMPLES) for _ in range(count)])
    write_scenes(Path("new-calls.h5"), calls(rng, test, path, count), count)

    for options, scenes in SCENE_SETS.items():
        unecho("simulate", root, "--scenes", 2 if args.quick else scenes, *options.split())
    unecho("train", CONFIG, "-o", "mine.safetensors", *(["--minutes", 0.02] if args.quick else []))
    comparison = ["default", "mine.safetensors", "--against", "default", "--jobs", "1"]
    unecho("evaluate", "new-calls.h5", "--suppress", *comparison)
    unecho("evaluate", "new-echo", "--agent", *comparison)


if __name__ == "__main__":
    main()
