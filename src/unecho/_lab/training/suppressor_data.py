"""The suppressor's examples: scenes, mixed anew, put through the real aligner and filter, start-up and all."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unecho._errors import UnechoError
from unecho._lab.scenes.scene import RATE_HZ, Scene, active_rms, block_power
from unecho._lab.scenes.scene_file import SceneFile
from unecho._lab.trace import TraceLayout, record_rows
from unecho._lab.training.remix import remixed
from unecho._lab.twin.stft import stft
from unecho._runtime.limits import Background
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import Model, load_model

# This share of the scenes goes through a baseline instead, so that the suppressor serves any filter.
_BASELINE_SHARE = 0.06
_BASELINES = ("kalman", "ea-nlms", "kalman", "stall-nlms")
_ALWAYS_AWAKE_SHARE = 0.15  # As with background "remove".
# A call has echo from a little before it is heard, and through its pauses.
_ECHO_BEFORE_S, _ECHO_AFTER_S = 2.5, 4.0
# But once the first reply has played for this long unheard, the mic is left alone until its echo does come.
_PATIENCE_S = 0.12
_LOWEST_VOICE_HZ = 50.0  # Many recordings of speech hold rumble, which is not to be kept.


class Examples(NamedTuple):
    """Tensors that start with (inferences, scenes), or for one scene with inferences alone."""

    rows: Tensor
    near: Tensor
    """(2, bins), on a scale that the talker sets, within limits, so that a quiet one counts as much as a loud one."""
    scale: Tensor
    """Brings the rows' spectra to that scale."""
    has_echo: Tensor


def side_by_side(pieces: Sequence[Sequence[Tensor]]) -> Examples:
    """A batch, in float32, from equally long pieces of scenes, which are kept in float16."""
    batch = Examples(*(torch.empty(len(part), len(pieces), *part.shape[1:]) for part in pieces[0]))
    for place, piece in enumerate(pieces):
        for whole, part in zip(batch, piece, strict=True):
            whole[:, place] = part
    return batch


@dataclass
class _Lane:
    examples: Examples | None = None
    position: int = 0


class ExampleSource:
    """`model` has the filter's weights and the suppressor's configuration."""

    def __init__(self, paths: Sequence[str], model: Model) -> None:
        config = model.config
        assert config.suppressor
        self._files = [SceneFile(Path(path)) for path in paths]
        for path, file in zip(paths, self._files, strict=True):
            if not file.has_near:
                raise UnechoError(f"{path!r} has no entry 's_td_tensor', the talker that a suppressor learns to keep")
        self._places = [(file, index) for file in self._files for index in range(len(file))]
        self._model, self._layout = model, TraceLayout(model.config)
        self._memory = torch.empty(0)
        self._framing = Framing.at_rate(model.config.stft, RATE_HZ)
        baselines = [load_model(name).config for name in _BASELINES]
        self._baselines = [Model(replace(config, filter=other.filter, network=None)) for other in baselines]
        self.frame_step = 1 if self._framing.overlap % 2 else self._framing.overlap // 2
        self._other = self._scene(0)  # The last one read lends its talker and noise.
        self.scene_inferences = len(self._other.mic) // self._framing.hop_samples // self.frame_step

    def __len__(self) -> int:
        return len(self._places)

    def whole(self, index: int) -> Examples:
        """A scene as it was stored, with the suppressor awake throughout."""
        return self._examples(self._scene(index), self._model, "remove")

    def pieces(self, lanes: int, width: int, length: int, seed: int) -> Iterator[tuple[Examples, Tensor, Tensor]]:
        """Endless batches from `width` of the lanes in turn, their numbers, and whether each begins a new scene."""
        rng, pool = np.random.default_rng(seed), [_Lane() for _ in range(lanes)]
        order = (int(scene) for _ in count() for scene in rng.permutation(len(self)))
        for start in count(0, width):
            numbers, pieces, is_new = [(start + n) % lanes for n in range(width)], [], []
            for lane in (pool[number] for number in numbers):
                while lane.examples is None or lane.position + length > len(lane.examples.rows):
                    self._refill(lane, rng, next(order), length)
                pieces.append([part[lane.position : lane.position + length] for part in lane.examples])
                is_new.append(lane.position == 0)
                lane.position += length
            yield side_by_side(pieces), torch.tensor(numbers), torch.tensor(is_new)

    def _scene(self, index: int) -> Scene:
        file, number = self._places[index]
        return file[number]

    def _refill(self, lane: _Lane, rng: np.random.Generator, index: int, length: int) -> None:
        stored = self._scene(index)
        piece_samples = length * self.frame_step * self._framing.hop_samples
        scene, self._other = remixed(rng, stored, self._other, piece_samples), stored
        model = self._baselines[rng.integers(len(self._baselines))] if rng.random() < _BASELINE_SHARE else self._model
        stays_awake = rng.random() < _ALWAYS_AWAKE_SHARE or (lane.examples and len(lane.examples.rows) < length)
        lane.examples = self._examples(scene, model, "remove" if stays_awake else "auto")
        lane.position = 0

    def _examples(self, scene: Scene, model: Model, background: Background) -> Examples:
        assert scene.near is not None
        framing, hop = self._framing, self._framing.hop_samples
        if len(self._memory) < (size := len(scene.mic) // hop * self._layout.width):
            self._memory = torch.empty(size)
        rows = record_rows(model, scene.mic, scene.ref, background, memory=self._memory)
        if not len(rows):  # Nothing played.
            rows = record_rows(model, scene.mic, scene.ref, "remove", memory=self._memory)
        frames = self._layout.view(rows).frame.long()
        has_echo = _has_echo(scene, framing)[frames]
        level = active_rms(scene.near) ** 2 + 0.03 * active_rms(scene.mic) ** 2 + 1e-12
        scale = float(level * np.square(framing.analysis_window).sum()) ** -0.5
        near = stft(torch.from_numpy(scene.near * np.float32(scale)), framing, frames)
        near[:, : math.ceil(_LOWEST_VOICE_HZ / framing.bin_hz)] = 0
        parts = torch.stack([near.real, near.imag], dim=1)
        return Examples(rows.half(), parts.half(), scale / self._layout.view(rows).mic_scale, has_echo.float())


def _has_echo(scene: Scene, framing: Framing) -> Tensor:
    """For each frame, whether the suppressor should be engaged."""
    played, echo = (torch.from_numpy(block_power(x, framing.hop_samples)) for x in (scene.ref, scene.echo))
    frames = torch.arange(len(echo))
    heard = torch.cat([frames[:1], (echo > 1e-3 * echo.mean() + 1e-14).cumsum(0)])
    before, after, patience = (round(time_s / framing.hop_s) for time_s in (_ECHO_BEFORE_S, _ECHO_AFTER_S, _PATIENCE_S))
    is_near = heard[(frames + before).clamp(max=len(frames))] > heard[(frames - after).clamp(min=0)]
    first_played, first_heard = (
        (power > share * power.mean()).byte().argmax() for power, share in ((played, 0.1), (echo, 1e-3))
    )
    return is_near & ((frames < first_played + patience) | (frames >= first_heard - framing.overlap // 2))
