"""Recordings drawn at random: how often `cancel` loses the person, and how often it keeps the echo.

python benchmarks/voice_or_echo.py CORPUS [DRAWS]
"""

import logging
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

import unecho
from unecho._lab.scenes import paths
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, amplitude

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_recordings import draw

LOST_DB, KEPT_DB = 3, 10
_DIRECT_SAMPLES = paths.LEAD_SAMPLES + 3 * RATE_HZ // 1000


class CorpusSounds:
    """Real talkers, measured rooms and measured loudspeakers. One time in six the other side is music."""

    def __init__(self, corpus: Corpus) -> None:
        self._corpus = corpus

    def talker(self, rng: np.random.Generator, is_person: bool) -> np.ndarray:
        return self._corpus.excerpt(rng, "speech" if is_person or rng.random() < 5 / 6 else "music", 6 * RATE_HZ)

    def room(self, rng: np.random.Generator) -> Callable[[np.ndarray, float], np.ndarray]:
        responses = self._corpus.draw_from_one_group(rng, "rooms", 4)

        def heard(sound: np.ndarray, direct_db: float) -> np.ndarray:
            direct, rest = np.split(paths.from_onset(responses.pop()), [_DIRECT_SAMPLES])
            rest = np.roll(rest, rng.integers(32))  # Of some rooms there is only one response.
            path = np.append(direct * amplitude(direct_db) / np.linalg.norm(direct), rest / np.linalg.norm(rest))
            return paths.heard_through(sound, path / np.linalg.norm(path))

        return heard

    def loudspeaker(self, rng: np.random.Generator, sound: np.ndarray) -> np.ndarray:
        played = paths.heard_through(sound, paths.from_loudspeaker(rng, self._corpus, np.ones(1)))
        return played * sound.std() / (played.std() + 1e-20)


def main(sounds: CorpusSounds, draws: int) -> None:
    logging.getLogger("unecho").setLevel(logging.ERROR)
    tallies: dict[str, Counter[str]] = {"all": Counter()}
    for seed in range(draws):
        each = draw(seed, sounds)
        output = unecho.cancel(each.mic, each.ref, RATE_HZ)
        counts = Counter[str]()
        if (lost_db := each.lost_db(output)) is not None:
            counts.update(people=1, lost=int(lost_db > LOST_DB), erased=int(lost_db > 20))
        if (quieter_db := each.echo_quieter_db(output)) is not None:
            counts.update(echoes=1, kept=int(quieter_db < KEPT_DB))
        for name in ("all", f"echo: {each.echo_route}", f"voice: {each.voice_route}"):
            tallies.setdefault(name, Counter()).update(counts)
    for name, tally in sorted(tallies.items()):
        print(
            f"{name:22} person lost in {tally['lost']:3} of {tally['people']:3} ({tally['erased']:3} by over 20 dB), "
            f"echo kept in {tally['kept']:3} of {tally['echoes']:3}"
        )


if __name__ == "__main__":
    main(CorpusSounds(Corpus.find(Path(sys.argv[1]), "test")), int(sys.argv[2]) if sys.argv[2:] else 300)
