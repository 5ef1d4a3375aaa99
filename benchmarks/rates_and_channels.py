"""The same scenes at other sample rates, and in stereo.

python benchmarks/rates_and_channels.py data/paper-test.h5
"""

import sys
from itertools import islice
from pathlib import Path

import numpy as np
import soxr

import unecho
from unecho._lab.evaluation.measures import ratio_db
from unecho._lab.scenes.scene import RATE_HZ, Scene
from unecho._lab.scenes.scene_file import SceneFile

SCENES = 20


def stream(mic: np.ndarray, ref: np.ndarray, rate_hz: int) -> np.ndarray:
    canceller, chunk = unecho.EchoCanceller(rate_hz, suppress=False), rate_hz // 100
    outputs = [canceller.process(mic[at : at + chunk], ref[at : at + chunk]) for at in range(0, len(mic), chunk)]
    return np.concatenate(outputs)[canceller.latency_samples :]


def linear_erle_db(mic: np.ndarray, ref: np.ndarray, echo: np.ndarray, rate_hz: int) -> float:
    output = stream(mic, ref, rate_hz)
    return ratio_db(echo[: len(output)], (echo - mic)[: len(output)] + output)


def compare_rates(scenes: list[Scene]) -> None:
    rates_hz = (RATE_HZ, 8000, 22050, 44100, 48000)
    for rate_hz in rates_hz:
        resampled = [[soxr.resample(x, RATE_HZ, rate_hz) for x in (s.mic, s.ref, s.echo)] for s in scenes]
        erle_db = np.mean([linear_erle_db(mic, ref, echo, rate_hz) for mic, ref, echo in resampled])
        print(f"{rate_hz:6} Hz: linear ERLE {erle_db:.1f} dB")


def compare_stereo(scenes: list[Scene]) -> None:
    """The left loudspeaker plays one scene and the right another."""
    erle_db = []
    for left, right in zip(scenes[::2], scenes[1::2], strict=False):
        mic, echo, stereo = left.mic + right.echo, left.echo + right.echo, np.stack([left.ref, right.ref], axis=1)
        erle_db.append([linear_erle_db(mic, ref, echo, RATE_HZ) for ref in (stereo, stereo.mean(axis=1))])
    print("linear ERLE with a stereo reference {:.1f} dB, with its mono mix {:.1f} dB".format(*np.mean(erle_db, 0)))


if __name__ == "__main__":
    first_scenes = list(islice(SceneFile(Path(sys.argv[1])), SCENES))
    for comparison in (compare_rates, compare_stereo):
        comparison(first_scenes)
