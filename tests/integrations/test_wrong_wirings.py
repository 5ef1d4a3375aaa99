"""Each mistake in a Pipecat pipeline is named once, and a right one logs nothing."""

import asyncio

import numpy as np
import pytest
from stream.signals import RATE, chunks, heard, quieter_db, to_int16, voice

pytest.importorskip("pipecat", reason="needs the pipecat extra")
from integrations.test_pipecat import Collector, Mic
from integrations.wirings import virtual_time
from integrations.wirings.pipecat_bots import running_pipeline
from pipecat.frames import frames
from pipecat.processors.frame_processor import FrameProcessor
from pipecat.transports.base_output import BaseOutputTransport
from pipecat.transports.base_transport import TransportParams

from unecho.integrations.pipecat import UnechoFilter, UnechoProcessor, UnechoTap

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
PLAYED = voice("far", 4.5)
ECHO = heard(PLAYED, 0.1)


class Speaker(BaseOutputTransport):
    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)

    async def write_audio_frame(self, frame):
        await asyncio.sleep(frame.num_frames / frame.sample_rate)
        return True


class Recogniser(FrameProcessor):
    """One that keeps the mic's frames to itself."""

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        if not isinstance(frame, frames.InputAudioRawFrame):
            await self.push_frame(frame, direction)


def call(*wirings, mic=ECHO, channels=1, first_frames=()):
    """A wiring is the transport's filter, and what stands before and after its output. Returns the first's mic."""

    async def one(echo_filter, before, after):
        params = TransportParams(
            audio_in_enabled=True,
            audio_in_filter=echo_filter,
            audio_in_channels=channels,
            audio_out_enabled=True,
            audio_out_sample_rate=RATE,
        )
        source, cleaned = Mic(params), Collector(frames.InputAudioRawFrame)
        async with running_pipeline([source, *before, cleaned, Speaker(params), *after]) as worker:
            await worker.queue_frames([*first_frames, frames.TTSAudioRawFrame(to_int16(PLAYED).tobytes(), RATE, 1)])
            for chunk in chunks(to_int16(mic), 320):
                await asyncio.sleep(0.02)
                await source.push_audio_frame(
                    frames.InputAudioRawFrame(chunk.repeat(channels).tobytes(), RATE, channels)
                )
            await asyncio.sleep(0.02)
        pcm = b"".join(cleaned.seen.get_nowait().audio for _ in range(cleaned.seen.qsize()))
        return np.frombuffer(pcm, np.int16)[::channels] / 32768

    async def all_at_once():
        return (await asyncio.gather(*(one(*wiring) for wiring in wirings)))[0]

    return virtual_time.run(all_at_once())


def right(canceller):
    if isinstance(canceller, UnechoFilter):
        return canceller, [], [UnechoTap(canceller)]
    return None, [canceller], [UnechoTap(canceller)]


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "unecho"]


MISTAKES = {
    "filter with no tap": (lambda: call((UnechoFilter(), [], [])), "right after transport.output()"),
    "processor with no tap": (lambda: call((None, [UnechoProcessor()], [])), "right after transport.output()"),
    "filter left out": (lambda: call((None, [], [UnechoTap(UnechoFilter())])), "as audio_in_filter"),
    "processor left out": (lambda: call((None, [], [UnechoTap(UnechoProcessor())])), "right after transport.input()"),
    "stereo": (lambda: call(right(UnechoFilter()), channels=2), "UnechoFilter(channels=2)"),
    "stereo behind a recogniser": (
        lambda: call((f := UnechoFilter(), [Recogniser()], [UnechoTap(f)]), channels=2),
        "UnechoFilter(channels=2)",
    ),
    "two calls": (lambda: call(right(f := UnechoFilter()), right(f)), "for each transport"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_gets_one_warning_that_says_what_to_change(name, caplog):
    make_it, advice = MISTAKES[name]
    make_it()
    (warning,) = warnings(caplog)
    assert advice in warning


@pytest.mark.parametrize("adapter", [UnechoFilter, UnechoProcessor])
def test_a_right_wiring_logs_nothing_with_a_loudspeaker_and_then_with_headphones(adapter, caplog):
    canceller = adapter()
    assert quieter_db(ECHO, call(right(canceller)), 1, 4) > 25
    call(right(canceller if adapter is UnechoFilter else adapter()), mic=voice("near_interruption", 4.5))
    assert not warnings(caplog)


def test_a_stereo_mic_that_is_stated_logs_nothing(caplog):
    assert quieter_db(ECHO, call(right(UnechoFilter(channels=2)), channels=2), 1, 4) > 25
    assert not warnings(caplog)


@pytest.mark.parametrize("adapter", [UnechoFilter, UnechoProcessor])
def test_both_classes_obey_filter_enable_frame(adapter):
    off, on, mic = frames.FilterEnableFrame(False), frames.FilterEnableFrame(True), ECHO[: 2 * RATE]
    np.testing.assert_array_equal(call(right(adapter()), mic=mic, first_frames=[off]), to_int16(mic) / 32768)
    assert quieter_db(mic, call(right(adapter()), mic=mic, first_frames=[off, on]), 1) > 25
