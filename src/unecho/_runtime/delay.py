"""Where the delay is searched for, and how a cross-spectrum places it to a fraction of a sample."""

import math
from dataclasses import dataclass

import numpy as np

from unecho._runtime.models.config import KERNEL_LANES
from unecho._runtime.models.framing import Framing

# An echo this many hops behind the aligned reference, or fewer, is well inside the filter.
COVERED_LAGS = 3
REVIEW_FRAMES = 4  # As in kernels/coherence.h.

_REPLAY_S = 0.128
# Small loudspeakers give nothing below this band, and drift soon turns the phase above it.
_LOWEST_HZ, _BANDWIDTH_HZ = 250, 3000
_PEAK_GRID = 4096


@dataclass(frozen=True)
class DelaySearch:
    framing: Framing
    max_delay_s: float
    lead_s: float = 0.0
    """How far the mic is held back. A delay under this means a reference that comes after its echo."""

    @property
    def lags(self) -> int:
        return math.ceil(self.max_delay_s / self.framing.hop_s) + COVERED_LAGS + 1

    @property
    def review_s(self) -> float:
        return REVIEW_FRAMES * self.framing.hop_s

    @property
    def replay_frames(self) -> int:
        """How much a newly aligned filter learns again at once: little enough not to stall an audio callback."""
        return round(_REPLAY_S / self.framing.hop_s)

    @property
    def bins(self) -> range:
        first = max(1, round(_LOWEST_HZ / self.framing.bin_hz))
        blocks = min(
            round(_BANDWIDTH_HZ / self.framing.bin_hz / KERNEL_LANES), (self.framing.bins - first) // KERNEL_LANES
        )
        return range(first, first + max(1, blocks) * KERNEL_LANES)

    def peak_offset_samples(self, cross_spectrum: np.ndarray) -> float:
        """How far the strongest arrival is from the cross-spectrum's own lag."""
        whitened = cross_spectrum / (np.sqrt(np.abs(cross_spectrum)) + 1e-20)
        envelope = np.abs(np.fft.ifft(whitened, _PEAK_GRID // 8)).sum(axis=0)
        return self._peak_samples(envelope)

    def match(self, cross_spectrum: np.ndarray, earlier: np.ndarray) -> tuple[float, float]:
        """How many samples later the same echo path is than `earlier`, and how alike they are, up to 1."""
        product = (cross_spectrum * earlier.conj()).sum(axis=0)
        product /= np.sqrt(np.abs(product)) + 1e-20
        correlation = np.fft.irfft(np.concatenate([np.zeros(self.bins.start), product]), _PEAK_GRID, norm="forward")
        return self._peak_samples(correlation), float(correlation.max() / (2 * np.abs(product).sum() + 1e-20))

    def _peak_samples(self, circular: np.ndarray) -> float:
        turns = (int(circular.argmax()) / len(circular) + 0.5) % 1 - 0.5
        return turns * self.framing.frame_samples
