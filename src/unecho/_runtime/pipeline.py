"""One mic channel's canceller: the kernels do the frames, and the aligner steers them in between."""

import math

import numpy as np

from unecho import _kernels
from unecho._runtime.aligner import Aligner
from unecho._runtime.delay import DelaySearch
from unecho._runtime.kernel_settings import kernel_settings
from unecho._runtime.limits import check_strength
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import Model
from unecho._runtime.review import Review
from unecho._runtime.stream.stats import Stats

MAX_DELAY_S = 1.02
_STATS_MEMORY_S = 1.0


def latency_samples(model: Model, sample_rate_hz: int) -> int:
    return Framing.at_rate(model.config.stft, sample_rate_hz).frame_samples


class Pipeline:
    """Reviews fall on fixed frames, so the output does not depend on how the input is chunked."""

    def __init__(
        self,
        model: Model,
        sample_rate_hz: int,
        ref_channels: int,
        suppress: bool,
        strength: float,
        *,
        lead_s: float = 0.0,
        kernels: _kernels.Kernels = _kernels.fastest,
    ) -> None:
        check_strength(strength)
        self.framing = Framing.at_rate(model.config.stft, sample_rate_hz)
        search = DelaySearch(self.framing, max(MAX_DELAY_S, 2 * lead_s), lead_s)
        self._kernels = kernels
        self._channel = kernels.create(kernel_settings(model, search, ref_channels, suppress, strength))
        self.aligner = Aligner(kernels, self._channel, search, ref_channels)
        self._review_s = search.review_s
        self._mic_power = self._output_power = 0.0
        self._since_ref_s = self._since_clipping_s = math.inf

    def process(self, mic: np.ndarray, ref: np.ndarray) -> np.ndarray:
        """C-contiguous float32 `mic` (samples,) and `ref` (samples, channels). NaN and infinity count as zero."""
        count, position = len(mic), 0
        out = np.empty(count, np.float32)
        while position < count:
            position, review = self._kernels.process(self._channel, mic, ref, out, position)
            if review:
                self._take(Review._make(review))
        return out

    def trace(self, mic: np.ndarray, ref: np.ndarray, records: np.ndarray) -> np.ndarray:
        """`process` from a frame's edge, also filling a row of `records` for every frame; see `_lab/trace.py`."""
        out, position = np.empty_like(mic), 0
        while position < len(mic):
            remaining = records[position // self.framing.hop_samples :]
            position, review = self._kernels.process(self._channel, mic, ref, out, position, remaining)
            if review:
                self._take(Review._make(review))
        return out

    def skip_reference(self, ref: np.ndarray) -> None:
        """Take reference samples with no mic. The delay grows to match."""
        self.aligner.reference_moved(self._kernels.slip_reference(self._channel, ref.tobytes(), 0))

    def take_back_reference(self, samples: int) -> None:
        """Forget the newest reference samples, which the caller gives again. The delay shrinks to match."""
        self.aligner.reference_moved(self._kernels.slip_reference(self._channel, b"", samples))

    def rewind(self, samples: int) -> None:
        """Start the same audio again after `samples` of it, knowing the delay, drift, levels and room."""
        delay_samples = self.aligner.delay_samples - self.aligner.drift * samples
        self._kernels.rewind(self._channel, delay_samples)
        self.aligner.reference_moved(delay_samples)

    @property
    def stats(self) -> Stats:
        delay_samples = self.aligner.echo_delay_samples
        return Stats(
            delay_ms=None if delay_samples is None else 1000 * delay_samples / self.framing.sample_rate_hz,
            drift_ppm=1e6 * self.aligner.drift,
            attenuation_db=10 * math.log10((self._mic_power + 1e-12) / (self._output_power + 1e-12)),
            echo_detected=self.aligner.echo_detected,
            ref_active=self._since_ref_s < _STATS_MEMORY_S,
            mic_clipping=self._since_clipping_s < _STATS_MEMORY_S,
        )

    def _take(self, review: Review) -> None:
        self.aligner.review(review)
        share = self._review_s / _STATS_MEMORY_S
        self._mic_power += share * (review.mic_power - self._mic_power)
        self._output_power += share * (review.output_power - self._output_power)
        self._since_ref_s = 0 if review.ref_activity > 0.5 else self._since_ref_s + self._review_s
        self._since_clipping_s = 0 if review.clipped_samples else self._since_clipping_s + self._review_s
