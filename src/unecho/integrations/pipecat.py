"""Echo cancellation for Pipecat: a filter on the transport's input, and a tap after its output.

```python
echo_filter = UnechoFilter()
transport = LocalAudioTransport(LocalAudioTransportParams(..., audio_in_filter=echo_filter))
pipeline = Pipeline([transport.input(), ..., transport.output(), UnechoTap(echo_filter)])
```
"""

import os

from unecho._errors import UnechoError, require_extra
from unecho._runtime.limits import check_channels
from unecho._runtime.stream.stats import Stats
from unecho.integrations._duplex import Duplex

require_extra("pipecat", "pipecat")

from pipecat.audio.filters.base_audio_filter import BaseAudioFilter  # noqa: E402
from pipecat.frames.frames import FilterControlFrame, FilterEnableFrame, Frame, OutputAudioRawFrame  # noqa: E402
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor  # noqa: E402

__all__ = ["UnechoFilter", "UnechoTap"]

_MAX_HOLD_MS = 500


class UnechoFilter(BaseAudioFilter):
    """A transport's `audio_in_filter` that removes the echo of what its `UnechoTap` sees.

    `model`, `suppress` and `strength` are those of `unecho.EchoCanceller`. `channels` is the transport's
    `audio_in_channels`, which Pipecat does not tell its filters.

    The tap sees audio only when the transport has finished writing it, by which time the mic may have heard its start.
    So the mic is delayed by `hold_ms`, which should be the length of one write: 10 times `audio_out_10ms_chunks`.
    """

    def __init__(
        self,
        model: str | os.PathLike[str] = "default",
        suppress: bool = True,
        *,
        strength: float = 0.5,
        channels: int = 1,
        hold_ms: float = 40,
    ) -> None:
        check_channels(channels, "mic")
        if not 0 <= hold_ms <= _MAX_HOLD_MS:
            raise UnechoError(f"hold_ms must be from 0 to {_MAX_HOLD_MS}, not {hold_ms!r}")
        self._hold_ms = hold_ms
        self._held = b""
        self._duplex = Duplex(model, suppress, strength)
        self._channels = channels
        self._rate_hz: int | None = None
        self._enabled = True

    @property
    def stats(self) -> Stats:
        """As `EchoCanceller.stats`."""
        return self._duplex.stats

    async def start(self, sample_rate: int) -> None:
        self._duplex.close()
        self._duplex.open(sample_rate, self._channels)
        self._rate_hz = sample_rate
        self._held = bytes(2 * self._channels * round(self._hold_ms * sample_rate / 1000))

    async def stop(self) -> None:
        self._rate_hz = None

    async def process_frame(self, frame: FilterControlFrame) -> None:
        if isinstance(frame, FilterEnableFrame):
            self._enabled = frame.enable

    async def filter(self, audio: bytes) -> bytes:
        if self._rate_hz is None:
            return audio
        waiting = self._held + audio
        # It runs while disabled too, so that it is in step and adapted when it is enabled again.
        clean = self._duplex.capture(waiting[: len(audio)], self._rate_hz, self._channels)
        self._held = waiting[len(audio) :]
        return clean if self._enabled else audio


class UnechoTap(FrameProcessor):
    """Gives `echo_filter` the audio that was played. Put it right after `transport.output()`; every frame passes.

    `destination` is the `transport_destination` whose audio reaches the mic, by default the transport's main one.
    """

    def __init__(self, echo_filter: UnechoFilter, *, destination: str | None = None) -> None:
        # With a queue of its own, an interruption would flush frames that have been played.
        super().__init__(enable_direct_mode=True)
        self._duplex = echo_filter._duplex
        self._destination = destination

    async def process_frame(self, frame: Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        if (
            isinstance(frame, OutputAudioRawFrame)
            and direction is FrameDirection.DOWNSTREAM
            and frame.transport_destination == self._destination
        ):
            self._duplex.playback(frame.audio, frame.sample_rate, frame.num_channels)
        await self.push_frame(frame, direction)
