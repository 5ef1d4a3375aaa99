"""Scene sets in the HDF5 layout of the paper's authors: each signal is sequences by samples."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import soxr

from unecho._atomic import atomic_path
from unecho._errors import UnechoError
from unecho._lab.outputs import PathLike
from unecho._lab.scenes.scene import RATE_HZ, Scene
from unecho._runtime.limits import check_sample_rate

FORMAT_VERSION = 1
_ENTRIES = {"ref": "u_td_tensor", "mic": "y_td_tensor", "echo": "d_td_tensor", "near": "s_td_tensor"}
_PATH_CHANGE = "path_change_s"


def write_scenes(path: Path, scenes: Iterable[Scene], count: int, **provenance: str | int) -> None:
    with atomic_path(path) as scratch, h5py.File(scratch, "w") as file:
        file.attrs.update(provenance, unecho_format_version=FORMAT_VERSION)
        file["fs"] = RATE_HZ
        file[_PATH_CHANGE] = np.full(count, np.nan)
        for index, scene in enumerate(scenes):
            for name, entry in _ENTRIES.items():
                if (signal := getattr(scene, name)) is not None:
                    file.require_dataset(entry, (count, len(signal)), "float32")[index] = signal
            if scene.path_change_s is not None:
                file[_PATH_CHANGE][index] = scene.path_change_s


class SceneFile:
    """The scenes of one file, read on demand and at 16 kHz. Files without a version are the authors' own."""

    def __init__(self, path: PathLike) -> None:
        self.path = path = Path(path)
        if not path.is_file():
            raise UnechoError(f"the scene set {str(path)!r} does not exist; `unecho simulate` makes one")
        try:
            self._file = h5py.File(path, "r")
            self._rate_hz = self._check_layout()
        except (OSError, UnechoError) as error:
            raise UnechoError(f"cannot read the scene set {str(path)!r}: {error}") from None
        self._signals = {name: self._file[entry] for name, entry in _ENTRIES.items() if entry in self._file}

    def __reduce__(self) -> tuple[Any, ...]:
        return SceneFile, (self.path,)

    def __len__(self) -> int:
        return len(self._signals["mic"])

    def __iter__(self) -> Iterator[Scene]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Scene:
        if not -len(self) <= index < len(self):
            raise IndexError(f"{str(self.path)!r} has scenes 0 to {len(self) - 1}, not {index}")
        signals = {}
        for name, entry in self._signals.items():
            signal = entry[index].astype(np.float32, copy=False)
            if not np.isfinite(signal).all():
                raise UnechoError(f"{str(self.path)!r}: sequence {index} of {_ENTRIES[name]!r} holds NaN or infinity")
            signals[name] = signal if self._rate_hz == RATE_HZ else soxr.resample(signal, self._rate_hz, RATE_HZ)
        change_s = float(self._file[_PATH_CHANGE][index]) if _PATH_CHANGE in self._file else math.nan
        return Scene(**signals, path_change_s=None if math.isnan(change_s) else change_s)

    @property
    def has_near(self) -> bool:
        return "near" in self._signals

    @property
    def has_path_changes(self) -> bool:
        return _PATH_CHANGE in self._file and bool(np.isfinite(self._file[_PATH_CHANGE]).any())

    def _check_layout(self) -> int:
        file = self._file
        if (version := file.attrs.get("unecho_format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise UnechoError(f"its format version is {version}; upgrade unecho to read it")
        required = ["fs", _ENTRIES["ref"], _ENTRIES["mic"], _ENTRIES["echo"]]
        for entry in required + [entry for entry in (_ENTRIES["near"], _PATH_CHANGE) if entry in file]:
            if entry not in file:
                raise UnechoError(f"it has no entry {entry!r}")
            if not isinstance(file[entry], h5py.Dataset) or file[entry].dtype.kind not in "fiu":
                raise UnechoError(f"its entry {entry!r} must hold real numbers")
        shape = file[_ENTRIES["ref"]].shape
        if len(shape) != 2 or 0 in shape:
            raise UnechoError(f"its entry {_ENTRIES['ref']!r} has shape {shape}, not sequences by samples")
        for entry, wanted in {**dict.fromkeys(_ENTRIES.values(), shape), _PATH_CHANGE: shape[:1]}.items():
            if entry in file and file[entry].shape != wanted:
                raise UnechoError(f"its entry {entry!r} has shape {file[entry].shape}, not {wanted}")
        if file["fs"].size != 1:
            raise UnechoError(f"its entry 'fs' has shape {file['fs'].shape}, not one number")
        rate_hz = np.asarray(file["fs"]).item()
        check_sample_rate(rate_hz, "its entry 'fs'")
        return int(rate_hz)


SceneSource = SceneFile | PathLike


def path_of(source: SceneSource) -> Path:
    if not isinstance(source, SceneSource):
        raise UnechoError(f"scenes must be given as a SceneFile or a path, not as a {type(source).__name__}")
    return source.path if isinstance(source, SceneFile) else Path(source)
