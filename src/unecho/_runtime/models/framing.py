"""Frame sizes and windows at a sample rate. Frames are defined in time, so a model runs at any rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unecho._runtime.models.config import StftConfig

# The paper's constants assume an unnormalised STFT of this length; every other length is scaled to match it.
_PAPER_FRAME_SAMPLES = 512


@dataclass(frozen=True)
class Framing:
    sample_rate_hz: int
    hop_samples: int
    overlap: int

    @classmethod
    def at_rate(cls, config: StftConfig, sample_rate_hz: int) -> "Framing":
        """The hop rounds down, never lengthening the latency, to a size with only small prime factors."""
        hop = int(sample_rate_hz) * config.hop_ms // 1000
        overlap = config.frame_ms // config.hop_ms
        while (2 * 3 * 5 * 7) ** 16 % hop or hop * overlap % 2:
            hop -= 1
        return cls(int(sample_rate_hz), hop, overlap)

    @property
    def frame_samples(self) -> int:
        return self.hop_samples * self.overlap

    @property
    def bins(self) -> int:
        return self.frame_samples // 2 + 1

    @property
    def bin_hz(self) -> float:
        return self.sample_rate_hz / self.frame_samples

    @property
    def hop_s(self) -> float:
        return self.hop_samples / self.sample_rate_hz

    @cached_property
    def analysis_window(self) -> np.ndarray:
        hamming = np.hamming(self.frame_samples + 1)[:-1]
        return (hamming * _PAPER_FRAME_SAMPLES / self.frame_samples).astype(np.float32)

    @cached_property
    def synthesis_window(self) -> np.ndarray:
        """Undoes the analysis window and an unnormalised inverse FFT, so that overlap-add is exact."""
        window = self.analysis_window.astype(float)
        overlapped = np.tile(np.square(window).reshape(self.overlap, -1).sum(axis=0), self.overlap)
        return (window / overlapped / self.frame_samples).astype(np.float32)
