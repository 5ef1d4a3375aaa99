"""A recording as a supply of samples, read in whatever amounts the reader wants."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import soxr


@dataclass(frozen=True)
class Recording:
    """Audio that can be read more than once."""

    read: Callable[[], Iterator[np.ndarray]]
    """Returns a fresh iterator over finite float32 (samples, channels) blocks."""
    sample_rate_hz: int
    channels: int

    @staticmethod
    def of_array(samples: np.ndarray, sample_rate_hz: int) -> "Recording":
        def read() -> Iterator[np.ndarray]:
            return (samples[start : start + sample_rate_hz] for start in range(0, len(samples), sample_rate_hz))

        return Recording(read, sample_rate_hz, samples.shape[1])

    def delayed(self, delay_s: float) -> "Recording":
        """After silence, or without its start if the delay is negative."""

        def read() -> Iterator[np.ndarray]:
            lead = round(delay_s * self.sample_rate_hz)
            for left in range(lead, 0, -self.sample_rate_hz):
                yield np.zeros((min(left, self.sample_rate_hz), self.channels), np.float32)
            for block in self.read():
                yield block[max(0, -lead) :]
                lead += len(block)

        return replace(self, read=read)


class Feed:
    """One reading of a recording, at any rate."""

    def __init__(self, recording: Recording, rate_hz: int, quality: str = "HQ") -> None:
        self.position = 0
        self._blocks = recording.read()
        self._waiting = np.zeros((0, recording.channels), np.float32)
        if recording.sample_rate_hz != rate_hz:
            resampler = soxr.ResampleStream(recording.sample_rate_hz, rate_hz, recording.channels, quality=quality)
            self._blocks = _resampled(self._blocks, resampler, self._waiting)

    def take(self, samples: int) -> np.ndarray:
        """C-contiguous, and fewer than `samples` only at the end."""
        parts, count = [self._waiting], len(self._waiting)
        while count < samples and (block := next(self._blocks, None)) is not None:
            parts.append(block)
            count += len(block)
        joined = np.concatenate(parts) if len(parts) > 1 else self._waiting
        self._waiting = joined[samples:]
        self.position += min(count, samples)
        return np.ascontiguousarray(joined[:samples])

    def take_padded(self, samples: int) -> np.ndarray:
        """With silence after the end."""
        block = self.take(samples)
        return block if len(block) == samples else np.pad(block, ((0, samples - len(block)), (0, 0)))

    def skip_to(self, position: int) -> None:
        """Forwards only, and no further than the end."""
        while self.position < position and len(self.take(min(position - self.position, 2**16))):
            pass


def _resampled(blocks: Iterator[np.ndarray], resampler: soxr.ResampleStream, empty: np.ndarray) -> Iterator[np.ndarray]:
    for block in blocks:
        yield resampler.resample_chunk(np.ascontiguousarray(block))
    yield resampler.resample_chunk(empty, last=True)
