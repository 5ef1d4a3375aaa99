"""A masked error as a listener gets it: overlap-add undoes much of what a mask does."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from unecho._lab.twin.observation import Complex
from unecho._runtime.models.framing import Framing


class Resynthesis(nn.Module):
    """Spectra are (inferences, ..., bins), `frame_step` frames apart. The outer ones are only masked."""

    analysis_window: Tensor
    whole_window: Tensor
    short_window: Tensor

    def __init__(self, framing: Framing, frame_step: int, latency_samples: int) -> None:
        super().__init__()
        analysis = torch.from_numpy(framing.analysis_window)
        self._overlaps_by_half = framing.overlap == 2 * frame_step
        self._holds = latency_samples < len(analysis)
        short = analysis * functional.pad(_sine(latency_samples).sqrt(), (len(analysis) - latency_samples, 0))
        self.register_buffer("analysis_window", analysis, False)
        self.register_buffer("whole_window", _completing(analysis, _sine(len(analysis)), 2), False)
        self.register_buffer("short_window", _completing(analysis, short, framing.overlap), False)
        self._frame_step = frame_step

    def forward(self, mask: Complex, error: Complex) -> Complex:
        masked = mask.times(error)
        if not self._overlaps_by_half or len(error.re) < 4:
            return masked
        given = torch.complex(*masked)
        if self._holds:
            halves = self._with_held_gains(torch.complex(*mask), torch.complex(*error), given)
        else:
            halves = _overlapped(torch.fft.irfft(given) * self.whole_window)
        inner = torch.fft.rfft(torch.cat([halves[1:-1], halves[2:]], dim=-1) * self.analysis_window)
        return Complex(*torch.view_as_real(torch.cat([given[:2], inner, given[-1:]])).unbind(-1))

    def _with_held_gains(self, mask: Tensor, error: Tensor, masked: Tensor) -> Tensor:
        """A trace lacks the frames between inferences, so they are cut from the error's waveform."""
        length = len(self.analysis_window)
        half, hop = length // 2, length // (2 * self._frame_step)
        frames = torch.fft.irfft(error)
        first, last = (frames / self.analysis_window)[[0, -1]].chunk(2, dim=-1)
        halves = torch.cat([first[:1], _overlapped(frames * self.whole_window), last[1:], 0 * last[1:]])
        spans = torch.cat([halves[:-2], halves[1:-1], halves[2:]], dim=-1)
        total = functional.pad(torch.fft.irfft(masked) * self.short_window, (0, half))
        for start in range(hop, half, hop):
            between = torch.fft.rfft(spans[..., start : start + length] * self.analysis_window)
            total = total + functional.pad(torch.fft.irfft(mask * between) * self.short_window, (start, half - start))
        early, middle, late = total.chunk(3, dim=-1)
        return early[1:] + middle[:-1] + torch.cat([0 * late[:1], late[:-2]])


def _sine(samples: int) -> Tensor:
    return torch.sin(torch.pi * (torch.arange(samples) + 0.5) / samples)


def _completing(analysis: Tensor, synthesis: Tensor, overlap: int) -> Tensor:
    """Scaled so that the windows' products add up to 1."""
    return synthesis / (analysis * synthesis).view(overlap, -1).sum(0).repeat(overlap)


def _overlapped(frames: Tensor) -> Tensor:
    """The half that each frame shares with the next."""
    early, late = frames.chunk(2, dim=-1)
    return late[:-1] + early[1:]
