"""Calls in each kind of room: how often a voice detector hears the echo, and how a person who interrupts sounds.

python benchmarks/rooms.py CORPUS [SYSTEM...]
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from unecho._decibels import ratio_db
from unecho._lab.evaluation.listeners import VoiceDetector
from unecho._lab.evaluation.measures import pesq
from unecho._lab.evaluation.systems import find_system
from unecho._lab.scenes import effects, paths
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.rooms import diffuse_response
from unecho._lab.scenes.scene import RATE_HZ, active_rms, amplitude, at_level

CALLS, REPLIES, TURN, PAUSE = 12, 4, 4 * RATE_HZ, RATE_HZ
Rng = np.random.Generator


def beside_the_mic(rng: Rng, corpus: Corpus) -> np.ndarray:
    return paths.echo_path(rng, corpus, rng.uniform(18, 35))


def two_loudspeakers(rng: Rng, corpus: Corpus) -> np.ndarray:
    first, second = (np.resize(np.pad(beside_the_mic(rng, corpus), (0, RATE_HZ)), RATE_HZ) for _ in range(2))
    later = round(rng.uniform(0.02, 0.3) * RATE_HZ)
    return np.pad(first, (0, later)) + np.pad(second, (later, 0)) * amplitude(rng.uniform(-10, 10))


# The echo path, and the echo's level: the last one's peaks are about 6 dB over the mic's full scale.
ROOMS: dict[str, tuple[Callable[[Rng, Corpus], np.ndarray], float]] = {
    "laptop": (beside_the_mic, -26),
    "across a room": (paths.room_response, -26),
    "meeting room": (lambda rng, _: diffuse_response(rng, np.full(4, rng.uniform(0.7, 1.2)), -3), -26),
    "two loudspeakers": (two_loudspeakers, -26),
    "a mic that clips": (beside_the_mic, -8),
}


def make_call(rng: Rng, corpus: Corpus, room: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mic and reference, and the person who talks over the last reply, 6 dB under its echo."""
    draw_path, echo_db = ROOMS[room]
    replies = [effects.faded(corpus.excerpt(rng, "speech", TURN - PAUSE), 0.005, 0.02) for _ in range(REPLIES)]
    ref = np.concatenate([np.pad(at_level(reply, -22), (PAUSE, 0)) for reply in replies])
    path = np.pad(draw_path(rng, corpus), (round(rng.uniform(0.02, 0.15) * RATE_HZ), 0))
    echo = at_level(paths.heard_through(ref, path), echo_db)
    near = at_level(corpus.excerpt(rng, "speech", TURN - PAUSE), -6) * active_rms(echo)
    mic = echo + np.pad(near, (len(echo) - len(near), 0)) + effects.hiss(rng, len(echo), -74)
    return effects.quantised(mic), ref.astype(np.float32), near


def main(corpus: Corpus, names: list[str]) -> None:
    detector, echo_alone = VoiceDetector.find(), slice((REPLIES - 1) * TURN)
    for room in ROOMS:
        calls = [make_call(np.random.default_rng(seed), corpus, room) for seed in range(CALLS)]
        for name in names:
            system, rows = find_system(name, suppress=True), []
            for mic, ref, near in calls:
                output = system.run(mic, ref).samples
                quieter_db = min(60, ratio_db(mic[echo_alone], output[echo_alone]))
                rows.append(
                    (detector.count_turns(output[echo_alone]), quieter_db, pesq(near, output[-len(near) :] - near))
                )
            turns, quieter_db, quality = np.nanmean(np.array(rows, float), axis=0)
            print(
                f"{room:17} {name:10} {turns * CALLS:3.0f} self-interruptions in {CALLS * (REPLIES - 1)} replies, "
                f"echo {quieter_db:.0f} dB quieter, PESQ {quality:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main(Corpus.find(Path(sys.argv[1]), "test"), sys.argv[2:] or ["default", "large", "aec3"])
