"""Taps that tell a call what a LiveKit session plays. Once `call` is None, another tap has that job."""

from typing import Any

from livekit import rtc
from livekit.agents.voice import io

from unecho._runtime.stream.stamps import Event
from unecho.integrations._call import Call
from unecho.integrations._chunk import Chunk
from unecho.integrations._livekit_frames import chunk_of


class SourceTap:
    """Stands in for the `rtc.AudioSource` of a room's output, or of a background player.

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
            self.call.play(chunk_of(frame), Event.WRITE_UNBUFFERED)
        await self._source.capture_frame(frame)

    def clear_queue(self) -> None:
        if self.call is not None:
            self.call.discard()
        self._source.clear_queue()


class OutputTap(io.AudioOutput):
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
