"""The filter and the tap in a running Pipecat pipeline, between Pipecat's own transport classes."""

import asyncio

import numpy as np
import pytest
import soxr
from stream.signals import RATE, chunks, heard, quieter_db, silence, talk, to_int16, voice

pytest.importorskip("pipecat", reason="needs the pipecat extra")
from pipecat.frames import frames
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineWorker
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor
from pipecat.transports.base_input import BaseInputTransport
from pipecat.transports.base_output import BaseOutputTransport
from pipecat.transports.base_transport import TransportParams
from pipecat.workers.runner import WorkerRunner

from unecho.integrations.pipecat import UnechoFilter, UnechoTap

OUT_RATE = 24_000
STEP_S = 0.04  # Pipecat writes this much at a time.
# Pipecat 1.15 on Python 3.11 imports audioop.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


class Mic(BaseInputTransport):
    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)


class Speaker(BaseOutputTransport):
    """Blocks each write until the test lets it through, as a sound card would."""

    def __init__(self, params):
        super().__init__(params)
        self.turns = asyncio.Semaphore(0)

    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)

    async def write_audio_frame(self, frame):
        await self.turns.acquire()
        return True


class Collector(FrameProcessor):
    def __init__(self, kind):
        super().__init__(enable_direct_mode=True)
        self.kind, self.seen = kind, asyncio.Queue()

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        await self.push_frame(frame, direction)
        if isinstance(frame, self.kind):
            self.seen.put_nowait(frame)


class Call:
    """A pipeline at Pipecat's default rates. The test is its clock, so the machine's load does not matter."""

    def __init__(self, echo_filter):
        params = TransportParams(
            audio_in_enabled=True, audio_in_filter=echo_filter, audio_out_enabled=True, audio_out_end_silence_secs=0
        )
        self.mic, self.speaker = Mic(params), Speaker(params)
        self.cleaned, self.played = Collector(frames.InputAudioRawFrame), Collector(frames.OutputAudioRawFrame)
        self.ready, self.interrupted = Collector(frames.OutputTransportReadyFrame), Collector(frames.InterruptionFrame)
        processors = [self.mic, self.cleaned, self.ready, self.speaker, UnechoTap(echo_filter), self.played]
        pipeline = Pipeline([*processors, self.interrupted])
        self.worker = PipelineWorker(pipeline, enable_rtvi=False, cancel_on_idle_timeout=False)
        self.output = []

    async def say(self, audio):
        await self.worker.queue_frame(frames.TTSAudioRawFrame(to_int16(audio).tobytes(), OUT_RATE, 1))

    async def hear(self, mic, *, playing):
        for step in chunks(to_int16(mic), round(STEP_S * RATE)):
            for half in np.split(step, 2):
                await self.mic.push_audio_frame(frames.InputAudioRawFrame(half.tobytes(), RATE, 1))
                self.output.append(np.frombuffer((await self.cleaned.seen.get()).audio, np.int16) / 32768)
            if playing:  # As late as a write can return: when its audio has been played and heard.
                self.speaker.turns.release()
                await self.played.seen.get()


def run_call(echo_filter, script):
    async def main():
        call, runner = Call(echo_filter), WorkerRunner(handle_sigint=False)
        await runner.add_workers(call.worker)
        running = asyncio.create_task(runner.run())
        try:
            await asyncio.wait_for(call.ready.seen.get(), 60)
            await asyncio.wait_for(script(call), 120)
        finally:
            await call.worker.cancel()
            await running
        return np.concatenate(call.output)

    return asyncio.run(main())


def test_the_bot_is_cancelled_across_silence_and_an_interruption_and_the_user_is_kept():
    first, second = talk(8, seed=1, rate=OUT_RATE), talk(2, seed=2, rate=OUT_RATE)
    played = np.concatenate((first[: round(3.04 * OUT_RATE)], silence(2.96, OUT_RATE), second))
    mic = heard(soxr.resample(played, OUT_RATE, RATE), delay_s=0.02)
    mic[5 * RATE : 6 * RATE] += voice("near_interruption", 1)

    async def script(call):
        await call.say(first)
        await call.hear(mic[: 3 * RATE], playing=True)
        await call.worker.queue_frame(frames.InterruptionFrame())
        await call.interrupted.seen.get()
        await call.hear(mic[3 * RATE : round(3.04 * RATE)], playing=True)  # The write that was under way.
        await call.hear(mic[round(3.04 * RATE) : 6 * RATE], playing=False)
        await call.say(second)
        await call.hear(mic[6 * RATE :], playing=True)

    echo_filter = UnechoFilter()
    output = run_call(echo_filter, script)
    assert len(output) == len(mic)
    assert quieter_db(mic, output, 2, 3) > 15
    assert abs(quieter_db(mic, output, 5.1, 6)) < 3
    assert quieter_db(mic, output, 6.2, 6.7) > 15
    assert echo_filter.stats.delay_ms == pytest.approx(20, abs=8)


def test_a_disabled_filter_passes_the_mic_and_keeps_learning():
    ref = talk(4, seed=1, rate=OUT_RATE)
    mic = to_int16(heard(soxr.resample(ref, OUT_RATE, RATE))) / 32768

    async def script(call):
        await call.mic.process_frame(frames.FilterEnableFrame(False), FrameDirection.DOWNSTREAM)
        await call.say(ref)
        await call.hear(mic[: 3 * RATE], playing=True)
        await call.mic.process_frame(frames.FilterEnableFrame(True), FrameDirection.DOWNSTREAM)
        await call.hear(mic[3 * RATE :], playing=True)

    output = run_call(UnechoFilter("kalman", suppress=False), script)
    np.testing.assert_array_equal(output[: 3 * RATE], mic[: 3 * RATE])
    assert quieter_db(mic, output, 3, 3.3) > 15
