"""The STFT. Frame t ends with hop t, as in a stream, and spectra are (frames, ..., bins)."""

import torch
from torch import Tensor
from torch.nn import functional

from unecho._runtime.models.framing import Framing


def stft(signal: Tensor, framing: Framing, frames: Tensor | slice = slice(None)) -> Tensor:
    """Spectra of (..., samples), with enough frames for `istft` to return every sample."""
    frame, hop = framing.frame_samples, framing.hop_samples
    padded = functional.pad(signal, (frame - hop, frame - hop + -signal.shape[-1] % hop))
    window = torch.from_numpy(framing.analysis_window).to(signal.device)
    return torch.fft.rfft(padded.unfold(-1, frame, hop)[..., frames, :] * window).movedim(-2, 0)


def istft(spectra: Tensor, framing: Framing, samples: int) -> Tensor:
    overlap, window = framing.overlap, torch.from_numpy(framing.synthesis_window).to(spectra.device)
    frames = torch.fft.irfft(spectra.movedim(0, -2), norm="forward") * window
    hops = frames.unflatten(-1, (overlap, framing.hop_samples))
    whole_hops = hops.shape[-3] - overlap + 1
    parts = [hops[..., overlap - 1 - part :, part, :][..., :whole_hops, :] for part in range(overlap)]
    return torch.stack(parts).sum(0).flatten(-2)[..., :samples]


def power(spectra: Tensor) -> Tensor:
    return spectra.real**2 + spectra.imag**2


def total_power(spectra: Tensor) -> Tensor:
    """Summed over the bins, without a copy of the spectra."""
    return torch.linalg.vector_norm(torch.view_as_real(spectra).flatten(-2), dim=-1).square()
