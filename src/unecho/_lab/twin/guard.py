"""Keeps a wrong echo estimate from making the output louder than the mic."""

import torch
from torch import Tensor

from unecho._lab.twin.stft import power

_MAX_ERROR_RATIO = 2.0


def guarded(mic: Tensor, echo_estimate: Tensor) -> Tensor:
    """In frames whose error is too loud, the estimate scaled back to its best fit with the mic.

    Where the filter has overflowed, there is no estimate.
    """
    mic_power, estimate_power, error_power = (power(x).sum(-1) for x in (mic, echo_estimate, mic - echo_estimate))
    fit = ((mic_power + estimate_power - error_power) / (2 * estimate_power + 1e-20)).clamp(0, 1)
    scaled = echo_estimate * torch.where(error_power > _MAX_ERROR_RATIO * mic_power, fit, 1)[..., None]
    return torch.where(error_power.isfinite()[..., None] & scaled.isfinite(), scaled, 0)
