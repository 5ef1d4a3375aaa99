"""Folders of audio to draw scenes from."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
import soundfile
import soxr

from unecho._errors import UnechoError
from unecho._lab.scenes.manifest import Manifest
from unecho._lab.scenes.scene import RATE_HZ, excerpt

KINDS = ("speech", "music", "noise", "rooms", "loudspeakers")
_SUFFIXES = {".wav", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff"}


class Corpus:
    """Audio files by kind. Files of one group, such as one room, share one chance of being drawn."""

    def __init__(self, folders: Mapping[str, Path], manifest: Manifest | None = None) -> None:
        manifest = manifest or Manifest()
        self._groups: dict[str, list[list[Path]]] = {}
        for kind, folder in folders.items():
            by_group = defaultdict(list)
            for path in sorted(folder.rglob("*")):
                if path.suffix.lower() in _SUFFIXES and not path.name.startswith("."):
                    by_group[manifest.group_of(path)].append(path)
            if not by_group:
                raise UnechoError(f"no {kind} audio in {str(folder)!r}")
            self._groups[kind] = list(by_group.values())
        if not self.has("speech"):
            raise UnechoError("scenes need speech: give a corpus with speech/SPLIT/, or a folder of speech")

    @classmethod
    def find(cls, root: Path | None, split: str, folders: Mapping[str, Path] | None = None) -> "Corpus":
        """`root/KIND/SPLIT/` for each kind that is there, unless `folders` names another place for it."""
        if root is None:
            return cls(folders or {})
        if not root.is_dir():
            raise UnechoError(f"the corpus {str(root)!r} is not a folder")
        found = {kind: root / kind / split for kind in KINDS if (root / kind / split).is_dir()}
        return cls({**found, **(folders or {})}, Manifest(root))

    def has(self, kind: str) -> bool:
        return kind in self._groups

    def draw(self, rng: np.random.Generator, kind: str) -> np.ndarray:
        return self.draw_from_one_group(rng, kind, 1)[0]

    def draw_from_one_group(self, rng: np.random.Generator, kind: str, count: int) -> list[np.ndarray]:
        group = self._groups[kind][rng.integers(len(self._groups[kind]))]
        return [_read_mono(group[rng.integers(len(group))]) for _ in range(count)]

    def excerpt(self, rng: np.random.Generator, kind: str, samples: int) -> np.ndarray:
        """A stretch of one file from a random start, looped if the file is short."""
        return excerpt(rng, self.draw(rng, kind), samples)


@lru_cache(maxsize=2048)
def _read_mono(path: Path) -> np.ndarray:
    try:
        audio, rate_hz = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.SoundFileError as error:
        raise UnechoError(f"cannot read {str(path)!r}: {error}") from None
    if not np.isfinite(audio).all() or not audio[:, 0].any():
        raise UnechoError(f"{str(path)!r} is empty, silent or holds NaN samples")
    return audio[:, 0] if rate_hz == RATE_HZ else soxr.resample(audio[:, 0], rate_hz, RATE_HZ)
