"""Folders of audio to draw scenes from."""

import re
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample

from unecho._errors import UnechoError
from unecho._lab.scenes.manifest import Manifest
from unecho._lab.scenes.scene import RATE_HZ, excerpt

KINDS = ("speech", "music", "noise", "rooms", "loudspeakers", "voices", "instruments", "fullband")
# These are too scarce for a corpus to have a `val` of them. Without one, it is every eighth group of `train`.
_SCARCE_KINDS, _GROUPS_FOR_EACH_HELD_OUT = KINDS[-3:], 8
_SUFFIXES = {".wav", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff"}


class Corpus:
    """Audio files by kind. Files of one group, such as one room, share one chance of being drawn.

    The name of a file of `voices` starts with its sort, as in `laughter-3.wav`. Rare sorts get more than their share.
    """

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
        shared = [
            kind
            for kind in _SCARCE_KINDS
            if split in ("train", "val") and (root / kind / "train").is_dir() and not (root / kind / "val").is_dir()
            if kind not in (folders or {})
        ]
        corpus = cls(found | {kind: root / kind / "train" for kind in shared} | dict(folders or {}), Manifest(root))
        for kind in shared:
            corpus._keep_share(kind, split)
        return corpus

    def _keep_share(self, kind: str, split: str) -> None:
        groups = self._groups.pop(kind)
        kept = [group for n, group in enumerate(groups, 1) if (n % _GROUPS_FOR_EACH_HELD_OUT == 0) == (split == "val")]
        if kept:
            self._groups[kind] = kept

    def has(self, kind: str) -> bool:
        return kind in self._groups

    def draw(self, rng: np.random.Generator, kind: str) -> np.ndarray:
        return self.draw_from_one_group(rng, kind, 1)[0]

    def draw_from_one_group(self, rng: np.random.Generator, kind: str, count: int) -> list[np.ndarray]:
        groups = self._groups[kind]
        if kind == "voices":
            sorts, files_of_each = np.unique([_sort_of(path) for group in groups for path in group], return_counts=True)
            sort = rng.choice(sorts, p=np.sqrt(files_of_each) / np.sqrt(files_of_each).sum())
            groups = [files for group in groups if (files := [path for path in group if _sort_of(path) == sort])]
        group = groups[rng.integers(len(groups))]
        return [_read_mono(group[rng.integers(len(group))]) for _ in range(count)]

    def excerpt(self, rng: np.random.Generator, kind: str, samples: int) -> np.ndarray:
        """A stretch of one file from a random start, looped if the file is short."""
        return excerpt(rng, self.draw(rng, kind), samples)


def _sort_of(path: Path) -> str:
    return re.split(r"[\W\d_]", path.stem.lower())[0]


@lru_cache(maxsize=2048)
def _read_mono(path: Path) -> np.ndarray:
    try:
        audio, rate_hz = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.SoundFileError as error:
        raise UnechoError(f"cannot read {str(path)!r}: {error}") from None
    if not np.isfinite(audio).all() or not audio[:, 0].any():
        raise UnechoError(f"{str(path)!r} is empty, silent or holds NaN samples")
    if rate_hz == RATE_HZ:
        return audio[:, 0]
    # Through the FFT, which fills the band up to 8 kHz, with silence after it so that nothing wraps round.
    padded = np.pad(audio[:, 0], (0, rate_hz + -len(audio) % rate_hz))
    return resample(padded, len(padded) // rate_hz * RATE_HZ)[: max(1, round(len(audio) * RATE_HZ / rate_hz))]
