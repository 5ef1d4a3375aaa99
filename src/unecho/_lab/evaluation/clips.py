"""What is evaluated on: the scenes of an HDF5 set, or the recordings of a folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr

from unecho._batch.pairs import Pair, find_pairs
from unecho._errors import UnechoError
from unecho._files import read_audio
from unecho._lab.scenes.scene import RATE_HZ, Scene
from unecho._lab.scenes.scene_file import SceneFile


@dataclass(frozen=True)
class SceneClip:
    path: Path
    index: int

    @property
    def name(self) -> str:
        return str(self.index)

    def read(self) -> Scene:
        return SceneFile(self.path)[self.index]


Clip = SceneClip | Pair


def find_clips(path: Path) -> list[Clip]:
    if not path.is_dir():
        return [SceneClip(path.resolve(), index) for index in range(len(SceneFile(path)))]
    if not (pairs := find_pairs(path.resolve())):
        raise UnechoError(f"{path} has no recordings: name them NAME_mic.wav and NAME_lpb.wav (any audio format)")
    return list(pairs)


def read_recording(mic_path: Path, ref_path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The mic's first channel and the reference's mix, at 16 kHz and the mic's length."""
    (mic, mic_rate_hz), (ref, ref_rate_hz) = read_audio(mic_path), read_audio(ref_path)
    for path, samples in ((mic_path, mic), (ref_path, ref)):
        if not np.isfinite(samples).all():
            raise UnechoError(f"{path} holds NaN or infinity")
    mic, ref = soxr.resample(mic[:, 0], mic_rate_hz, RATE_HZ), soxr.resample(ref.mean(axis=1), ref_rate_hz, RATE_HZ)
    return mic, np.pad(ref, (0, len(mic)))[: len(mic)]
