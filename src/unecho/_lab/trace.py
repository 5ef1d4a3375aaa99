"""What the runtime's aligner and filter hand to the suppressor, recorded frame by frame."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from unecho._runtime.config import SUPPRESSOR_CUES
from unecho._runtime.pipeline import Pipeline

# The layout that kernels/channel.h writes: planes for each block of bins, then one more row of scalars.
_LANES, _PLANES = 16, 7


@dataclass(frozen=True)
class Trace:
    """(frames, bins) unless stated. Spectra are scaled by `mic_scale`; `gain` and `presence` need a suppressor."""

    error: Tensor
    echo_estimate: Tensor
    ref_power: Tensor
    uptake: Tensor
    gain: Tensor
    cues: Tensor
    mic_scale: Tensor
    presence: Tensor


def record_trace(pipeline: Pipeline, mic: np.ndarray, ref: np.ndarray) -> Trace:
    framing = pipeline.framing
    frames, blocks = len(mic) // framing.hop_samples, -(-framing.bins // _LANES)
    records = torch.zeros(frames, (blocks * _PLANES + 1) * _LANES)
    pipeline.trace(mic, ref, records.numpy())
    planes = records[:, :-_LANES].view(frames, blocks, _PLANES, _LANES).permute(2, 0, 1, 3).flatten(2)
    error_re, error_im, estimate_re, estimate_im, ref_power, uptake, gain = planes[..., : framing.bins]
    scalars = records[:, -_LANES:]
    return Trace(
        torch.complex(error_re, error_im),
        torch.complex(estimate_re, estimate_im),
        ref_power,
        uptake,
        gain,
        scalars[:, :SUPPRESSOR_CUES],
        scalars[:, SUPPRESSOR_CUES],
        scalars[:, SUPPRESSOR_CUES + 1],
    )
