"""Echo cancellation for Pipecat: a filter on the transport's input, and a tap after its output.

```python
echo_filter = UnechoFilter()
transport = LocalAudioTransport(LocalAudioTransportParams(..., audio_in_filter=echo_filter))
pipeline = Pipeline([transport.input(), ..., transport.output(), UnechoTap(echo_filter)])
```

Where several participants each send a track, a processor takes the filter's place:

```python
canceller = UnechoProcessor()
pipeline = Pipeline([transport.input(), canceller, ..., transport.output(), UnechoTap(canceller)])
```
"""

import os

from unecho._errors import UnechoError, require_extra
from unecho._runtime.limits import Background, HoldMs, check_channels, check_sample_rate
from unecho._runtime.stream.stats import Stats
from unecho.integrations._call import Call
from unecho.integrations._chunk import Chunk
from unecho.integrations._duplex import Settings
from unecho.integrations._pipecat_wiring import Wiring

require_extra("pipecat", "pipecat")

from pipecat.audio.filters.base_audio_filter import BaseAudioFilter  # noqa: E402
from pipecat.frames.frames import (  # noqa: E402
    FilterControlFrame,
    FilterEnableFrame,
    Frame,
    InputAudioRawFrame,
    InterruptionFrame,
    OutputAudioRawFrame,
    StartFrame,
)
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor  # noqa: E402

__all__ = ["UnechoFilter", "UnechoProcessor", "UnechoTap"]

# An interruption leaves a sound card's or a network's buffer to play out. A transport that holds more than such a
# buffer must clear it, or its bot could not be interrupted.
_MAX_UNCLEARED_S = 0.2

_WRITE_MS = 40  # By default.


class UnechoFilter(BaseAudioFilter):
    """A transport's `audio_in_filter` that removes the echo of what its `UnechoTap` sees, from one participant's mic.

    `model`, `suppress`, `strength`, `background`, `hold_ms` and `combine_mics` are those of `unecho.EchoCanceller`;
    combined mics fill every channel. `channels` is the transport's `audio_in_channels`, which Pipecat does not tell
    its filters.

    The tap sees audio only when the transport has finished writing it, by which time the mic may have heard its start.
    So `hold_ms` should be the length of one write: 10 times `audio_out_10ms_chunks`. "auto" starts at 40.
    """

    def __init__(
        self,
        model: str | os.PathLike[str] = "default",
        suppress: bool = True,
        *,
        strength: float = 0.5,
        channels: int = 1,
        hold_ms: HoldMs = 40,
        background: Background = "auto",
        combine_mics: bool = False,
    ) -> None:
        check_channels(channels, "mic")
        self._settings = Settings(model, suppress, strength, background, hold_ms, combine_mics, _WRITE_MS)
        self._wiring = Wiring(
            "UnechoFilter",
            "give it to the transport as audio_in_filter, with audio_in_enabled=True",
            "; if the transport has audio_in_channels=2, use UnechoFilter(channels=2)",
        )
        self._call = Call(self._settings, self._wiring.warnings)
        self._channels = channels
        self._rate_hz: int | None = None
        self._enabled = True

    @property
    def stats(self) -> Stats:
        """As `EchoCanceller.stats`."""
        return self._call.stats().get(None, Stats())

    async def start(self, sample_rate: int) -> None:
        check_sample_rate(sample_rate, "audio_in_sample_rate")
        self._wiring.start()
        self._call = Call(self._settings, self._wiring.warnings)
        self._rate_hz = sample_rate

    async def stop(self) -> None:
        self._wiring.stop()
        self._rate_hz = None

    async def process_frame(self, frame: FilterControlFrame) -> None:
        if isinstance(frame, FilterEnableFrame):
            self._enabled = frame.enable

    async def filter(self, audio: bytes) -> bytes:
        if self._rate_hz is None:
            return audio
        # It runs while disabled too, so that it is in step and adapted when it is enabled again.
        mic = Chunk(audio, self._rate_hz, self._channels)
        self._wiring.note_mic(mic.duration_s)
        clean = self._call.capture(mic)
        return clean if self._enabled else audio


