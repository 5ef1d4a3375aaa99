"""The same scenes at other sample rates and in stereo, and a room that rings above 8 kHz.

python benchmarks/rates_and_channels.py data/paper-test.h5
"""

import sys
from itertools import islice
from pathlib import Path

import numpy as np
import soxr
from scipy.signal import fftconvolve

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


def compare_bands(rate_hz: int = 48000, reverberation_s: float = 0.5) -> None:
    """Bursts of pink noise stand in for full-band speech. Scored: the last 4 of 10 s."""
    rng, samples = np.random.default_rng(0), 10 * rate_hz
    frequency_hz = np.fft.rfftfreq(samples, 1 / rate_hz)
    pink = np.fft.irfft(np.fft.rfft(rng.standard_normal(samples)) / np.sqrt(frequency_hz + 100))
    ref = (pink * np.repeat(rng.random(80), samples // 80) * 0.1 / pink.std()).astype(np.float32)
    decay = np.geomspace(1, 1e-3, round(reverberation_s * rate_hz))
    path = np.pad(rng.standard_normal(len(decay)) * decay / np.linalg.norm(decay), (rate_hz // 20, 0))
    path[rate_hz // 20] += 1
    mic = fftconvolve(ref, 0.3 * path)[:samples].astype(np.float32)
    scored = slice(round(5.9 * rate_hz), round(9.9 * rate_hz))
    before, after = (np.abs(np.fft.rfft(x[scored] * np.hanning(4 * rate_hz))) for x in (mic, stream(mic, ref, rate_hz)))
    for low_hz, high_hz in ((0, 8000), (8000, 16000), (16000, 24000)):
        band = slice(4 * low_hz, 4 * high_hz)
        print(f"a room at {low_hz} to {high_hz} Hz: linear ERLE {ratio_db(before[band], after[band]):.1f} dB")


if __name__ == "__main__":
    first_scenes = list(islice(SceneFile(Path(sys.argv[1])), SCENES))
    for comparison in (compare_rates, compare_stereo):
        comparison(first_scenes)
    compare_bands()
