"""The live loop: blocks from the devices go through a canceller to a recording or to another device."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from unecho._files.source import Source
from unecho._live.devices import Device
from unecho._live.file_player import FilePlayer
from unecho._live.streams import BLOCK_S, Inputs, Output
from unecho._runtime.samples import Samples
from unecho._runtime.stream.canceller import EchoCanceller

SILENT_DEVICE_S = 5.0  # A mic that delivers nothing for this long is gone.
# A loopback delivers audio after it was played, perhaps after the mic delivers its echo. The mic waits this long.
_LOOPBACK_HOLD_S = 0.1
_FORWARD_CUSHION_S = 0.1
_POLL_S = 0.1


@dataclass(frozen=True)
class Routing:
    """Which devices do what. The reference is `play`, a file and its loudspeaker, or else `loopback`."""

    mic: Device
    mic_channels: int
    sample_rate_hz: int
    play: tuple[Source, Device] | None = None
    loopback: Device | None = None
    forward: Device | None = None


class Loop:
    """Runs a canceller between devices."""

    def __init__(self, routing: Routing, canceller: EchoCanceller) -> None:
        self.mic_lost = False
        self._routing = routing
        self._canceller = canceller
        self._inputs = Inputs()
        rate_hz = routing.sample_rate_hz
        self._player = routing.play and FilePlayer(*routing.play, rate_hz, canceller)
        self._forward = routing.forward and Output(routing.forward, rate_hz, routing.mic_channels, _FORWARD_CUSHION_S)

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
        held: deque[Samples] = deque()
        hold_blocks = round(_LOOPBACK_HOLD_S / BLOCK_S) if self._routing.loopback else 0
        # Losing its start puts the reference ahead by half the hold; the other half is a cushion against jitter.
        ref_blocks_to_skip = hold_blocks // 2
        heard_at_s = time.monotonic()
        while not stopped() and not self.mic_lost:
            match self._inputs.next_block(_POLL_S):
                case "mic", block:
                    held.append(block)
                    if len(held) > hold_blocks:
                        yield held.popleft()
                    heard_at_s = time.monotonic()
                case "ref", _ if ref_blocks_to_skip:
                    ref_blocks_to_skip -= 1
                case "ref", block:
                    self._canceller.playback(block)
            self.mic_lost = time.monotonic() - heard_at_s > SILENT_DEVICE_S
        yield from held
