"""The suppressor's examples: scenes put through the real aligner and filter, start-up and all."""

import tempfile
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from unecho._errors import UnechoError
from unecho._lab.scenes.scene import RATE_HZ, Scene
from unecho._lab.scenes.scene_file import SceneFile
from unecho._lab.trace import record_trace
from unecho._lab.twin.stft import power, stft
from unecho._lab.twin.suppressor import SuppressorTwin
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import Model, load_model
from unecho._runtime.pipeline import Pipeline

COMPRESSION = 0.4
# One scene in this many goes through a baseline instead, so that the suppressor serves any filter.
_BASELINE_EVERY = 8
_BASELINES = ("kalman", "ea-nlms", "kalman", "stall-nlms")
# Echo counts as present for a while after it was heard, and before: a new stream presumes it until shown otherwise.
_PRESENCE_AFTER_S, _PRESENCE_BEFORE_S = 2.0, 1.5


class Examples(NamedTuple):
    """Tensors that start with (inferences, scenes). Magnitudes are compressed, and on the scene's own scale."""

    inputs: Tensor
    bin_logs: Tensor
    error: Tensor
    near: Tensor
    phase_agreement: Tensor
    has_echo: Tensor
    mic_power: Tensor


def loss_bins(framing: Framing) -> Tensor:
    """Every bin up to 2 kHz, then fewer and fewer: cheaper, and closer to how the ear weighs them."""
    quarter = framing.bins // 4
    return torch.cat(
        [torch.arange(quarter), torch.arange(quarter, 2 * quarter, 2), torch.arange(2 * quarter, 4 * quarter, 4)]
    )


class ExampleStore:
    """A row of float16 for each inference of each scene, in a temporary file: hours of them outgrow memory."""

    def __init__(self, paths: Sequence[str], model: Model, twin: SuppressorTwin) -> None:
        self._twin, self._framing = twin, Framing.at_rate(model.config.stft, RATE_HZ)
        self.bins = loss_bins(self._framing)
        self._widths = [twin.suppressor.shape.inputs, 3 * len(self.bins), *[len(self.bins)] * 3, 1, 1]
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the store)
        self._starts = [0]
        for path in paths:
            scenes = SceneFile(Path(path))
            if not scenes.has_near:
                raise UnechoError(f"{path!r} has no entry 's_td_tensor', the talker that a suppressor learns to keep")
            for index, scene in enumerate(scenes):
                baseline = load_model(_BASELINES[index // _BASELINE_EVERY % len(_BASELINES)])
                use_baseline = (
                    index % _BASELINE_EVERY == _BASELINE_EVERY - 1 and baseline.config.stft == model.config.stft
                )
                rows = self._rows(scene, baseline if use_baseline else model, index)
                self._file.write(rows.half().numpy().tobytes())
                self._starts.append(self._starts[-1] + len(rows))
        self._file.flush()
        self._table = np.memmap(self._file, np.float16, "r", shape=(self._starts[-1], sum(self._widths)))
        self.shortest = int(np.diff(self._starts).min())

    def __len__(self) -> int:
        return len(self._starts) - 1

    def read(self, scenes: Sequence[int], offsets: Sequence[int], length: int) -> Examples:
        starts = [self._starts[scene] + offset for scene, offset in zip(scenes, offsets, strict=True)]
        table = torch.from_numpy(np.stack([self._table[start : start + length] for start in starts], axis=1))
        inputs, bin_logs, *rest = (part.float() for part in table.split(self._widths, dim=-1))
        return Examples(inputs, bin_logs.unflatten(-1, (3, -1)), *rest)

    def lanes(self, width: int, length: int, seed: int) -> Iterator[tuple[Examples, Tensor]]:
        """Endless batches in which each lane goes on with its scene, and whether it has just begun a new one."""
        rng, pieces = np.random.default_rng(seed), self.shortest // length
        order = (int(scene) for _ in count() for scene in rng.permutation(len(self)))
        scenes, piece = [next(order) for _ in range(width)], np.arange(width) % pieces
        while True:
            yield self.read(scenes, (piece * length).tolist(), length), torch.from_numpy(piece == 0)
            piece = (piece + 1) % pieces
            scenes = [scene if at else next(order) for scene, at in zip(scenes, piece, strict=True)]

    def _rows(self, scene: Scene, model: Model, index: int) -> Tensor:
        assert scene.near is not None
        trace = record_trace(Pipeline(model, RATE_HZ, 1, False, 0.5), scene.mic, scene.ref)
        inputs, bin_logs = self._twin.features(trace)
        frames, every = len(trace.error), self._twin.every_frames
        # An inference serves several frames; a different one stands for them each time.
        chosen = (torch.arange(len(inputs)) * every + (torch.arange(len(inputs)) + index) % every).clamp(max=frames - 1)
        near, echo = stft(torch.from_numpy(np.stack([scene.near, scene.echo])), self._framing)[:frames].unbind(1)
        mic_power = power(trace.error + trace.echo_estimate).mean(1) / trace.mic_scale**2
        echo_power = power(echo).mean(1)
        after, before = (round(time_s / self._framing.hop_s) for time_s in (_PRESENCE_AFTER_S, _PRESENCE_BEFORE_S))
        audible = (echo_power > 1e-3 * echo_power.mean()).float()
        has_echo = functional.max_pool1d(functional.pad(audible, (after, before))[None], after + before + 1, 1)[0]

        # The talker sets the scale, so that a quiet one counts as much as a loud one; the mic bounds it.
        scale = (power(near).mean() + 0.03 * mic_power.mean() + 1e-12) ** -0.5
        error = (trace.error / trace.mic_scale[:, None])[chosen][:, self.bins] * scale
        near = near[chosen][:, self.bins] * scale
        error_power, near_power = power(error), power(near)
        agreement = (error * near.conj()).real / (error_power * near_power + 1e-30).sqrt()
        columns = [
            inputs,
            bin_logs[chosen][..., self.bins].flatten(1),
            error_power ** (COMPRESSION / 2),
            near_power ** (COMPRESSION / 2),
            agreement,
            has_echo[chosen, None],
            (mic_power / (mic_power.mean() + 1e-12))[chosen, None],
        ]
        return torch.cat(columns, dim=1)