class UnechoProcessor(FrameProcessor):
    """Removes the echo of what its `UnechoTap` sees from each participant's track, with a canceller for each.

    Put it right after `transport.input()`, and give the transport no `UnechoFilter`. The arguments are that class's.
    """

    def __init__(
        self,
        model: str | os.PathLike[str] = "default",
        suppress: bool = True,
        *,
        strength: float = 0.5,
        hold_ms: HoldMs = 40,
        background: Background = "auto",
        combine_mics: bool = False,
    ) -> None:
        super().__init__(enable_direct_mode=True)
        self._wiring = Wiring("UnechoProcessor", "put it in the pipeline, right after transport.input()")
        self._call = Call(
            Settings(model, suppress, strength, background, hold_ms, combine_mics, _WRITE_MS), self._wiring.warnings
        )
        self._enabled = True

    def stats_of(self, user_id: str | None = None) -> Stats:
        """`EchoCanceller.stats` for a participant's first track. None is for frames that name no participant."""
        tracks = self._call.stats().items()
        return next((stats for key, stats in tracks if isinstance(key, tuple) and key[0] == user_id), Stats())

    async def cleanup(self) -> None:
        await super().cleanup()  # type: ignore[no-untyped-call]
        self._wiring.stop()

    async def process_frame(self, frame: Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        if isinstance(frame, InputAudioRawFrame) and direction is FrameDirection.DOWNSTREAM:
            mic = Chunk(frame.audio, frame.sample_rate, frame.num_channels)
            self._wiring.note_mic(mic.duration_s)
            clean = self._call.capture(mic, _track_of(frame))
            frame.audio = clean if self._enabled else frame.audio
        elif isinstance(frame, FilterEnableFrame):
            self._enabled = frame.enable
        elif isinstance(frame, StartFrame):
            self._wiring.start()
        await self.push_frame(frame, direction)


class UnechoTap(FrameProcessor):
    """Gives `echo_filter` the audio that was played. Put it right after `transport.output()`; every frame passes.

    `echo_filter` is an `UnechoFilter` or an `UnechoProcessor`. `destination` is the `transport_destination` whose audio
    reaches the mic, by default the transport's main one.
    """

    def __init__(self, echo_filter: UnechoFilter | UnechoProcessor, *, destination: str | None = None) -> None:
        if not isinstance(echo_filter, UnechoFilter | UnechoProcessor):
            raise UnechoError(
                f"UnechoTap needs an UnechoFilter or an UnechoProcessor, not {type(echo_filter).__name__}"
            )
        # With a queue of its own, an interruption would flush frames that have been played.
        super().__init__(enable_direct_mode=True)
        self._canceller = echo_filter
        self._destination = destination
        self._cleared_before_id = -1

    async def process_frame(self, frame: Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        canceller = self._canceller
        canceller._wiring.has_tap = True
        if isinstance(frame, InputAudioRawFrame) and isinstance(canceller, UnechoFilter):
            canceller._wiring.note_filtered(_track_of(frame), frame.num_channels, canceller._channels)
        elif frame.transport_destination == self._destination:
            self._follow_player(frame, direction)
        await self.push_frame(frame, direction)

    def _follow_player(self, frame: Frame, direction: FrameDirection) -> None:
        call = self._canceller._call
        if isinstance(frame, InterruptionFrame) and call.unplayed_s() > _MAX_UNCLEARED_S:
            call.discard()
            self._cleared_before_id = frame.id
        elif isinstance(frame, OutputAudioRawFrame) and direction is FrameDirection.DOWNSTREAM:
            # The write that was waiting for room in the transport's queue was cleared with it, and still comes out.
            if frame.id > self._cleared_before_id:
                call.play(ref := Chunk(frame.audio, frame.sample_rate, frame.num_channels))
                self._canceller._wiring.note_played(ref.duration_s)
            self._cleared_before_id = -1


def _track_of(frame: InputAudioRawFrame) -> tuple[str | None, str | None]:
    return getattr(frame, "user_id", None), frame.transport_source
