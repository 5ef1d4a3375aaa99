"""Playing a file as the reference."""

from collections.abc import Iterator

import numpy as np
import soxr

from unecho._files.source import Source
from unecho._live.devices import Device
from unecho._live.streams import Output
from unecho._runtime.samples import Samples
from unecho._runtime.stream.canceller import EchoCanceller

_AHEAD_S = 2.0  # Neither the device nor the canceller runs dry, and so loses its place, in a shorter stall.
_TAIL_S = 1.0  # Silence after the file, so that the end of its echo is recorded.


class FilePlayer:
    """Gives a file to a loudspeaker and to a canceller alike."""

    def __init__(
        self, source: Source, device: Device, sample_rate_hz: int, buffer_s: float, canceller: EchoCanceller
    ) -> None:
        self.output = Output(device, sample_rate_hz, source.channels, buffer_s)
        self._canceller = canceller
        self._blocks = _blocks_at(source, sample_rate_hz)

    @property
    def finished(self) -> bool:
        return not self.output.more_to_come and not self.output.waiting_s

    def top_up(self) -> None:
        while self.output.more_to_come and self.output.waiting_s < _AHEAD_S:
            block = next(self._blocks, None)
            if block is None:
                self.output.more_to_come = False
            else:
                self._canceller.playback(self.output.write(block))


def _blocks_at(source: Source, sample_rate_hz: int) -> Iterator[Samples]:
    resampler = soxr.ResampleStream(source.sample_rate_hz, sample_rate_hz, source.channels)
    for block in source.blocks():
        yield resampler.resample_chunk(block)
    tail = np.zeros((round(_TAIL_S * source.sample_rate_hz), source.channels), np.float32)
    yield resampler.resample_chunk(tail, last=True)
