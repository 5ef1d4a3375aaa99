"""What the runtime's aligner and filter hand to the suppressor, recorded frame by frame."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from unecho._runtime.models.config import KERNEL_LANES, SUPPRESSOR_CUES
from unecho._runtime.pipeline import Pipeline

# The layout that kernels/channel.h writes: planes for each block of bins, then one more row of scalars.
_PLANES = 8


@dataclass(frozen=True)
class Trace:
    """(frames, bins) unless stated. Spectra are scaled by `mic_scale`; `gain` and `presence` need a suppressor."""

    error: Tensor
    echo_estimate: Tensor
    ref_power: Tensor
    uptake: Tensor
    gain: Tensor
    direct_ref_power: Tensor
    cues: Tensor
    mic_scale: Tensor
    presence: Tensor


def record_trace(pipeline: Pipeline, mic: np.ndarray, ref: np.ndarray) -> Trace:
    framing = pipeline.framing
    frames, blocks = len(mic) // framing.hop_samples, -(-framing.bins // KERNEL_LANES)
    records = torch.zeros(frames, (blocks * _PLANES + 1) * KERNEL_LANES)
    pipeline.trace(mic, ref, records.numpy())
    planes = records[:, :-KERNEL_LANES].view(frames, blocks, _PLANES, KERNEL_LANES).permute(2, 0, 1, 3).flatten(2)
    error_re, error_im, estimate_re, estimate_im, ref_power, uptake, gain, direct = planes[..., : framing.bins]
    scalars = records[:, -KERNEL_LANES:]
    return Trace(
        torch.complex(error_re, error_im),
        torch.complex(estimate_re, estimate_im),
        ref_power,
        uptake,
        gain,
        direct,
        scalars[:, :SUPPRESSOR_CUES],
        scalars[:, SUPPRESSOR_CUES],
        scalars[:, SUPPRESSOR_CUES + 1],
    )
