"""`unecho live` through PortAudio and a real sound server."""

import re
import signal

import numpy as np
import pytest
import soundfile
from stream.signals import RATE, talk

from unecho._cli import main

TIMEOUT_S = 120
ON_MIC = ("--mic", "mic", "--rate", RATE, "--buffer-ms", 100)  # The machine may be busy.


def finish(process, status=0):
    output, messages = process.communicate(timeout=TIMEOUT_S)
    assert process.returncode == status, messages.decode()
    assert b"Traceback" not in messages
    return output, messages.decode()


def wait_until_running(process):
    assert any(b"dropouts" in line for line in process.stderr)


def quietest_half_second_db(output, played):
    """The best stretch, since on a loaded machine a dropout may move the echo at any moment."""
    halves = output[: len(output) // (RATE // 2) * (RATE // 2)].reshape(-1, RATE // 2)
    return 10 * np.log10(np.mean(played**2) / (np.mean(halves**2, axis=1).min() + 1e-12))


@pytest.fixture
def speech(tmp_path):
    soundfile.write(path := tmp_path / "speech.wav", talk(5, seed=1, rate=24_000), 24_000)
    return path


def test_list(sound):
    listing = finish(sound.live("--list"))[0].decode()
    assert all(f" {name}, ALSA" in listing for name in ("speaker", "mic", "loopback", "cable"))


def test_a_played_file_is_cancelled(sound, speech, tmp_path):
    _, messages = finish(sound.live(*ON_MIC, "--speaker", "speaker", "--play", speech, "-o", tmp_path / "clean.flac"))
    clean, rate = soundfile.read(tmp_path / "clean.flac")
    assert rate == RATE
    assert len(clean) > 5 * RATE
    assert re.search(r"delay \d+ ms \| attenuation [\d.]+ dB \| dropouts \d+", messages)
    assert quietest_half_second_db(clean[2 * RATE : 5 * RATE], soundfile.read(speech)[0]) > 15


def test_a_loopback_is_cancelled(sound, tmp_path):
    soundfile.write(tmp_path / "long.wav", played := talk(60, seed=1), RATE)
    sound.spawn("paplay", "--device=room", tmp_path / "long.wav")
    pcm, messages = finish(sound.live(*ON_MIC, "--loopback", "loopback", "--seconds", 5, "-o", "-"))
    assert len(pcm) == 2 * 5 * RATE
    assert re.search(r"delay \d+ ms", messages)
    assert quietest_half_second_db(np.frombuffer(pcm, "<i2")[2 * RATE :] / 32768, played) > 15


def test_the_voice_is_forwarded_and_ctrl_c_keeps_the_recording(sound, tmp_path):
    soundfile.write(tmp_path / "voice.wav", voice := talk(1, seed=2), RATE)
    soundfile.write(tmp_path / "silence.wav", np.zeros(100 * RATE), RATE)
    listener = sound.spawn("parec", "--device=cable.monitor", "--rate=16000", "--channels=1", "--latency-msec=50")
    reference = ("--play", tmp_path / "silence.wav", "--speaker", "speaker")
    live = sound.live(*ON_MIC, *reference, "--forward", "cable", "-o", tmp_path / "clean.wav")
    wait_until_running(live)
    sound.spawn("paplay", "--device=room", tmp_path / "voice.wav")
    forwarded = 0
    for _ in range(10 * TIMEOUT_S):
        forwarded += np.sum((np.frombuffer(listener.stdout.read(RATE // 5), "<i2") / 32768) ** 2)
        if forwarded > 0.5 * np.sum(voice**2):
            break
    else:
        pytest.fail("the voice did not reach the cable")
    live.send_signal(signal.SIGINT)
    finish(live)
    assert np.sum(soundfile.read(tmp_path / "clean.wav")[0] ** 2) > 0.5 * np.sum(voice**2)


def test_a_damaged_file_to_play_leaves_the_recording(sound, tmp_path):
    soundfile.write(tmp_path / "nan.wav", np.append(talk(4, seed=1), np.nan), RATE, "FLOAT")
    live = sound.live(*ON_MIC, "--speaker", "speaker", "--play", tmp_path / "nan.wav", "-o", tmp_path / "clean.flac")
    assert "NaN" in finish(live, status=1)[1]
    assert len(soundfile.read(tmp_path / "clean.flac")[0]) > RATE // 2


def test_a_lost_mic_is_reported_and_the_recording_kept(sound, tmp_path):
    live = sound.live(*ON_MIC, "--loopback", "loopback", "-o", tmp_path / "clean.wav")
    wait_until_running(live)
    sound.server.kill()
    assert "error: the mic mic delivered no audio" in finish(live, status=1)[1]
    assert soundfile.info(tmp_path / "clean.wav").frames > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--mic", "nonesuch", "--loopback", "loopback"), "no input device matching 'nonesuch'"),
        (("--mic", "mic", "--loopback", "99"), "no input device matching '99'"),
        (("--mic", "mic", "--loopback", "mic"), "both the mic and the loopback"),
    ],
)
def test_bad_devices(sound, arguments, cause):
    assert cause in finish(sound.live(*arguments), status=1)[1].splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "give one reference"),
        ("--play speech.wav --loopback 1", "give one reference"),
        ("--loopback 1 --speaker 2", "use --forward"),
        ("--play missing.wav", "missing.wav"),
        ("--play speech.wav -o ./speech.wav", "never overwrites"),
        ("--play speech.wav --seconds nan", "--seconds"),
        ("--play speech.wav --rate 100", "--rate"),
        ("--play speech.wav --background loud", "background"),
    ],
)
def test_bad_options_need_no_device(speech, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(speech.parent)
    assert main(["live", *arguments.split()]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
