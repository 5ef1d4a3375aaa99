"""Likely mistakes are named, with what to change."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from conversations import later, lost_db, loudspeaker, other, others_turns_quieter_db, person, through_room, with_hiss
from stream.signals import RATE, quieter_db, voice

from unecho._files import read_audio, write_audio

KALMAN = ("--model", "kalman", "--linear")


@pytest.mark.parametrize(
    ("inputs", "warning"),
    [
        (("ref.wav", "mic.wav"), "swapped, and the microphone must come first: give mic.wav before ref.wav"),
        (("swapped.wav",), "swapped, and you need --ref-channel 1"),
        (("mic.wav", "silent.wav"), "the reference silent.wav is silent"),
        (("silent.wav", "ref.wav"), "the mic silent.wav is silent"),
        (("mic.wav", "unrelated.wav"), "found no echo"),
    ],
)
def test_likely_mistakes_get_one_warning_and_an_output(run, recording, inputs, warning):
    soundfile.write("swapped.wav", np.stack([recording.ref, recording.mic], axis=1), 16000)
    soundfile.write("silent.wav", np.zeros(64000), 16000)
    soundfile.write("unrelated.wav", np.random.default_rng(1).uniform(-0.2, 0.2, 64000), 16000)
    result = run("cancel", *inputs, "-o", "out.wav", *KALMAN)
    assert result.status == 0 and len(read_audio("out.wav")[0]) == 64000
    assert result.stderr.count("warning: ") == 1 and warning in result.stderr


@pytest.mark.parametrize(("real_hz", "declared_hz"), [(48000, 44100), (24000, 16000), (16000, 32000)])
def test_a_wrong_sample_rate_is_named(run, real_hz, declared_hz):
    soundfile.write("mic.wav", with_hiss(person() + loudspeaker(other())), RATE)
    soundfile.write("ref.wav", soxr.resample(other(), RATE, real_hz), declared_hz)
    said = run("cancel", "mic.wav", "ref.wav", "-o", "out.wav", *KALMAN).stderr
    assert f"ref.wav is really at {real_hz} Hz, not {declared_hz} Hz" in said


@pytest.mark.parametrize(("name", "gain"), [("a.wav", 1), ("a.wav", 0.1), ("a.mp3", 0.5), ("a.opus", 1)])
def test_two_channels_that_are_one_signal_are_refused_from_a_file_and_pass_a_pipe(run, name, gain):
    sound = with_hiss(person())[3 * RATE : 6 * RATE]
    write_audio(Path(name), np.stack([sound, gain * sound], axis=1), RATE)
    assert "same audio" in run("cancel", name, "-o", "out.wav").error and not Path("out.wav").exists()
    write_audio(Path("decoded.wav"), *read_audio(name))
    assert "same audio" in run("cancel", "-", "-o", "out.wav", stdin=Path("decoded.wav").read_bytes()).stderr
    np.testing.assert_array_equal(read_audio("out.wav")[0][:, 0], read_audio("decoded.wav")[0][:, 0])


@pytest.mark.parametrize("delay_s", [0, 0.01, -0.008, -0.02])
def test_a_pipe_keeps_the_voice_in_a_monitor_mix(run, delay_s):
    mic = with_hiss(person() + loudspeaker(other()))
    soundfile.write("both.wav", np.stack([mic, other() + 0.7 * np.roll(person(), round(delay_s * RATE))], axis=1), RATE)
    assert "own voice" in run("cancel", "-", "-o", "out.wav", stdin=Path("both.wav").read_bytes()).stderr
    output = read_audio("out.wav")[0][:, 0]
    assert lost_db(person(), output) < 3 and others_turns_quieter_db(mic, output) > 15


def test_a_pipe_looks_back_and_keeps_a_late_copy(run):
    mic = with_hiss(later(person(), 0.3))
    soundfile.write("both.wav", np.stack([mic, person()], axis=1), RATE)
    assert "own voice" in run("cancel", "-", "-o", "out.wav", stdin=Path("both.wav").read_bytes()).stderr
    after_a_look = np.arange(len(mic)) > 5 * RATE
    assert lost_db(mic * after_a_look, read_audio("out.wav")[0][:, 0]) < 3


@pytest.mark.parametrize("delay_s", [2, 4.5])
def test_a_pipe_keeps_a_voice_that_the_reference_had_seconds_before(run, delay_s):
    speech = np.pad(voice("far", 9), (0, 5 * RATE))
    mic = with_hiss(later(speech, delay_s))
    soundfile.write("both.wav", np.stack([mic, through_room(speech, 8)], axis=1), RATE)
    assert "own voice" in run("cancel", "-", "-o", "out.wav", stdin=Path("both.wav").read_bytes()).stderr
    assert lost_db(mic, read_audio("out.wav")[0][:, 0]) < 3


def test_a_pipe_removes_an_echo_that_is_seconds_late(run):
    speech = np.pad(voice("far", 9), (0, 3 * RATE))
    mic = with_hiss(loudspeaker(later(speech, 2.5)))
    soundfile.write("both.wav", np.stack([mic, speech], axis=1), RATE)
    run("cancel", "-", "-o", "out.wav", stdin=Path("both.wav").read_bytes())
    assert quieter_db(mic, read_audio("out.wav")[0][:, 0], 6, 11) > 20


def test_a_pipe_looks_back_and_removes_an_echo_with_no_delay(run):
    mic = with_hiss(person() + loudspeaker(other(), 0.002))
    soundfile.write("both.wav", np.stack([mic, other()], axis=1), RATE)
    assert "warning" not in run("cancel", "-", "-o", "out.wav", stdin=Path("both.wav").read_bytes()).stderr
    assert quieter_db(mic, read_audio("out.wav")[0][:, 0], 6.3, 8.8) > 20


def test_a_full_temporary_folder_is_named_and_not_the_output(run, recording, monkeypatch):
    resource = pytest.importorskip("resource", reason="a limit on file size stands in for the full disk")
    monkeypatch.setattr("unecho._runtime.recording.sketch._IN_MEMORY_BYTES", 1000)
    monkeypatch.setattr(tempfile, "tempdir", tempfile.mkdtemp(dir=os.getcwd()))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        error = run("cancel", "mic.wav", "ref.wav", "-o", "out.wav", *KALMAN).error
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert error.startswith(f"error: {tempfile.tempdir}: ") and "TMPDIR" in error and "out.wav" not in error
