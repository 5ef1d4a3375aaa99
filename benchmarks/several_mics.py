"""Calls that a ring of four mics hears: the first mic alone beside all of them combined, and what that costs.

python benchmarks/several_mics.py CORPUS [SPLIT [MODEL]]
"""

import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyroomacoustics
from scipy.signal import fftconvolve

import unecho
from unecho._decibels import ratio_db
from unecho._lab.evaluation.listeners import VoiceDetector
from unecho._lab.evaluation.measures import pesq
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, active_rms, amplitude, at_level

ROOMS, MICS, RADIUS_M = 6, 4, 0.035
SAMPLES, TALK = 11 * RATE_HZ, slice(7 * RATE_HZ, round(10.5 * RATE_HZ))
LOUDSPEAKER, NOISE, ELSEWHERE, *WALK = range(6)
Rng = np.random.Generator


@dataclass(frozen=True)
class Situation:
    played: str = "speech"
    sound: str = "speech"
    near_db: float = -15
    """Beside the echo, as is `noise_db`."""
    noise_db: float = -27
    places: tuple[int, ...] = (WALK[0],)
    gains: tuple[float, ...] = (1, 1, 1, 1)


SITUATIONS = {
    "music plays": Situation("music", near_db=-20, noise_db=-45),
    "a noisy room": Situation(noise_db=-20),
    "a quiet room": Situation(near_db=-10, noise_db=-40),
    "the person walks": Situation(places=tuple(WALK)),
    "two people": Situation(places=(WALK[0],) * 8 + (ELSEWHERE,) * 8),
    "singing and laughter": Situation(sound="voices"),
    "an instrument": Situation(sound="instruments"),
    "two mics": Situation(gains=(1, 0, 1, 0)),
    "gains 20 dB apart": Situation(gains=(0.1, 1, 0.3, 1)),
    "the first is dead": Situation(gains=(0, 1, 1, 1)),
}


def responses(rng: Rng) -> list[np.ndarray]:
    """For each place, (samples, mics). The device's loudspeaker is 8 cm under its mics, and a walk is 1 m long."""
    size = rng.uniform((4, 4, 2.5), (7, 6, 3))
    absorption = pyroomacoustics.inverse_sabine(rng.uniform(0.3, 0.6), size)[0]
    room = pyroomacoustics.ShoeBox(size, RATE_HZ, materials=pyroomacoustics.Material(absorption), max_order=25)
    device, angles = np.append(rng.uniform(0.5, 1, 2), 0.8), 2 * np.pi * np.arange(MICS) / MICS
    room.add_microphone_array(device[:, None] + RADIUS_M * np.stack([np.cos(angles), np.sin(angles), 0 * angles]))
    noise, elsewhere, start = rng.uniform((0.5, 2, 1), (2.8, 3.5, 1.7), (3, 3))
    for place in (device - (0.02, 0, 0.08), noise, elsewhere, *np.linspace(start, np.add(start, (1, 0, 0)), len(WALK))):
        room.add_source(place)
    room.compute_rir()
    return [
        np.stack([np.pad(path, (0, RATE_HZ))[: RATE_HZ // 2] for path in paths], axis=1)
        for paths in zip(*room.rir, strict=True)
    ]


def make_call(rng: Rng, corpus: Corpus, paths: list[np.ndarray], situation: Situation) -> tuple[np.ndarray, ...]:
    """The mics, the reference, the person at the first mic that works, and that mic."""

    def heard(sound: np.ndarray, places: tuple[int, ...], db: float) -> np.ndarray:
        route = np.interp(np.arange(SAMPLES), (TALK.start, TALK.stop), (0, len(places) - 1))
        shares = {place: np.interp(route, range(len(places)), np.equal(places, place)) for place in places}
        at_mics = sum(fftconvolve((sound * share)[:, None], paths[place], axes=0) for place, share in shares.items())
        return at_mics[:SAMPLES] * amplitude(db - 22) / active_rms(at_mics[:, 0])

    ref, sound = at_level(corpus.excerpt(rng, situation.played, SAMPLES), -22), np.zeros(SAMPLES)
    ref[: RATE_HZ // 2] = 0
    sound[TALK] = corpus.excerpt(rng, situation.sound, TALK.stop - TALK.start)
    near = heard(sound, situation.places, situation.near_db) * situation.gains
    mic = heard(np.roll(np.tanh(3 * ref), RATE_HZ // 20), (LOUDSPEAKER,), 0)
    mic += heard(corpus.excerpt(rng, "noise", SAMPLES), (NOISE,), situation.noise_db)
    mic = (mic * situation.gains + near + 3e-5 * rng.standard_normal(mic.shape)).astype(np.float32)
    first = np.flatnonzero(situation.gains)[0]
    return mic, ref.astype(np.float32), near[:, first], mic[:, first]


def stream(mic: np.ndarray, ref: np.ndarray, model: str, combine_mics: bool = True) -> np.ndarray:
    canceller = unecho.EchoCanceller(RATE_HZ, model, combine_mics=combine_mics)
    return canceller.process(mic, ref)[canceller.latency_samples :]


def compare_cpu(mic: np.ndarray, ref: np.ndarray, model: str) -> None:
    """The least of several turns, since a busy machine only adds."""
    times_s: list[float] = []
    for combine_mics in (True, False) * 7:
        start_s = time.process_time()
        stream(mic, ref, model, combine_mics)
        times_s.append(time.process_time() - start_s)
    print(f"{MICS} mics combined take {min(times_s[::2]) / min(times_s[1::2]):.2f} of the CPU time of {MICS} apart")


def main(root: str, split: str = "test", model: str = "default") -> None:
    corpus, detector = Corpus.find(Path(root), split), VoiceDetector.find()
    rooms = [responses(np.random.default_rng(seed)) for seed in range(ROOMS)]
    for name, situation in SITUATIONS.items():
        rows = []
        for seed, paths in enumerate(rooms):
            mic, ref, near, first = make_call(np.random.default_rng(seed), corpus, paths, situation)
            for output in (stream(first, ref, model), stream(mic, ref, model)):
                error = output[TALK] - near[TALK]
                quality = pesq(near[TALK], error) if situation.sound == "speech" else None
                rows.append((quality, ratio_db(near[TALK], error), ROOMS * detector.count_turns(output[: TALK.start])))
        quality, fidelity_db, stops = np.array(rows, float).reshape(ROOMS, 2, -1).mean(axis=0).T
        print(f"{name:21} PESQ {quality.round(2)}, person over error {fidelity_db.round(1)} dB, stops {stops}")
    compare_cpu(*make_call(np.random.default_rng(0), corpus, rooms[0], Situation())[:2], model)


if __name__ == "__main__":
    main(*sys.argv[1:])
