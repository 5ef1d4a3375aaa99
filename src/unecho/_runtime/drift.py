"""Clock drift, read off the adaptive filter: whatever is left uncorrected makes its phase turn steadily."""

import numpy as np

from unecho._runtime.delay import DelaySearch

_MAX_DRIFT = 1200e-6
_LOOP_GAIN = 0.5
_SMOOTHING = 0.8
_MIN_FIT = 0.8
_NEGLIGIBLE_DRIFT = 10e-6


class DriftTracker:
    """`drift` is how many samples the echo's delay grows in a sample."""

    def __init__(self, search: DelaySearch) -> None:
        self.drift = 0.0
        self._radians_per_sample = 2 * np.pi * np.array(search.bins, np.float32) / search.framing.frame_samples
        self._earlier_taps: np.ndarray | None = None
        self._mean = self._mean_square = 0.0

    def interrupt(self) -> None:
        """The next taps are not to be compared with the last."""
        self._earlier_taps = None

    def observe(self, taps: np.ndarray, reliability: np.ndarray, elapsed_samples: int) -> None:
        """`taps` is (taps, bins) and `reliability` weighs each bin."""
        earlier, self._earlier_taps = self._earlier_taps, taps
        if earlier is None:
            return
        turn = (taps * earlier.conj()).sum(axis=0)
        phase, omega = np.arctan2(turn.imag, turn.real), self._radians_per_sample
        weight = reliability * omega
        slip_samples = -float(weight @ phase) / (float(weight @ omega) + 1e-30)
        # A new echo path turns each bin its own way; only a slip turns them all in proportion.
        if reliability @ np.cos(phase + omega * slip_samples) < _MIN_FIT * reliability.sum():
            return
        left_over = slip_samples / elapsed_samples
        self._mean += (1 - _SMOOTHING) * (left_over - self._mean)
        self._mean_square += (1 - _SMOOTHING) * (left_over**2 - self._mean_square)
        # Near 1 while the measurements agree, and near 0 when they are noise.
        agreement = self._mean**2 / (self._mean_square + _NEGLIGIBLE_DRIFT**2)
        self.drift = min(max(self.drift + (_LOOP_GAIN * agreement + 0.01) * left_over, -_MAX_DRIFT), _MAX_DRIFT)
