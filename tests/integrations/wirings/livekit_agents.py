"""LiveKit agents in a real `AgentSession`, with no server and no keys."""

import asyncio
import inspect
import time
from contextlib import asynccontextmanager

import soundfile
import soxr
from integrations.wirings.caller import Caller
from integrations.wirings.livekit_server import TICK_S, serving
from integrations.wirings.virtual_time import ticks
from livekit import rtc
from livekit.agents import NOT_GIVEN, Agent, AgentSession, vad
from livekit.agents.voice import io
from stream.signals import RATE, chunks, to_int16

from unecho.integrations.livekit import attach

ROOM_RATE = 24_000
FRAME_SAMPLES = ROOM_RATE // 20


class Listener(vad.VAD):
    """A voice detector that detects nothing, and notes what it is given."""

    def __init__(self, caller):
        super().__init__(capabilities=vad.VADCapabilities(update_interval=0.05))
        self.caller = caller

    def stream(self):
        return _ListenerStream(self)


class _ListenerStream(vad.VADStream):
    async def _main_task(self):
        async for frame in self._input_ch:
            if isinstance(frame, rtc.AudioFrame):
                self._vad.caller.note_received(bytes(frame.data), frame.sample_rate)


class Bot:
    hold_s = 0.0

    def __init__(self, caller, detector=None, **session_options):
        self.callers = [caller]
        turns = {"turn_detection": "vad"}  # The default would ask a server.
        options = {"turn_handling": turns} if "turn_handling" in inspect.signature(AgentSession).parameters else turns
        self.session = AgentSession(vad=detector or Listener(caller), **options, **session_options)

    @property
    def stats(self):
        return [self.canceller.stats]

    async def say(self, voice, stall_s=0.0, **options):
        """The synthesiser gives 0.2 s at a time, and stalls after the first."""
        stalls_s = iter([stall_s])

        async def speech():
            for chunk in chunks(to_int16(soxr.resample(voice, RATE, ROOM_RATE)), ROOM_RATE // 5):
                yield rtc.AudioFrame(chunk.tobytes(), ROOM_RATE, 1, len(chunk))
                await asyncio.sleep(next(stalls_s, 0))

        return self.session.say("Hello.", audio=speech(), **options)

    async def interrupt(self):
        """As the session does itself: it pauses on hearing a voice, and gives up the reply when words follow."""
        self.session.output.audio.pause()
        await asyncio.sleep(0.1)
        await self.session.interrupt()
        self.session.output.audio.resume()


@asynccontextmanager
async def in_room(rng, attach_first=True, room_options=NOT_GIVEN, **settings):
    bot = Bot(Caller(rng, ROOM_RATE))
    with serving(rng) as bot.room:
        bot.room.join("ann", bot.callers[0])
        async with bot.session:
            if attach_first:
                bot.canceller = attach(bot.session, **settings)
            await bot.session.start(Agent(instructions=""), room=bot.room, room_options=room_options)
            if not attach_first:
                bot.canceller = attach(bot.session, **settings)
            yield bot


async def sound_of(clip):
    """One of LiveKit's own, decoded here since its decoder's thread does not keep the virtual time."""
    audio, rate = soundfile.read(clip.path(), 12 * 48_000, always_2d=True)
    for chunk in chunks(to_int16(soxr.resample(audio[:, 0], rate, 48_000).clip(-0.99, 0.99)), 4800):
        yield rtc.AudioFrame(chunk.tobytes(), 48_000, 1, len(chunk))


class Player(io.AudioOutput):
    """An application's own output. It takes a reply whole, and resumes where it paused."""

    def __init__(self):
        super().__init__(label="player", capabilities=io.AudioOutputCapabilities(pause=True), sample_rate=ROOM_RATE)
        self._queue, self._played_s, self._flushed, self._paused = b"", None, False, False

    async def capture_frame(self, frame):
        await super().capture_frame(frame)
        if self._played_s is None:
            self._played_s = 0.0
            self.on_playback_started(created_at=time.time())
        self._queue += bytes(frame.data)

    def flush(self):
        super().flush()
        self._flushed = True

    def clear_buffer(self):
        self._finish(interrupted=True)

    def pause(self):
        self._paused = True

    def resume(self):
        self._paused = False

    def tick(self):
        size = round(2 * TICK_S * ROOM_RATE)
        if self._paused or self._played_s is None:
            return bytes(size)
        sent, self._queue = self._queue[:size], self._queue[size:]
        self._played_s += TICK_S
        if self._flushed and not self._queue:
            self._finish(interrupted=False)
        return sent.ljust(size, b"\0")

    def _finish(self, interrupted):
        played_s, self._queue, self._played_s, self._flushed = self._played_s, b"", None, False
        if played_s is not None:
            self.on_playback_finished(playback_position=played_s, interrupted=interrupted)


class Mic(io.AudioInput):
    def __init__(self, caller, player):
        super().__init__(label="mic")
        self._caller, self._player, self._ticks = caller, player, ticks(TICK_S)

    async def __anext__(self):
        pcm = b""
        while len(pcm) < 2 * FRAME_SAMPLES:
            await anext(self._ticks)
            pcm += self._caller.exchange(self._player.tick()).tobytes()
        return rtc.AudioFrame(pcm, ROOM_RATE, 1, FRAME_SAMPLES)


@asynccontextmanager
async def on_own_io(rng, detector=None, **settings):
    bot, player = Bot(Caller(rng, ROOM_RATE), detector), Player()
    bot.session.input.audio, bot.session.output.audio = Mic(bot.callers[0], player), player
    bot.canceller = attach(bot.session, **settings)
    async with bot.session:
        await bot.session.start(Agent(instructions=""))
        yield bot
