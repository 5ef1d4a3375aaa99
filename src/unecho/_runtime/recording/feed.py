"""A recording as a supply of samples, read in whatever amounts the canceller wants."""

from collections.abc import Iterator

import numpy as np
import soxr

from unecho._errors import UnechoError
from unecho._runtime.limits import check_channels


class Feed:
    """Takes float32 (samples, channels) blocks of any size, checks them, and resamples them if the rates differ."""

    def __init__(self, blocks: Iterator[np.ndarray], name: str, from_rate_hz: int, to_rate_hz: int) -> None:
        self._name = name
        self._blocks = self._checked(blocks)
        self._waiting = next(self._blocks, np.zeros((0, 1), np.float32))
        self.channels = self._waiting.shape[1]
        check_channels(self.channels, name)
        if from_rate_hz != to_rate_hz:
            resampler = soxr.ResampleStream(from_rate_hz, to_rate_hz, self.channels)
            self._blocks = self._resampled(self._waiting, self._blocks, resampler)
            self._waiting = self._waiting[:0]

    def take(self, samples: int) -> np.ndarray:
        """Fewer than `samples` only at the end."""
        while len(self._waiting) < samples and (block := next(self._blocks, None)) is not None:
            self._waiting = np.concatenate([self._waiting, block])
        taken, self._waiting = self._waiting[:samples], self._waiting[samples:]
        return taken

    def take_padded(self, samples: int) -> np.ndarray:
        taken = self.take(samples)
        return taken if len(taken) == samples else np.pad(taken, ((0, samples - len(taken)), (0, 0)))

    def put_back(self, samples: np.ndarray) -> None:
        self._waiting = np.concatenate([samples, self._waiting])

    def _checked(self, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        position = 0
        for block in blocks:
            if not (finite := np.isfinite(block)).all():
                first = position + int(finite.all(axis=1).argmin())
                raise UnechoError(f"{self._name} holds NaN or infinity, first at sample {first}")
            position += len(block)
            yield np.ascontiguousarray(block)

    @staticmethod
    def _resampled(
        first: np.ndarray, rest: Iterator[np.ndarray], resampler: soxr.ResampleStream
    ) -> Iterator[np.ndarray]:
        yield resampler.resample_chunk(first)
        yield from map(resampler.resample_chunk, rest)
        yield resampler.resample_chunk(first[:0], last=True)
