"""Wiring a canceller into the audio input and output of a LiveKit `AgentSession`."""

import copy
from collections.abc import Iterator
from typing import Any

from livekit import rtc
from livekit.agents import AgentSession
from livekit.agents.voice import io

from unecho._errors import UnechoError
from unecho._runtime.stream.stats import Stats
from unecho.integrations._call import Call
from unecho.integrations._duplex import Chunk, Settings
from unecho.integrations._livekit_frames import chunk_of


class Attachment:
    """The canceller of a session, as `attach` returns it."""

    def __init__(self, session: AgentSession, settings: Settings) -> None:
        if not isinstance(session, AgentSession):
            raise UnechoError(f"attach needs a LiveKit AgentSession, not {type(session).__name__}")
        if hasattr(session, "_unecho"):
            raise UnechoError("unecho is already attached to this session")
        session._unecho = self  # type: ignore[attr-defined]
        self._session = session
        self._call = Call(settings)
        self._input: _CleanInput | None = None
        self._tap: _SourceTap | _OutputTap | None = None
        self._wire()
        # A session makes its room's input and output only when it starts, and they can be replaced at any time. The
        # first event comes before a reply picks its output, and the second when the session has started.
        session.on("speech_created", self._wire)
        session.on("agent_state_changed", self._wire)

    @property
    def stats(self) -> Stats:
        """As `EchoCanceller.stats`."""
        return self._call.stats().get(None, Stats())

    def _wire(self, _event: object = None) -> None:
        self._wire_input()
        self._wire_output()

    def _wire_input(self) -> None:
        inputs = list(_chain(self._session.input.audio, "source"))
        if inputs and self._input not in inputs:
            if self._input is not None:
                self._input.call = None
            self._session.input.audio = self._input = _CleanInput(inputs[0], self._call)

    def _wire_output(self) -> None:
        outputs = list(_chain(self._session.output.audio, "next_in_chain"))
        if not outputs:
            return
        source = getattr(outputs[-1], "_audio_source", None)
        if self._tap is not None:
            if self._tap is source or self._tap in outputs:
                return
            self._tap.call = None
        if hasattr(source, "capture_frame") and hasattr(source, "clear_queue"):
            outputs[-1]._audio_source = self._tap = _SourceTap(source, self._call)
        else:
            self._session.output.audio = self._tap = _OutputTap(outputs[0], self._call)


def _chain(stage: Any, link: str) -> Iterator[Any]:
    while stage is not None:
        yield stage
        stage = getattr(stage, link)


class _CleanInput(io.AudioInput):
    """The mic without the echo. Like the taps, it only passes audio on once `call` is None: another has its job."""

    def __init__(self, source: io.AudioInput, call: Call) -> None:
        super().__init__(label="unecho", source=source)
        self.call: Call | None = call

    async def __anext__(self) -> rtc.AudioFrame:
        frame = await super().__anext__()
        if self.call is None:
            return frame
        clean = copy.copy(frame)  # With its `userdata`, in which a noise filter may have left its findings.
        clean._data = bytearray(self.call.capture(chunk_of(frame)))
        return clean

    def on_detached(self) -> None:
        super().on_detached()
        if self.call is not None:
            self.call.pause_mic()


class _SourceTap:
    """Stands in for the `rtc.AudioSource` of a room's output.

    Only here is it known what is played: on a pause, the output drops this source's queue, and later resumes after it.
    """

    def __init__(self, source: Any, call: Call) -> None:
        self._source = source
        self.call: Call | None = call

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        # First, since the source queues it at once, and then waits for room. Whenever it runs dry, it sends silence.
        if self.call is not None:
            self.call.play(chunk_of(frame), buffered=False)
        await self._source.capture_frame(frame)

    def clear_queue(self) -> None:
        if self.call is not None:
            self.call.discard()
        self._source.clear_queue()


class _OutputTap(io.AudioOutput):
    """Goes before any other output, which is taken to play what it is given at once, and to resume where it paused."""

    def __init__(self, output: io.AudioOutput, call: Call) -> None:
        super().__init__(label="unecho", capabilities=io.AudioOutputCapabilities(pause=True), next_in_chain=output)
        self.call: Call | None = call
        self._waiting: list[Chunk] | None = None  # While paused, what will be played on resuming.

    @property
    def _output(self) -> io.AudioOutput:
        assert self.next_in_chain is not None
        return self.next_in_chain

    @property
    def sample_rate(self) -> int | None:
        return self._output.sample_rate

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        await super().capture_frame(frame)
        self._play(chunk_of(frame))
        await self._output.capture_frame(frame)

    def flush(self) -> None:
        super().flush()
        self._output.flush()

    def clear_buffer(self) -> None:
        self._discard()
        if self._waiting is not None:
            self._waiting.clear()
        self._output.clear_buffer()

    def pause(self) -> None:
        if self._waiting is None and self.can_pause:
            self._waiting = self._discard()
        super().pause()

    def resume(self) -> None:
        waiting, self._waiting = self._waiting, None
        for ref in waiting or ():
            self._play(ref)
        super().resume()

    def _play(self, ref: Chunk) -> None:
        if self._waiting is not None:
            self._waiting.append(ref)
        elif self.call is not None:
            self.call.play(ref)

    def _discard(self) -> list[Chunk]:
        return [] if self.call is None else self.call.discard()
