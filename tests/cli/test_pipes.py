"""`unecho cancel` in a pipeline."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

OPTIONS = ("--model", "kalman", "--linear", "--rate", "16000")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")


def pcm(*channels):
    return (np.stack(channels, axis=1) * 32768).astype("<i2").tobytes()


def samples(data):
    return np.frombuffer(data, "<i2") / 32768


def start(*args):
    command = [sys.executable, "-m", "unecho", "cancel", *args, *OPTIONS]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def test_raw_pcm_is_cleaned_from_stdin_to_stdout(run, recording):
    result = run("cancel", "-", "-o", "-", *OPTIONS, stdin=pcm(recording.mic, recording.ref))
    assert (result.status, result.lines, len(samples(result.stdout))) == (0, [], 64000)
    assert recording.quieter_db(samples(result.stdout)) > 10


def test_either_input_can_be_the_pipe_and_wav_needs_no_options(run, recording):
    both = run("cancel", "-", "-o", "-", *OPTIONS, stdin=pcm(recording.mic, recording.ref))
    mic = run("cancel", "-", "ref.wav", "-o", "-", "--model", "kalman", "--linear", stdin=Path("mic.wav").read_bytes())
    ref = run("cancel", "mic.wav", "-", "-o", "-", *OPTIONS, stdin=pcm(recording.ref))
    assert both.stdout and mic.stdout == both.stdout == ref.stdout


def test_the_reference_can_have_another_rate(run, recording):
    soundfile.write("ref.wav", soxr.resample(recording.ref, 16000, 44100), 44100)
    result = run("cancel", "-", "ref.wav", "-o", "-", *OPTIONS, stdin=pcm(recording.mic))
    assert recording.quieter_db(samples(result.stdout)) > 8


@pytest.mark.parametrize("length", [1, 300, 20_000])
def test_the_stream_s_latency_is_taken_out(run, recording, length):
    mic = recording.mic[:length]
    result = run("cancel", "-", "-o", "-", *OPTIONS, stdin=pcm(mic, 0 * mic))
    assert result.stdout == pcm(mic)
    assert "is silent" in result.stderr


def test_a_pipe_may_be_compressed(run, recording):
    soundfile.write("mic.flac", recording.mic, 16000)
    coded, plain = (
        run("cancel", "-", "ref.wav", "-o", "-", *OPTIONS, stdin=Path(name).read_bytes())
        for name in ("mic.flac", "mic.wav")
    )
    assert len(coded.stdout) == 128_000 and coded.stdout == plain.stdout
    assert "--rate" in run("cancel", "-", "ref.wav", "-o", "-", stdin=pcm(recording.mic)).error


@posix_only
def test_a_named_pipe_is_read_as_a_stream(run, recording):
    os.mkfifo("fifo")
    threading.Thread(target=Path("fifo").write_bytes, args=[pcm(recording.mic)], daemon=True).start()
    result = run("cancel", "fifo", "ref.wav", "-o", "-", *OPTIONS)
    assert recording.quieter_db(samples(result.stdout)) > 10


@posix_only
def test_output_flows_before_the_input_ends_and_stops_quietly_with_its_reader(recording):
    chunk = pcm(recording.mic[:1600], recording.ref[:1600])
    with start("-", "-o", "-") as process:
        process.stdin.write(chunk)
        process.stdin.flush()
        assert len(process.stdout.read(2000)) == 2000
        process.stdout.close()
        process.stdin.write(chunk)
        process.stdin.close()
        assert process.stderr.read() == b""


@posix_only
@pytest.mark.parametrize(("stop", "mic"), [("SIGINT", "-"), ("SIGHUP", "-"), ("SIGTERM", "mic.wav")])
def test_an_interruption_keeps_a_piped_mic_and_leaves_nothing_of_a_file_s(recording, stop, mic):
    with start(mic, "ref.wav" if mic == "-" else "-", "-o", "out.wav") as process:
        process.stdin.write(pcm(recording.mic[:48_000]))
        process.stdin.flush()
        while process.poll() is None and not any(file.stat().st_size > 60_000 for file in Path().glob(".*.wav")):
            time.sleep(0.02)
        process.send_signal(getattr(signal, stop))
        assert process.wait(timeout=60) == 130 and process.stderr.read().endswith(b"interrupted\n")
    assert {*os.listdir()} - {"mic.wav", "ref.wav"} == ({"out.wav"} if mic == "-" else set())
    assert mic != "-" or soundfile.info("out.wav").frames >= 13_000
