"""PortAudio streams whose callbacks only copy, so that slow processing or a slow disk cannot make a device glitch."""

import queue
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from unecho._errors import UnechoError
from unecho._live.devices import Device, portaudio
from unecho._live.sample_queue import SampleQueue
from unecho._runtime.samples import Samples

BLOCK_S = 0.01
_MAX_WAITING_BLOCKS = 2000
_MAX_CUSHIONS = 4


class Input:
    """The blocks of an input device."""

    def __init__(self, device: Device, sample_rate_hz: int, channels: int, buffer_s: float) -> None:
        self.dropouts = 0
        self._settings = (device, sample_rate_hz, channels, buffer_s)
        self._blocks: queue.Queue[Samples] = queue.Queue(_MAX_WAITING_BLOCKS)

    @property
    def waiting_blocks(self) -> int:
        return self._blocks.qsize()

    def recording(self) -> AbstractContextManager[None]:
        return _running(portaudio().InputStream, *self._settings, self._receive)

    def next_block(self, timeout_s: float = 0.0) -> Samples | None:
        """The oldest block, or None if none comes in time."""
        try:
            return self._blocks.get(timeout=timeout_s)
        except queue.Empty:
            return None

    def _receive(self, block: Samples, _count: int, _time: Any, status: Any) -> None:
        self.dropouts += bool(status)
        try:
            self._blocks.put_nowait(block.copy())
        except queue.Full:
            self.dropouts += 1


class Output:
    """Plays what is written to it.

    Live audio gets a `cushion_s`: it starts, also after running dry, once that much is waiting, and skips ahead if
    several times as much piles up, so that a slower device does not lag ever further.
    """

    def __init__(
        self, device: Device, sample_rate_hz: int, channels: int, buffer_s: float, cushion_s: float = 0.0
    ) -> None:
        self.dropouts = 0
        self.more_to_come = True
        self._device = device
        self._rate_hz = sample_rate_hz
        self._buffer_s = buffer_s
        self._queue = SampleQueue(min(channels, device.output_channels))
        self._cushion_samples = round(cushion_s * sample_rate_hz)
        self._flowing = False

    @property
    def waiting_s(self) -> float:
        return len(self._queue) / self._rate_hz

    def write(self, block: Samples) -> Samples:
        """Queue `block`, and return it as it will be played: mixed down if the device has too few channels."""
        if block.shape[1] > self._queue.channels:
            block = np.repeat(block.mean(axis=1, keepdims=True), self._queue.channels, axis=1)
        block = block.clip(-1, 1)
        self._queue.put(block)
        return block

    @contextmanager
    def playing(self) -> Iterator[None]:
        channels = self._queue.channels
        with _running(portaudio().OutputStream, self._device, self._rate_hz, channels, self._buffer_s, self._fill):
            yield

    def _fill(self, block: Samples, count: int, _time: Any, status: Any) -> None:
        waiting = len(self._queue)
        if 0 < _MAX_CUSHIONS * self._cushion_samples < waiting:
            self._queue.take(waiting - self._cushion_samples)
            self.dropouts += 1
        plays = self._flowing or waiting >= max(1, self._cushion_samples)
        block[:] = self._queue.take(count) if plays else 0
        self._flowing = plays and waiting >= count
        self.dropouts += bool(status) or (plays and not self._flowing and self.more_to_come)


@contextmanager
def _running(
    kind: Callable[..., Any],
    device: Device,
    sample_rate_hz: int,
    channels: int,
    buffer_s: float,
    callback: Callable[..., None],
) -> Iterator[None]:
    stream = None
    try:
        stream = kind(
            device=device.index,
            samplerate=sample_rate_hz,
            channels=channels,
            dtype="float32",
            blocksize=round(BLOCK_S * sample_rate_hz),
            latency=buffer_s,
            callback=callback,
        )
        stream.start()
        yield
    except portaudio().PortAudioError as error:
        raise UnechoError(
            f"cannot use {device.name} at {sample_rate_hz} Hz with {channels} channel(s): {error.args[0]}"
        ) from None
    finally:
        if stream is not None:
            stream.close()
