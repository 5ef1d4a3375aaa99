"""What the engine's suppressor sees and decides, inference by inference (`src/engine/suppress/trace.h`)."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unecho._runtime.limits import Background
from unecho._runtime.models.config import ENGINE_LANES, MODEL_RATE_HZ, VOICE_BIN_FEATURES, ModelConfig
from unecho._runtime.models.model_file import Model
from unecho._runtime.stream.engine import Engine

_SPECTRA = 3


class Trace(NamedTuple):
    """Views of rows that have any leading dimensions. Spectra are (2, bins), real parts first, times `mic_scale`."""

    rows: Tensor
    frame: Tensor
    mic_scale: Tensor
    engagement_logit: Tensor
    band_inputs: Tensor
    bin_features: Tensor
    error: Tensor
    mic: Tensor
    mask: Tensor
    own_share: Tensor
    """Of each bin's error, that neither echo nor steady noise explains."""


class TraceLayout:
    def __init__(self, config: ModelConfig) -> None:
        assert config.suppressor and config.suppressor_shape
        self._inputs, self._bins = config.suppressor_shape.inputs, config.stft.model_bins
        self.plane = _padded(max(self._bins, config.suppressor.voice.bins))
        self.first_plane = ENGINE_LANES + _padded(self._inputs)
        self.width = self.first_plane + (VOICE_BIN_FEATURES + 2 * _SPECTRA + 1) * self.plane

    def view(self, rows: Tensor) -> Trace:
        planes = rows[..., self.first_plane :].unflatten(-1, (-1, self.plane))
        error, mic, mask, own_share = planes[..., VOICE_BIN_FEATURES:, : self._bins].split(2, dim=-2)
        inputs = rows[..., ENGINE_LANES : ENGINE_LANES + self._inputs]
        features = planes[..., :VOICE_BIN_FEATURES, :]
        frame, mic_scale, logit = rows[..., :3].unbind(-1)
        return Trace(rows, frame, mic_scale, logit, inputs, features, error, mic, mask, own_share[..., 0, :])


def record_rows(
    model: Model,
    mic: np.ndarray,
    ref: np.ndarray,
    background: Background = "auto",
    instruction_set: str | None = None,
    memory: Tensor | None = None,
) -> Tensor:
    """A row for each frame that the suppressor gives while it is awake. `memory`, if large enough, is used for them."""
    engine = Engine(model, MODEL_RATE_HZ, background=background, instruction_set=instruction_set)
    width = TraceLayout(model.config).width
    size = len(mic) // engine.hop_samples * width
    if memory is None or len(memory) < size:
        memory = torch.empty(size)
    engine.native.trace(memory.numpy())
    engine.process(mic, ref)
    return memory[: engine.native.trace()].view(-1, width)


def _padded(count: int) -> int:
    return -(-count // ENGINE_LANES) * ENGINE_LANES
