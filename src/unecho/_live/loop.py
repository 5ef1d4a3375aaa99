"""The live loop: blocks from the devices go through a canceller to a recording or to another device."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from unecho._files.source import Source
from unecho._live.devices import Device
from unecho._live.file_player import FilePlayer
from unecho._live.streams import BLOCK_S, Input, Output
from unecho._runtime.samples import Samples
from unecho._runtime.stream.canceller import EchoCanceller

SILENT_DEVICE_S = 5.0  # A mic that delivers nothing for this long is gone.
_POLL_S = 0.1
_LONGEST_STALL_S = 2.0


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
        rate_hz, buffer_s = routing.sample_rate_hz, routing.buffer_s
        self._mic = Input(routing.mic, rate_hz, routing.mic_channels, buffer_s)
        self._loopback = routing.loopback and Input(
            routing.loopback, rate_hz, min(2, routing.loopback.input_channels), buffer_s
        )
        self._loopback_flows, self._blocks_behind = False, 0
        self._player = routing.play and FilePlayer(*routing.play, rate_hz, buffer_s, canceller)
        # The mic may deliver a whole buffer at once, so as much is kept in hand for the device that it goes to.
        self._forward = routing.forward and Output(
            routing.forward, rate_hz, routing.output_channels, buffer_s, buffer_s
        )

    @property
    def dropouts(self) -> int:
        """How often a device, or the queue to or from it, has lost audio."""
        ends = (self._mic, self._loopback, self._player and self._player.output, self._forward)
        return sum(end.dropouts for end in ends if end)

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as stack:
            if self._player:
                stack.enter_context(self._player.output.playing())
            if self._forward:
                stack.enter_context(self._forward.playing())
            stack.enter_context(self._mic.recording())
            if self._loopback:
                stack.enter_context(self._loopback.recording())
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
        silent_polls = 0
        while not stopped() and not self.mic_lost:
            mic = self._mic.next_block(_POLL_S)
            silent_polls = silent_polls + 1 if mic is None else 0
            self.mic_lost = silent_polls * _POLL_S >= SILENT_DEVICE_S
            if mic is not None:
                if self._loopback:
                    self._hand_over(self._loopback)
                yield mic
        # Silence pushes out the end of the mic, which the canceller still holds.
        yield np.zeros((self._canceller.latency_samples, self._routing.mic_channels), np.float32)

    def _hand_over(self, loopback: Input) -> None:
        """Give the canceller the loopback's blocks that go with the mic's next one.

        After a stall the two devices catch up in either order, and were the mic to go first, its echo would pass. So
        the read may block: but not for a loopback that has fallen silent, or whose slow clock keeps the mic behind.
        """
        buffer_s = self._routing.buffer_s
        self._blocks_behind = self._blocks_behind + 1 if self._mic.waiting_blocks * BLOCK_S > buffer_s else 0
        may_block = self._loopback_flows and self._blocks_behind * BLOCK_S < _LONGEST_STALL_S
        is_needed = not self._canceller.stats.ref_queued_ms
        ref = loopback.next_block(buffer_s if may_block and is_needed else 0)
        self._loopback_flows = ref is not None or (self._loopback_flows and not is_needed)
        while ref is not None:
            self._canceller.playback(ref)
            ref = loopback.next_block() if loopback.waiting_blocks > self._mic.waiting_blocks else None
