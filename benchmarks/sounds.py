"""How much of a sound at the mic is lost: of those that a person makes, and with background "keep" of the room's.

python benchmarks/sounds.py CORPUS [SYSTEM...]
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.signal import stft

import unecho
from unecho._lab.evaluation.systems import find_system
from unecho._lab.scenes import effects, hardware, paths, sounds
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, as_loud_as, at_level

CALLS, BEFORE, SOUND = 8, 4 * RATE_HZ, 6 * RATE_HZ
PERSON = ("speech", "voices", "instruments", "whispering", "whistling", "drumming", "clapping", "keypad")
ROOM = ("noise", "music")
PLACES = ("over the echo", "after it", "over faint bleed")
MOMENT_FRAMES = 6  # 0.1 s
Canceller = Callable[[np.ndarray, np.ndarray], np.ndarray]


def make_call(rng: np.random.Generator, corpus: Corpus, kind: str, place: str) -> tuple[np.ndarray, ...]:
    """Mic, reference, and the sound. It is within 5 dB of the echo, or 25 to 40 dB over what headphones leak."""
    is_bleed = place == "over faint bleed"
    ref = at_level(corpus.excerpt(rng, "music" if is_bleed else "speech", BEFORE + SOUND), -22)
    if place == "after it":
        ref[BEFORE - RATE_HZ // 2 :] = 0
    played = ref if is_bleed else as_loud_as(hardware.loudspeaker(rng, ref), ref)
    far_room = effects.hiss(rng, len(ref), -52)
    ref, played = ref + far_room, played + far_room
    path = np.pad(paths.echo_path(rng, corpus, rng.uniform(15, 35)), (round(rng.uniform(0.02, 0.15) * RATE_HZ), 0))
    echo = at_level(paths.heard_through(played, path), -26 - is_bleed * rng.uniform(25, 40))
    made = corpus.excerpt(rng, kind, SOUND) if corpus.has(kind) else sounds.sound(rng, corpus, kind, SOUND)
    near = np.pad(at_level(made, -26 + (not is_bleed) * rng.uniform(-5, 5)), (BEFORE, 0))
    return echo + near + effects.hiss(rng, len(ref), -80 if is_bleed else -66), ref, near


def lost_share(near: np.ndarray, output: np.ndarray) -> float:
    """Of the moments within 20 dB of the sound's loudest, those in which its own bins fall by 10 dB or more."""
    wanted, given = (np.abs(stft(x, nperseg=512)[2].T) ** 2 for x in (near, output))
    moments = np.arange(0, len(wanted), MOMENT_FRAMES)
    whole, kept = (np.add.reduceat(x.sum(axis=1), moments) for x in (wanted, np.minimum(wanted, given)))
    return float(np.mean((10 * kept < whole)[100 * whole > whole.max()]))


def canceller(name: str, keeps_room: bool) -> Canceller:
    if name in ("aec3", "speex"):
        return lambda mic, ref: find_system(name, suppress=True).run(mic, ref).samples

    def run(mic: np.ndarray, ref: np.ndarray) -> np.ndarray:
        stream = unecho.EchoCanceller(RATE_HZ, name, background="keep" if keeps_room else "auto")
        return np.roll(stream.process(mic, ref), -stream.latency_samples)

    return run


def main(corpus: Corpus, names: list[str]) -> None:
    print(f"% lost {' / '.join(PLACES)}")
    for kind in PERSON + ROOM:
        calls = [[make_call(np.random.default_rng(n), corpus, kind, place) for n in range(CALLS)] for place in PLACES]
        for name in names:
            run = canceller(name, kind in ROOM)
            lost = [np.mean([lost_share(near, run(mic, ref)) for mic, ref, near in each]) for each in calls]
            print(f"{kind:12} {name:10} {' / '.join(f'{100 * share:.1f}' for share in lost)}", flush=True)


if __name__ == "__main__":
    main(Corpus.find(Path(sys.argv[1]), "test"), sys.argv[2:] or ["default", "aec3"])
