"""Pipecat bots on its own transports, at its default rates. Only the network's end is replaced."""

import asyncio
import base64
import json
from contextlib import asynccontextmanager
from unittest import mock

import numpy as np
import soxr
from integrations.wirings.caller import Caller
from integrations.wirings.virtual_time import ticks
from pipecat.frames import frames
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineWorker
from pipecat.processors.frame_processor import FrameProcessor
from pipecat.workers.runner import WorkerRunner
from stream.signals import RATE, chunks, to_int16

from unecho.integrations.pipecat import UnechoFilter, UnechoProcessor, UnechoTap

OUT_RATE = 24_000
PHONE_RATE = 8_000
PACKET_S = 0.02


class Bot(FrameProcessor):
    """Stands where recognition and synthesis would."""

    hold_s = 0.04

    def __init__(self, canceller, callers):
        super().__init__()
        self.canceller, self.named_callers = canceller, callers

    @property
    def callers(self):
        return list(self.named_callers.values())

    @property
    def stats(self):
        if isinstance(self.canceller, UnechoFilter):
            return [self.canceller.stats]
        return [self.canceller.stats_of(name) for name in self.named_callers]

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        if isinstance(frame, frames.InputAudioRawFrame):
            self.named_callers[getattr(frame, "user_id", None)].note_received(frame.audio, frame.sample_rate)
        await self.push_frame(frame, direction)

    async def say(self, voice):
        for chunk in chunks(to_int16(soxr.resample(voice, RATE, OUT_RATE)), OUT_RATE // 4):
            await self.push_frame(frames.TTSAudioRawFrame(chunk.tobytes(), OUT_RATE, 1))
        await self.push_frame(frames.TTSStoppedFrame())

    async def interrupt(self):
        await self.broadcast_interruption()


def running(transport, bot):
    before = [bot.canceller] if isinstance(bot.canceller, UnechoProcessor) else []
    return running_pipeline([transport.input(), *before, bot, transport.output(), UnechoTap(bot.canceller)])


@asynccontextmanager
async def running_pipeline(processors):
    worker = PipelineWorker(Pipeline(processors), enable_rtvi=False, cancel_on_idle_timeout=False)
    runner, started = WorkerRunner(handle_sigint=False), asyncio.Event()
    worker.add_event_handler("on_pipeline_started", lambda *_: started.set())
    await runner.add_workers(worker)
    task = asyncio.create_task(runner.run())
    try:
        await started.wait()
        yield worker
    finally:
        await worker.cancel()
        await task


@asynccontextmanager
async def on_livekit(rng, names=("ann",), adapter=UnechoFilter, mixer=None, **settings):
    from integrations.wirings.livekit_server import serving
    from livekit import rtc
    from pipecat.transports.livekit.transport import LiveKitParams, LiveKitTransport

    bot = Bot(adapter(**settings), {name: Caller(rng, OUT_RATE) for name in names})
    echo_filter = bot.canceller if adapter is UnechoFilter else None
    params = LiveKitParams(
        audio_in_enabled=True, audio_out_enabled=True, audio_in_filter=echo_filter, audio_out_mixer=mixer
    )
    with serving(rng) as bot.room, mock.patch.object(rtc, "Room", lambda **_: bot.room):
        async with running(LiveKitTransport("", "", "room", params), bot):
            for name, caller in bot.named_callers.items():
                bot.room.join(name, caller)
            yield bot


def on_livekit_with_two(rng, **settings):
    return on_livekit(rng, ("ann", "bob"), UnechoProcessor, **settings)


class TwilioSocket:
    """Twilio's end of a media stream: 20 ms of µ-law each way on every tick, and `clear` empties what is to play."""

    def __init__(self, rng, caller, cushion_s):
        from starlette.websockets import WebSocketState

        self.client_state = self.application_state = WebSocketState.CONNECTED
        self._rng, self._caller = rng, caller
        self._to_play, self._cushion = b"", b"\xff" * round(cushion_s * PHONE_RATE)
        self._packets = ticks(PACKET_S, rng.uniform(0, PACKET_S))
        codes = ~np.arange(256, dtype=np.uint8)  # G.711
        sizes = ((codes & 15).astype(int) * 8 + 132 << (codes >> 4 & 7)) - 132
        self._levels = np.where(codes & 128, -sizes, sizes).astype(np.int16)

    async def send_text(self, text):
        message = json.loads(text)
        if message["event"] == "clear":
            self._to_play = b""
        else:
            self._to_play = (self._to_play or self._cushion) + base64.b64decode(message["media"]["payload"])

    async def receive(self):
        await anext(self._packets)
        size = round(PACKET_S * PHONE_RATE)
        packet, self._to_play = self._to_play[:size].ljust(size, b"\xff"), self._to_play[size:]
        mic = self._caller.exchange(self._levels[np.frombuffer(packet, np.uint8)].tobytes())
        payload = np.abs(mic[:, None].astype(int) - self._levels).argmin(axis=1).astype(np.uint8)
        await asyncio.sleep(self._rng.uniform(0, 0.008))
        return {
            "type": "text",
            "text": json.dumps({"event": "media", "media": {"payload": base64.b64encode(payload).decode()}}),
        }

    async def close(self):
        pass


@asynccontextmanager
async def on_twilio(rng, cushion_s=0.06, out_rate=OUT_RATE, **settings):
    from pipecat.serializers.twilio import TwilioFrameSerializer
    from pipecat.transports.websocket.fastapi import FastAPIWebsocketParams, FastAPIWebsocketTransport

    bot = Bot(UnechoFilter(**settings), {None: Caller(rng, PHONE_RATE)})
    serializer = TwilioFrameSerializer("stream", params=TwilioFrameSerializer.InputParams(auto_hang_up=False))
    params = FastAPIWebsocketParams(
        audio_in_enabled=True,
        audio_out_enabled=True,
        audio_out_sample_rate=out_rate,
        audio_in_filter=bot.canceller,
        serializer=serializer,
        allowed_origins=[],
    )
    async with running(FastAPIWebsocketTransport(TwilioSocket(rng, bot.callers[0], cushion_s), params), bot):
        yield bot
