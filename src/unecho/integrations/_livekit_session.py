"""Wiring a canceller into the audio input and output of a LiveKit `AgentSession`."""

import copy
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from io import BytesIO
from itertools import groupby
from typing import Any

from livekit import rtc
from livekit.agents import AgentSession, BackgroundAudioPlayer
from livekit.agents.voice import io

from unecho._errors import UnechoError
from unecho._runtime.stream.stats import Stats
from unecho.integrations._call import Call
from unecho.integrations._chunk import Chunk
from unecho.integrations._duplex import Settings
from unecho.integrations._livekit_frames import chunk_of
from unecho.integrations._livekit_outputs import OutputTap, SourceTap
from unecho.integrations._warnings import Warnings

_CLOSING_SILENCE_S = 0.5  # What a room pushes, as one frame, when a mic's stream closes.


class Attachment:
    """The canceller of a session, as `attach` returns it."""

    def __init__(self, session: AgentSession, settings: Settings) -> None:
        if not isinstance(session, AgentSession):
            raise UnechoError(f"attach needs a LiveKit AgentSession, not {type(session).__name__}")
        if hasattr(session, "_unecho"):
            raise UnechoError("unecho is already attached to this session")
        session._unecho = self  # type: ignore[attr-defined]
        self._session = session
        self._settings, self._warnings = settings, Warnings()
        self._call = Call(settings, self._warnings)
        self._backgrounds: dict[BackgroundAudioPlayer, Call] = {}
        self._input: _CleanInput | None = None
        self._tap: SourceTap | OutputTap | None = None
        self._wire()
        # A session makes its room's input and output only when it starts, and they can be replaced at any time. The
        # first event comes before a reply picks its output, and the second when the session has started.
        session.on("speech_created", self._wire)
        session.on("agent_state_changed", self._wire)
        self._watch_for_backgrounds()

    @property
    def stats(self) -> Stats:
        """As `EchoCanceller.stats`."""
        return self._call.stats().get(None, Stats())

    def add_background(self, player: BackgroundAudioPlayer) -> None:
        """Cancel `player`'s track too. One that was started with `agent_session=session` is found without this."""
        if not isinstance(player, BackgroundAudioPlayer):
            raise UnechoError(f"add_background needs a BackgroundAudioPlayer, not {type(player).__name__}")
        if player not in self._backgrounds:
            # Each track has a jitter buffer of its own at the far end, and so its own delay and its own canceller.
            call = self._backgrounds[player] = Call(replace(self._settings, hold_ms=0), self._warnings)
            player._audio_source = SourceTap(player._audio_source, call)  # type: ignore[assignment]

    def _capture(self, mic: Chunk) -> bytes:
        for call in (*self._backgrounds.values(), self._call):
            mic = replace(mic, pcm=call.capture(mic))
        return mic.pcm

    def _pause_mic(self) -> None:
        for call in (self._call, *self._backgrounds.values()):
            call.pause_mic()

    def _watch_for_backgrounds(self) -> None:
        """A player shows itself to its session only by listening to it, just before it queues its first audio."""
        add_listener = self._session.on

        def note(listener: object) -> None:
            if isinstance(player := getattr(listener, "__self__", None), BackgroundAudioPlayer):
                self.add_background(player)

        def on(event: Any, callback: Callable[..., Any] | None = None) -> Any:
            note(callback)
            return add_listener(event, callback)

        for listener in self._session._events.get("agent_state_changed", ()):
            note(listener)
        self._session.on = on  # type: ignore[method-assign]

    def _wire(self, _event: object = None) -> None:
        self._wire_input()
        self._wire_output()

    def _wire_input(self) -> None:
        inputs = list(_chain(self._session.input.audio, "source"))
        if inputs and self._input not in inputs:
            if self._input is not None:
                self._input.attachment = None
            self._session.input.audio = self._input = _CleanInput(inputs[0], self)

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
            outputs[-1]._audio_source = self._tap = SourceTap(source, self._call)
        else:
            self._session.output.audio = self._tap = OutputTap(outputs[0], self._call)


def _chain(stage: Any, link: str) -> Iterator[Any]:
    while stage is not None:
        yield stage
        stage = getattr(stage, link)


class _CleanInput(io.AudioInput):
    """The mic without the echo. Once `attachment` is None, another has its job, and audio only passes."""

    def __init__(self, source: io.AudioInput, attachment: Attachment) -> None:
        super().__init__(label="unecho", source=source)
        self.attachment: Attachment | None = attachment
        self._room_input: Any = next((stage for stage in _chain(source, "source") if hasattr(stage, "_data_ch")), None)
        self._waiting: Any = getattr(source, "_data_ch", None)
        self._is_detached = False
        self._stream: object = None
        self._clean: deque[rtc.AudioFrame] = deque()

    async def __anext__(self) -> rtc.AudioFrame:
        if not self._clean:
            frames = [await super().__anext__()]
            # A room pushes pre-connect audio, and the live mic that waited for it, at once. Only the last frame is of
            # this moment, so the others are placed by it.
            while self._waiting is not None and self._waiting.qsize():
                frames.append(await super().__anext__())
            self._clean.extend(self._cleaned(frames, self.attachment) if self.attachment else frames)
        return self._clean.popleft()

    def on_attached(self) -> None:
        super().on_attached()
        if self.attachment is not None and self._is_detached:
            self.attachment._pause_mic()
        self._is_detached = False

    def on_detached(self) -> None:
        super().on_detached()
        self._is_detached = True
        if self.attachment is not None:
            self.attachment._pause_mic()

    def _cleaned(self, frames: list[rtc.AudioFrame], attachment: Attachment) -> Iterator[rtc.AudioFrame]:
        stream = getattr(self._room_input, "_stream", None)
        if stream is not self._stream:  # The mic was published again.
            self._stream = stream
            attachment._pause_mic()
        for audio_format, group in groupby(frames, lambda frame: (frame.sample_rate, frame.num_channels)):
            mics = [(frame, chunk_of(frame).pcm) for frame in group]
            pcm = BytesIO(attachment._capture(Chunk(b"".join(mic for _, mic in mics), *audio_format)))
            for frame, mic in mics:
                clean = copy.copy(frame)  # With its `userdata`, in which a noise filter may have left its findings.
                clean._data = bytearray(pcm.read(len(mic)))
                yield clean
        if self._room_input and frames[-1].duration >= _CLOSING_SILENCE_S and not any(frames[-1].data):
            attachment._pause_mic()
