"""`unecho cancel` on files."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

import unecho
from unecho._files import read_audio, write_audio

KALMAN = ("--model", "kalman", "--linear")  # untrained, so these tests hold whatever the weights
STEP = 2**-15


def read(name):
    return read_audio(name)[0].squeeze()


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ((), {}),
        (("--linear",), {"suppress": False}),
        (("--strength", "1"), {"strength": 1}),
        (("--background", "keep"), {"background": "keep"}),
        (KALMAN, {"model": "kalman", "suppress": False}),
    ],
)
def test_the_command_gives_the_library_s_result(run, recording, options, settings):
    result = run("cancel", "mic.wav", "ref.wav", "-o", "out.wav", *options)
    (said,) = result.lines
    said_db = re.fullmatch(r"wrote out.wav \(4.0 s, echo delay 50 ms, echo (?:at least )?(\d+) dB quieter\)", said)[1]
    assert int(said_db) == pytest.approx(min(60, recording.quieter_db(read("out.wav"))), abs=6)
    expected = unecho.cancel(recording.mic, recording.ref, 16000, **settings)
    np.testing.assert_allclose(read("out.wav"), expected, atol=STEP)
    assert recording.quieter_db(read("out.wav")) > 10


@pytest.mark.parametrize(
    ("suffix", "container", "subtype"),
    [
        *((".wav", "WAV", subtype) for subtype in ("PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        (".wav", "WAVEX", "PCM_24"),
        (".wav", "RF64", "PCM_16"),
        (".WAV", "WAV", "PCM_16"),
        (".flac", "FLAC", "PCM_16"),
        (".flac", "FLAC", "PCM_24"),
        (".aiff", "AIFF", "PCM_16"),
        (".caf", "CAF", "ALAC_16"),
        (".w64", "W64", "PCM_16"),
        (".wav", "FLAC", "PCM_16"),  # misnamed
        (".raw", "RAW", "PCM_16"),
    ],
)
def test_each_lossless_form_gives_exactly_the_plain_wav_s_result(run, recording, suffix, container, subtype):
    for name, audio in (("m", recording.mic), ("r", recording.ref)):
        soundfile.write(name + suffix, audio, 16000, subtype, format=container)
    run("cancel", "mic.wav", "ref.wav", "-o", "plain.raw", *KALMAN)
    run("cancel", "m" + suffix, "r" + suffix, "-o", "out.raw", "--rate", 16000, *KALMAN)
    assert Path("out.raw").read_bytes() == Path("plain.raw").read_bytes()


@pytest.mark.parametrize("subtype", ["PCM_U8", "ULAW", "ALAW"])
def test_eight_bit_forms_give_the_plain_wav_s_result_to_within_their_quantisation(run, recording, subtype):
    soundfile.write("m.wav", recording.mic, 16000, subtype)
    run("cancel", "mic.wav", "ref.wav", "-o", "plain.wav", *KALMAN)
    run("cancel", "m.wav", "ref.wav", "-o", "out.wav", *KALMAN)
    assert soundfile.info("out.wav").subtype == subtype
    # The signal is quantised twice, on the way in and on the way out.
    assert np.std(read("out.wav") - read("plain.wav")) < 2 * np.std(read("m.wav") - recording.mic)


@pytest.mark.parametrize("suffix", [".ogg", ".opus", ".mp3", ".aac", ".webm"])
def test_lossy_recordings_lose_their_echo(run, recording, suffix):
    write_audio(Path("m" + suffix), recording.mic, 16000)
    assert run("cancel", "m" + suffix, "ref.wav", "-o", "out.wav", *KALMAN).status == 0
    assert np.std(read("out.wav")) < 0.7 * np.std(read("m" + suffix))  # what remains is the codec's noise


@pytest.mark.parametrize("ref_seconds", [3, 6])
def test_the_output_has_the_mic_s_rate_channels_and_length(run, recording, ref_seconds):
    soundfile.write("mic.wav", np.stack([recording.mic, -recording.mic], axis=1), 16000)
    soundfile.write("ref.wav", np.resize(soxr.resample(recording.ref, 16000, 44100), ref_seconds * 44100), 44100)
    run("cancel", "mic.wav", "ref.wav", "-o", "out.flac", *KALMAN)
    audio, rate_hz = read_audio("out.flac")
    assert (audio.shape, rate_hz) == ((64000, 2), 16000)
    assert all(np.std(audio[16000:44000], axis=0) < 0.4 * np.std(recording.mic[16000:44000]))


@pytest.mark.parametrize(("order", "options"), [(("mic", "ref"), ()), (("ref", "mic"), ("--ref-channel", 1))])
def test_one_file_can_hold_both(run, recording, order, options):
    soundfile.write("both.wav", np.stack([getattr(recording, name) for name in order], axis=1), 16000)
    run("cancel", "mic.wav", "ref.wav", "-o", "apart.wav", *KALMAN)
    run("cancel", "both.wav", "-o", "out.wav", *options, *KALMAN)
    np.testing.assert_array_equal(read("out.wav"), read("apart.wav"))


@pytest.mark.parametrize(
    "name",
    [
        "会議 Ünï [bold]:smile:",
        pytest.param(os.fsdecode(b"caf\xe9") if sys.platform == "linux" else "café", id="latin-1"),
    ],
)
def test_any_name_will_do(run, recording, name):
    os.rename("mic.wav", f"{name}.WAV")
    result = run("cancel", f"{name}.WAV", "ref.wav", "-o", f"{name}.FLAC", *KALMAN)
    assert repr(f"{name}.FLAC")[1:-1] in result.stderr
    assert recording.quieter_db(read(f"{name}.FLAC")) > 10


def test_a_silent_reference_returns_the_mic_bit_for_bit(run, recording):
    soundfile.write("ref.wav", np.zeros(100), 16000)
    run("cancel", "mic.wav", "ref.wav", "-o", "out.wav", *KALMAN)
    np.testing.assert_array_equal(read("out.wav"), recording.mic)
