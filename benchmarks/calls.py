"""What each way of calling costs, as a ratio to WebRTC AEC3 on the same audio in the same run. Use an idle machine.

python benchmarks/calls.py [MODEL] [--instructions avx2]
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import pywebrtc_audio
import soundfile
import soxr

import unecho
from unecho._runtime.stream import canceller as stream
from unecho._runtime.stream.engine import Engine, instruction_sets

SECONDS, ROUNDS, MANY = 8, 5, 32
Step = Callable[[Any, Any], object]


class Way(NamedTuple):
    mic_hz: int = 16_000
    ref_hz: int = 16_000
    floats: bool = False
    echo_gain: float = 0.5
    plays: bool = True
    cancellers: int = 1
    reverberation_s: float = 0.026


WAYS = {
    "float32 through process": Way(floats=True),
    "int16 bytes through playback and capture": Way(),
    "a 24 kHz reference": Way(ref_hz=24_000),
    "the same with headphones": Way(ref_hz=24_000, echo_gain=0),
    "nothing plays": Way(echo_gain=0, plays=False),
    "48 kHz": Way(48_000, 48_000),
    "48 kHz with a 24 kHz reference": Way(48_000, 24_000),
    f"{MANY} calls on one core": Way(cancellers=MANY),
    "a room that rings for a second": Way(reverberation_s=1),
}


def audio_for(way: Way) -> list[tuple[Any, Any]]:
    """The demo's voices in double talk, in chunks of 10 ms."""
    far, near = (
        np.resize(soundfile.read(resources.files("unecho") / f"_demo/{name}.ogg")[0], SECONDS * 16_000)
        for name in ("far", "near_interruption")
    )
    decay = np.geomspace(1, 1e-3, round(way.reverberation_s * 16_000))
    room = np.pad(np.random.default_rng(0).standard_normal(len(decay)) * decay / np.linalg.norm(decay), (800, 0))
    mic = 0.3 * near + way.echo_gain * np.convolve(far, room)[: len(far)]
    sides = []
    for signal, rate_hz in ((mic, way.mic_hz), (far * way.plays, way.ref_hz)):
        rows = soxr.resample(signal, 16_000, rate_hz).astype(np.float32).reshape(100 * SECONDS, -1)
        sides.append(rows if way.floats else [(row * 2**15).astype(np.int16).tobytes() for row in rows])
    return list(zip(*sides, strict=True))


def unecho_step(model: str, way: Way) -> Step:
    canceller = unecho.EchoCanceller(way.mic_hz, model, ref_sample_rate=way.ref_hz)
    if way.floats:
        return canceller.process
    return lambda mic, ref: (way.plays and canceller.playback(ref), canceller.capture(mic))


def aec3_step(way: Way) -> Step:
    """It takes one rate, so soxr converts the reference at its lowest quality."""
    canceller, size = pywebrtc_audio.EchoCanceller(sample_rate=way.mic_hz), 2 * way.mic_hz // 100
    resampler, converted = soxr.ResampleStream(way.ref_hz, way.mic_hz, 1, "int16", "LQ"), bytearray(10 * size)

    def step(mic: bytes, ref: bytes) -> bytes:
        if way.ref_hz != way.mic_hz:
            converted.extend(resampler.resample_chunk(np.frombuffer(ref, np.int16)).tobytes())
            ref, converted[:size] = bytes(converted[:size]), b""
        return canceller.process(np.frombuffer(mic, np.int16), np.frombuffer(ref, np.int16)).tobytes()

    return canceller.process if way.floats else step


def chunk_times_s(make: Callable[[Way], Step], way: Way, audio: list[tuple[Any, Any]]) -> np.ndarray:
    steps, ticks = [make(way) for _ in range(way.cancellers)], []
    for pair in audio[: 300 if way.cancellers > 1 else None]:
        ticks.append(time.thread_time())
        for step in steps:
            step(*pair)
    return np.diff([*ticks, time.thread_time()])


def gain_from_two_threads(make: Callable[[Way], Step]) -> float:
    def feed(step: Step) -> None:
        for pair in audio * 3:
            step(*pair)

    audio, best_s = audio_for(Way()), {}
    for threads in (1, 2) * ROUNDS:
        steps, started_s = [make(Way()) for _ in range(threads)], time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(feed, steps))
        best_s[threads] = min(best_s.get(threads, np.inf), time.perf_counter() - started_s)
    return 2 * best_s[1] / best_s[2]


def megabytes_for_one_more(make: Callable[[Way], Step]) -> float:
    """Resident memory, on Linux. It needs a new process, whose heap has no holes to fill."""
    audio, steps, pages = audio_for(Way())[:200], [], []
    for _ in range(17):
        steps.append(make(Way()))
        for pair in audio:
            steps[-1](*pair)
        with open("/proc/self/statm") as file:
            pages.append(int(file.read().split()[1]))
    return np.diff(pages).mean() * os.sysconf("SC_PAGE_SIZE") / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", nargs="?", default="default")
    sets = instruction_sets()
    parser.add_argument("--instructions", choices=sets, default=sets[0], help="unecho's; AEC3 uses AVX2 at most")
    parser.add_argument("--memory", choices=("unecho", "AEC3"), help="print only that one's memory")
    args = parser.parse_args()
    stream.Engine = partial(Engine, instruction_set=args.instructions)
    makers = {"unecho": partial(unecho_step, args.model), "AEC3": aec3_step}
    if args.memory:
        print(f"{args.memory}: {megabytes_for_one_more(makers[args.memory]):.2f} MB for each further canceller")
        return
    print(f"with {args.instructions}")
    for name, way in WAYS.items():
        audio = audio_for(way)
        rounds = [[chunk_times_s(make, way, audio) for make in makers.values()] for _ in range(ROUNDS)]
        own, peer = np.min(rounds, axis=0)  # Each chunk's best round leaves out the machine's noise.
        print(
            f"{name:42} CPU time {own.sum() / peer.sum():.2f}, slowest chunk {own.max() / peer.max():.2f}", flush=True
        )
    print(
        f"two threads get through {gain_from_two_threads(makers['unecho']):.2f} times as much audio as one", flush=True
    )
    for name in makers if sys.platform == "linux" else ():
        subprocess.run([sys.executable, *sys.argv, "--memory", name], check=True)


if __name__ == "__main__":
    main()
