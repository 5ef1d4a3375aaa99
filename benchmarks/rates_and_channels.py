"""The same scenes at other sample rates, in stereo, and on two threads.

python benchmarks/rates_and_channels.py data/paper-test.h5
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

import numpy as np
import soxr

import unecho
from unecho._lab.evaluation.measures import ratio_db
from unecho._lab.scenes.scene import RATE_HZ, Scene
from unecho._lab.scenes.scene_file import SceneFile

SCENES = 20


def stream(mic: np.ndarray, ref: np.ndarray, rate_hz: int, suppress: bool) -> np.ndarray:
    canceller, chunk = unecho.EchoCanceller(rate_hz, suppress=suppress), rate_hz // 100
    outputs = [canceller.process(mic[at : at + chunk], ref[at : at + chunk]) for at in range(0, len(mic), chunk)]
    return np.concatenate(outputs)[canceller.latency_samples :]


def linear_erle_db(mic: np.ndarray, ref: np.ndarray, echo: np.ndarray, rate_hz: int) -> float:
    output = stream(mic, ref, rate_hz, suppress=False)
    return ratio_db(echo[: len(output)], (echo - mic)[: len(output)] + output)


def compare_rates(scenes: list[Scene]) -> None:
    rates_hz = (RATE_HZ, 8000, 22050, 44100, 48000)
    erle_db, cpu_s = np.zeros((2, len(rates_hz)))
    for scene in scenes:
        for column, rate_hz in enumerate(rates_hz):
            mic, ref, echo = (soxr.resample(x, RATE_HZ, rate_hz) for x in (scene.mic, scene.ref, scene.echo))
            erle_db[column] += linear_erle_db(mic, ref, echo, rate_hz) / len(scenes)
            started_s = time.process_time()
            stream(mic, ref, rate_hz, suppress=True)
            cpu_s[column] += time.process_time() - started_s
    for rate_hz, erle, cpu in zip(rates_hz, erle_db, cpu_s, strict=True):
        print(f"{rate_hz:6} Hz: linear ERLE {erle:.1f} dB, {cpu / cpu_s[0]:.2f} times the CPU time of 16 kHz")


def compare_stereo(scenes: list[Scene]) -> None:
    """The left loudspeaker plays one scene and the right another."""
    erle_db = []
    for left, right in zip(scenes[::2], scenes[1::2], strict=False):
        mic, echo, stereo = left.mic + right.echo, left.echo + right.echo, np.stack([left.ref, right.ref], axis=1)
        erle_db.append([linear_erle_db(mic, ref, echo, RATE_HZ) for ref in (stereo, stereo.mean(axis=1))])
    print("linear ERLE with a stereo reference {:.1f} dB, with its mono mix {:.1f} dB".format(*np.mean(erle_db, 0)))


def compare_threads(scenes: list[Scene]) -> None:
    wall_s = []
    for threads in (1, 2):
        started_s = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda scene: stream(scene.mic, scene.ref, RATE_HZ, suppress=True), scenes))
        wall_s.append(time.perf_counter() - started_s)
    print(f"two threads get through {wall_s[0] / wall_s[1]:.2f} times as much audio as one")


if __name__ == "__main__":
    first_scenes = list(islice(SceneFile(Path(sys.argv[1])), SCENES))
    for comparison in (compare_rates, compare_stereo, compare_threads):
        comparison(first_scenes)
