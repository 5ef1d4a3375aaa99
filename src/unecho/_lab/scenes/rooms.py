"""Where loudspeakers and talker are: beside the mic, or across a room that rings."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from unecho._lab.scenes import paths
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, amplitude, log_uniform

_WHOLE_ROOM_SHARE, _MEASURED_SHARE, _SECOND_LOUDSPEAKER_SHARE = 0.42, 0.5, 0.14
_BAND_CENTRES_HZ = np.array([125, 500, 2000, 8000])


@dataclass(frozen=True)
class Room:
    """With `responses` it is a measured room, with `reverberation_s` a simulated one, and else a device's own."""

    corpus: Corpus
    clarity_db: float
    responses: list[np.ndarray] | None = None
    reverberation_s: np.ndarray | None = None
    """For 60 dB, by band."""

    @classmethod
    def draw(cls, rng: np.random.Generator, corpus: Corpus, clarity_db: float) -> "Room":
        """`clarity_db` is that of a loudspeaker beside the mic, if that is where it is."""
        if rng.random() >= _WHOLE_ROOM_SHARE:
            return cls(corpus, clarity_db)
        if corpus.has("rooms") and rng.random() < _MEASURED_SHARE:
            return cls(corpus, clarity_db, responses=corpus.draw_from_one_group(rng, "rooms", 4))
        tilt = (_BAND_CENTRES_HZ / 500) ** -rng.uniform(0, 0.25)  # Walls and air take more of the treble.
        return cls(corpus, clarity_db, reverberation_s=rng.uniform(0.2, 1.5) * tilt.clip(max=1.1))

    @property
    def is_whole(self) -> bool:
        return self.responses is not None or self.reverberation_s is not None

    def echo_path(self, rng: np.random.Generator) -> np.ndarray:
        """With unit energy. Now and then a second loudspeaker plays the same sound later."""
        path = self._from_loudspeaker(rng)
        if rng.random() < _SECOND_LOUDSPEAKER_SHARE:
            second = np.pad(self._from_loudspeaker(rng), (round(rng.uniform(0.01, 0.3) * RATE_HZ), 0))
            length = max(len(path), len(second))
            path, second = (np.pad(x, (0, length - len(x))) for x in (path, second))
            path = path + second * amplitude(rng.triangular(-15, -2, 10))
        return path / np.linalg.norm(path)

    def talker_path(self, rng: np.random.Generator) -> np.ndarray:
        if self.is_whole:
            return paths.moved_closer(self._response(rng), rng.uniform(0, 18))
        return paths.moved_closer(paths.room_response(rng, self.corpus), rng.uniform(5, 25))

    def _from_loudspeaker(self, rng: np.random.Generator) -> np.ndarray:
        if not self.is_whole:
            return paths.echo_path(rng, self.corpus, self.clarity_db)
        response = self._response(rng)
        return paths.from_loudspeaker(rng, self.corpus, response) if rng.random() < 0.5 else response

    def _response(self, rng: np.random.Generator) -> np.ndarray:
        if self.responses:
            response = paths.from_onset(self.responses[rng.integers(len(self.responses))])
        else:
            assert self.reverberation_s is not None
            response = diffuse_response(rng, self.reverberation_s, rng.uniform(-10, 6))
        return response / np.linalg.norm(response)


def diffuse_response(rng: np.random.Generator, reverberation_s: np.ndarray, direct_db: float) -> np.ndarray:
    """Polack's model: a direct sound, then noise that decays. Its reflections start sparse, as a room's do."""
    time_s = np.arange(fft.next_fast_len(round(max(reverberation_s.max(), 0.15) * RATE_HZ))) / RATE_HZ
    density = np.clip((time_s / log_uniform(rng, 0.005, 0.08)) ** 2, 0.01, 1) * (time_s > rng.uniform(0.003, 0.012))
    reflections = rng.standard_normal(len(time_s)) * (rng.random(len(time_s)) < density) / np.sqrt(density + 1e-9)
    octaves = np.log2(np.maximum(fft.rfftfreq(len(time_s), 1 / RATE_HZ), 1))
    spectrum, tail = fft.rfft(reflections) * 2 ** (-rng.uniform(0, 0.4) * octaves.clip(9)), np.zeros(len(time_s))
    for band, decay_s in zip(np.eye(len(reverberation_s)), reverberation_s, strict=True):
        share = np.interp(octaves, np.log2(_BAND_CENTRES_HZ), band)
        tail += fft.irfft(spectrum * share, len(time_s)) * 10 ** (-3 * time_s / decay_s)
    tail /= np.linalg.norm(tail)
    tail[paths.LEAD_SAMPLES] += amplitude(direct_db)
    return tail
