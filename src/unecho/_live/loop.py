"""The live loop: blocks from the devices go through a canceller to a recording or to another device."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from unecho._files.source import Source
from unecho._live.devices import Device
from unecho._live.file_player import FilePlayer
from unecho._live.streams import Arrival, Inputs, Output
from unecho._runtime.samples import Samples
from unecho._runtime.stream.canceller import EchoCanceller

SILENT_DEVICE_S = 5.0  # A mic that delivers nothing for this long is gone.
_POLL_S = 0.1


@dataclass(frozen=True)
class Routing:
    """Which devices do what. The reference is `play`, a file and its loudspeaker, or else `loopback`."""

    mic: Device
    mic_channels: int
    output_channels: int
    sample_rate_hz: int
    buffer_s: float
    play: tuple[Source, Device] | None = None
    loopback: Device | None = None
    forward: Device | None = None


class Loop:
    """Runs a canceller between devices."""

    def __init__(self, routing: Routing, canceller: EchoCanceller) -> None:
        self.mic_lost = False
        self._routing = routing
        self._canceller = canceller
        canceller._leave_warnings_to_caller()  # The command names its own option.
        self._inputs = Inputs(routing.buffer_s)
        rate_hz, buffer_s = routing.sample_rate_hz, routing.buffer_s
        self._player = routing.play and FilePlayer(*routing.play, rate_hz, buffer_s, canceller)
        # The mic may deliver a whole buffer at once, so as much is kept in hand for the device that it goes to.
        self._forward = routing.forward and Output(
            routing.forward, rate_hz, routing.output_channels, buffer_s, buffer_s
        )

    @property
    def dropouts(self) -> int:
        """How often a device, or the queue to or from it, has lost audio."""
        outputs = (self._player and self._player.output, self._forward)
        return self._inputs.dropouts + sum(output.dropouts for output in outputs if output)

    @contextmanager
    def running(self) -> Iterator[None]:
        routing = self._routing
        with ExitStack() as stack:
            if self._player:
                stack.enter_context(self._player.output.playing())
            if self._forward:
                stack.enter_context(self._forward.playing())
            stack.enter_context(
                self._inputs.recording("mic", routing.mic, routing.sample_rate_hz, routing.mic_channels)
            )
            if routing.loopback:
                channels = min(2, routing.loopback.input_channels)
                stack.enter_context(self._inputs.recording("ref", routing.loopback, routing.sample_rate_hz, channels))
            yield

    def clean_blocks(self, stopped: Callable[[], bool]) -> Iterator[Samples]:
        """Yield the clean mic until `stopped()`, the end of the played file, or the loss of the mic."""
        for mic in self._mic_blocks(stopped):
            clean = self._canceller.capture(mic)
            if self._forward:
                self._forward.write(clean)
            yield clean
            if self._player:
                # Only now that the mic flows, so that the canceller's reference starts with the loudspeaker.
                self._player.top_up()
                if self._player.finished:
                    return

    def _mic_blocks(self, stopped: Callable[[], bool]) -> Iterator[Samples]:
        """The mic's blocks, each once the loopback's block of the same time is in the canceller.

        After a busy moment the two devices catch up in either order. Were the mic to go first, the reference would be
        late from then on. A block waits one buffer at most, since the loopback may also be slow or silent.
        """
        waiting: deque[Arrival] = deque()
        patience_s = 0.0
        heard_at_s = time.monotonic()
        while not stopped() and not self.mic_lost:
            arrival = self._inputs.next_block(_POLL_S)
            if arrival and arrival.label == "mic":
                waiting.append(arrival)
            elif arrival:
                self._canceller.playback(arrival.block)
                patience_s = self._routing.buffer_s
            now_s = arrival.time_s if arrival else math.inf
            while waiting and (now_s - waiting[0].time_s >= patience_s or self._canceller.stats.ref_queued_ms):
                yield waiting.popleft().block
                heard_at_s = time.monotonic()
            self.mic_lost = time.monotonic() - heard_at_s > SILENT_DEVICE_S
        yield from (arrival.block for arrival in waiting)
        # Silence pushes out the end of the mic, which the canceller still holds.
        yield np.zeros((self._canceller.latency_samples, self._routing.mic_channels), np.float32)
