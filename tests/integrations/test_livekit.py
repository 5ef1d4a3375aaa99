"""The LiveKit module, with LiveKit's own frames and native library."""

import numpy as np
import pytest
import soxr
from stream.signals import RATE, chunks, heard, linear_canceller, quieter_db, talk, to_int16

import unecho

rtc = pytest.importorskip("livekit.rtc", reason="needs the livekit extra")
from unecho.integrations.livekit import AudioProcessingModule  # noqa: E402

REF = to_int16(talk(4, seed=1))
MIC = to_int16(heard(REF / 32768))


def frames(audio, rate=RATE, form=bytes):
    channels = 1 if audio.ndim == 1 else audio.shape[1]
    return [rtc.AudioFrame(form(chunk.tobytes()), rate, channels, len(chunk)) for chunk in chunks(audio, rate // 100)]


def run(module, mic_frames, ref_frames):
    for mic, ref in zip(mic_frames, ref_frames, strict=True):
        module.process_reverse_stream(ref)
        module.set_stream_delay_ms(40)
        module.process_stream(mic)
    return samples(mic_frames)


def samples(audio_frames):
    return np.concatenate([np.frombuffer(frame.data, np.int16) for frame in audio_frames])


@pytest.mark.parametrize("form", [bytes, bytearray, memoryview])
def test_frames_are_cleaned_in_place(form):
    module, ref_frames = AudioProcessingModule(echo_cancellation=True), frames(REF, form=form)
    assert isinstance(module, rtc.AudioProcessingModule)
    assert quieter_db(MIC, run(module, frames(MIC, form=form), ref_frames), 3) > 15
    assert module.stats.delay_ms == pytest.approx(40, abs=8)
    np.testing.assert_array_equal(samples(ref_frames), REF)


def test_stereo_frames_are_interleaved():
    mic, ref = np.c_[MIC, MIC // 3][:RATE], np.c_[REF, REF[::-1]][:RATE]
    ref[:160] = 0  # What is played before the first mic frame is ignored.
    output = run(AudioProcessingModule(model="kalman", suppress=False), frames(mic), frames(ref)).reshape(-1, 2)
    canceller = linear_canceller()
    expected = np.concatenate((canceller.capture(mic[:160]), canceller.process(mic[160:], ref[160:])))
    np.testing.assert_array_equal(output, expected)


def test_the_reference_may_change_its_format():
    later = to_int16(soxr.resample(REF / 32768, RATE, 48_000))[48_000:]
    ref_frames = frames(REF[:RATE]) + frames(np.c_[later, later], 48_000)
    assert quieter_db(MIC, run(AudioProcessingModule(model="kalman", suppress=False), frames(MIC), ref_frames), 3) > 15


def test_webrtcs_other_stages_still_run():
    options = {"echo_cancellation": False, "high_pass_filter": True, "noise_suppression": True}
    output = run(AudioProcessingModule(**options), frames(MIC), frames(REF))
    assert not np.array_equal(output, MIC)
    np.testing.assert_array_equal(output, run(rtc.AudioProcessingModule(**options), frames(MIC), frames(REF)))


def test_a_buffer_longer_than_its_frame_keeps_its_tail():
    frame = rtc.AudioFrame(MIC[1000:1200].tobytes(), RATE, 1, 100)
    AudioProcessingModule().process_stream(frame)
    np.testing.assert_array_equal(frame.data, np.r_[np.zeros(100), MIC[1100:1200]])


def test_a_bad_model_is_refused_before_any_audio():
    with pytest.raises(unecho.UnechoError, match="nonesuch"):
        AudioProcessingModule(model="nonesuch")


def test_discarded_reverse_frames_leave_the_queue():
    module = AudioProcessingModule()
    module.process_stream(frames(MIC)[0])
    module.process_reverse_stream(rtc.AudioFrame(REF.tobytes(), RATE, 1, len(REF)))
    assert module.stats.ref_queued_ms == pytest.approx(4000)
    module.discard_playback()
    module.process_stream(frames(MIC)[1])
    assert module.stats.ref_queued_ms == 0
