"""`--combine-mics` in `cancel`, on a pipe and in `batch`."""

from pathlib import Path

import numpy as np
import soundfile
from array_calls import TALK, array_call
from stream.signals import RATE, to_int16

import unecho
from unecho._decibels import ratio_db

MIC, REF, NEAR = array_call(mics=3)


def fidelity_db(output, gain=1):
    return ratio_db(gain * NEAR[TALK], (output - gain * NEAR)[TALK])


def test_a_recording_gives_one_clearer_channel_in_step_with_the_first_mic(run):
    expected = unecho.cancel(MIC, REF, RATE, combine_mics=True)
    assert fidelity_db(expected) > fidelity_db(unecho.cancel(MIC[:, 0], REF, RATE)) + 1
    Path("in").mkdir()
    soundfile.write("in/a_mic.wav", MIC, RATE, "FLOAT")
    soundfile.write("in/a_ref.wav", REF, RATE, "FLOAT")
    assert run("batch", "in", "-o", "out", "--combine-mics", "--jobs", 1).status == 0
    np.testing.assert_array_equal(soundfile.read("out/a_clean.wav", dtype="float32")[0], expected)


def test_a_faint_first_mic_is_not_taken_for_a_lost_voice(run):
    soundfile.write("all.wav", np.column_stack([MIC * [0.01, 1, 1], REF]), RATE, "FLOAT")
    assert "warning" not in run("cancel", "all.wav", "-o", "out.wav", "--combine-mics").stderr
    assert fidelity_db(soundfile.read("out.wav")[0], 0.01) > 10


def test_a_pipe_gives_one_channel_though_the_first_is_dead(run):
    pcm = to_int16(np.column_stack([0 * REF, MIC, REF])).tobytes()
    result = run("cancel", "-", "-o", "-", "--rate", RATE, "--channels", 5, "--combine-mics", stdin=pcm)
    assert "warning" not in result.stderr
    assert fidelity_db(np.frombuffer(result.stdout, np.int16) / 32768) > 10
