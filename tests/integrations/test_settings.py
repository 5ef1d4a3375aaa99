"""Every adapter hands its settings to the canceller, and names the faults that any wiring can have."""

import asyncio
import re

import numpy as np
import pytest
import soxr
from array_calls import array_call
from stream.signals import RATE, chunks, heard, quieter_db, silence, to_int16, voice
from stream.test_auto_hold import in_room

import unecho

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
PLAYED = voice("far", 7)


def through_module(mic, ref, **settings):
    rtc = pytest.importorskip("livekit.rtc", reason="needs the livekit extra")
    from unecho.integrations.livekit import AudioProcessingModule

    module, output = AudioProcessingModule(**settings), []
    for mic_chunk, ref_chunk in zip(chunks(mic), chunks(ref), strict=False):
        module.process_reverse_stream(rtc.AudioFrame(ref_chunk.tobytes(), RATE, 1, len(ref_chunk)))
        module.process_stream(frame := rtc.AudioFrame(mic_chunk.tobytes(), RATE, mic[:1].size or 1, len(mic_chunk)))
        output.append(np.array(frame.data))
    return np.concatenate(output)


def through_filter(mic, ref, **settings):
    pytest.importorskip("pipecat", reason="needs the pipecat extra")
    from integrations.wirings import virtual_time
    from pipecat.frames.frames import OutputAudioRawFrame
    from pipecat.processors.frame_processor import FrameDirection

    from unecho.integrations.pipecat import UnechoFilter, UnechoTap

    async def call():
        tap, output = UnechoTap(echo_filter := UnechoFilter(channels=mic[:1].size or 1, **settings)), []
        await echo_filter.start(RATE)
        for mic_chunk, ref_chunk in zip(chunks(mic), chunks(ref), strict=False):
            await tap.process_frame(OutputAudioRawFrame(ref_chunk.tobytes(), RATE, 1), FrameDirection.DOWNSTREAM)
            await asyncio.sleep(len(mic_chunk) / RATE)
            output.append(await echo_filter.filter(mic_chunk.tobytes()))
        return np.frombuffer(b"".join(output), np.int16)

    return virtual_time.run(call())


each_adapter = pytest.mark.parametrize("through", [through_module, through_filter])


@each_adapter
def test_a_late_reference_is_warned_of_once_with_the_hold_that_cures_it(through, caplog):
    mic, ref = to_int16(heard(PLAYED, delay_s=0)), to_int16(np.concatenate((silence(0.15), PLAYED)))
    through(mic, ref, suppress=False, hold_ms=40)
    (hold_ms,) = map(int, re.findall(r"set hold_ms=(\d+)", caplog.text))
    assert 150 <= hold_ms <= 200
    caplog.clear()
    assert quieter_db(mic, through(mic, ref, suppress=False, hold_ms=hold_ms), 4) > 20
    assert "unecho:" not in caplog.text


@each_adapter
def test_an_automatic_hold_cures_it_without_a_word(through, caplog):
    mic, ref = to_int16(in_room(PLAYED)), to_int16(np.concatenate((silence(0.15), PLAYED)))
    assert quieter_db(mic, through(mic, ref, hold_ms="auto"), 5) > 30
    assert "unecho:" not in caplog.text


@each_adapter
@pytest.mark.parametrize("true_hz", [8000, 22_050, 24_000])
def test_a_reference_that_plays_at_another_rate_is_warned_of_once(through, true_hz, caplog):
    through(to_int16(heard(soxr.resample(PLAYED, true_hz, RATE), 0.2)[: len(PLAYED)]), to_int16(PLAYED), suppress=False)
    (warning,) = caplog.messages
    assert f"16000 Hz, but the mic hears them played at {true_hz} Hz" in warning


@each_adapter
def test_a_mic_that_clips_is_warned_of_once_and_a_knock_is_not(through, caplog):
    ref = to_int16(PLAYED[: 4 * RATE])
    mic = to_int16(heard(ref / 32768))
    mic[RATE] = 32767
    through(mic, ref, suppress=False)
    assert not caplog.messages
    through((30.0 * mic).clip(-32768, 32767).astype(np.int16), ref, suppress=False)
    (warning,) = caplog.messages
    assert "the mic clips" in warning


@each_adapter
def test_the_output_is_the_cancellers_with_the_same_settings(through):
    settings = {"background": "keep", "strength": 0.9, "hold_ms": 30}
    ref = to_int16(np.concatenate((silence(0.01), PLAYED[: 2 * RATE - 160])))
    mic = to_int16(heard(ref / 32768) + 0.003 * np.random.default_rng(0).standard_normal(len(ref)))
    canceller = unecho.EchoCanceller(RATE, **settings)
    expected = [canceller.process(*pair) for pair in zip(chunks(mic), chunks(ref), strict=True)]
    np.testing.assert_allclose(through(mic, ref, **settings), np.concatenate(expected), atol=2)


@each_adapter
def test_combined_mics_fill_every_channel_of_the_frames(through):
    mic, ref, _ = (to_int16(np.concatenate((0 * x[:160], x[: 2 * RATE - 160]))) for x in array_call(mics=2))
    canceller = unecho.EchoCanceller(RATE, hold_ms=30, combine_mics=True)
    expected = np.concatenate([canceller.process(*pair) for pair in zip(chunks(mic), chunks(ref), strict=True)])
    np.testing.assert_allclose(through(mic, ref, hold_ms=30, combine_mics=True), expected.repeat(2), atol=2)


@each_adapter
@pytest.mark.parametrize("setting", [{"background": "loud"}, {"hold_ms": 1001}, {"hold_ms": float("nan")}])
def test_bad_settings_are_refused_before_any_audio(through, setting):
    with pytest.raises(unecho.UnechoError, match=next(iter(setting))):
        through(silence(0), silence(0), **setting)
