"""`unecho live`'s buffers and hold, on devices that deliver a whole recording at once, unless a test stalls one."""

import itertools
import re
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from stream.signals import RATE, chunks, heard, quieter_db, silence, voice

import unecho
from unecho._cli import main
from unecho._live import devices

SECONDS = 8
PLAYED = voice("far", SECONDS)
MIC = heard(PLAYED, delay_s=0)


@pytest.fixture
def live(monkeypatch, tmp_path, capsys):
    """Run the command with a loopback that is `late_s` behind the mic.

    With `stalled_blocks`, the loopback stops after that many, and gives the rest just after the canceller has had them.
    """

    def run(late_s, *options, stalled_blocks=None, resumes=True):
        streams, loopback = [], chunks(np.concatenate((silence(late_s), PLAYED)))[: 100 * SECONDS]
        capture, captured = unecho.EchoCanceller.capture, itertools.count(1)

        def input_stream(**settings):
            streams.append(settings)
            blocks = loopback[:stalled_blocks] if streams[1:] else chunks(MIC)
            return SimpleNamespace(start=lambda: deliver(settings, blocks), close=lambda: None)

        def deliver(stream, blocks):
            gains = np.float32(range(stream["channels"])) if stream["channels"] > 1 else 1
            for block in blocks:
                stream["callback"](block[:, None] * gains, len(block), None, None)

        def capture_and_resume(canceller, mic):
            if next(captured) == stalled_blocks and resumes:
                threading.Timer(0.03, deliver, (streams[1], loopback[stalled_blocks:])).start()
            return capture(canceller, mic)

        if stalled_blocks:
            monkeypatch.setattr(unecho.EchoCanceller, "capture", capture_and_resume)
        use_devices(monkeypatch, InputStream=input_stream)
        path = tmp_path / "clean.wav"
        routing = ["--mic", "0", "--loopback", "1", "--seconds", str(SECONDS), "-o", str(path)]
        assert main(["live", *routing, *options]) == 0
        clean = soundfile.read(path)[0]
        path.unlink()
        return SimpleNamespace(clean=clean, messages=capsys.readouterr().err, streams=streams)

    return run


def use_devices(monkeypatch, name="device", **streams):
    def query_devices(index=None, _direction=None):
        info = {"name": name, "hostapi": 0, "max_input_channels": 1, "max_output_channels": 0}
        return [query_devices(0)] if index is None else info | {"index": index, "default_samplerate": RATE}

    portaudio = SimpleNamespace(
        query_devices=query_devices,
        query_hostapis=lambda _: {"name": "host"},
        default=SimpleNamespace(device={"input": 0, "output": -1}),
        PortAudioError=OSError,
        **streams,
    )
    monkeypatch.setattr(devices, "require_extra", lambda *_: None)
    monkeypatch.setitem(sys.modules, "sounddevice", portaudio)


def test_a_late_loopback_is_warned_of_once_with_the_hold_that_cures_it(live):
    (hold_ms,) = re.findall(r"warning: .* set --hold-ms (\d+)", live(0.15, "--linear").messages)
    assert 160 <= int(hold_ms) <= 210
    cured = live(0.15, "--linear", "--hold-ms", hold_ms)
    assert "warning" not in cured.messages
    assert quieter_db(MIC, cured.clean, 4) > 20


def test_an_automatic_hold_starts_at_the_usual_one(live):
    usual, automatic = (live(0.04, "--linear", *hold) for hold in ((), ("--hold-ms", "auto")))
    np.testing.assert_array_equal(automatic.clean, usual.clean)
    assert "warning" not in automatic.messages


def test_the_buffer_goes_to_every_device_and_sets_the_hold(live):
    run = live(0.08, "--linear", "--buffer-ms", "80")
    assert [stream["latency"] for stream in run.streams] == [0.08, 0.08]
    assert "warning" not in run.messages
    assert quieter_db(MIC, run.clean, 4) > 20


def test_a_stall_after_which_the_mic_catches_up_first_does_not_move_the_reference(live):
    run = live(0, "--linear", "--buffer-ms", "500", "--hold-ms", "60", stalled_blocks=150)
    assert "warning" not in run.messages
    assert quieter_db(MIC, run.clean, 1.5, 2.5) > 20


def test_a_loopback_that_falls_silent_does_not_stop_the_mic(live):
    run = live(0, "--linear", stalled_blocks=100, resumes=False)
    assert len(run.clean) == len(MIC)
    assert np.std(run.clean[2 * RATE :]) == pytest.approx(np.std(MIC[2 * RATE :]), rel=0.05)


def test_combined_mics_are_recorded_as_one_channel_though_the_first_is_dead(live):
    run = live(0, "--linear", "--channels", "3", "--combine-mics")
    np.testing.assert_allclose(run.clean[RATE:], live(0, "--linear").clean[RATE:], atol=1e-3)


def test_an_untouched_mic_keeps_its_echo(live):
    run = live(0, "--linear", "--untouched")
    np.testing.assert_allclose(run.clean, MIC, atol=2**-15)
    assert re.search(r"delay \d+ ms", run.messages)


def test_a_name_that_the_pipe_cannot_encode_is_listed(monkeypatch, tmp_path):
    use_devices(monkeypatch, name="Mikrofon 麦")
    with open(tmp_path / "list.txt", "w", encoding="cp1252") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert main(["live", "--list"]) == 0
    assert "Mikrofon \\u9ea6" in (tmp_path / "list.txt").read_text("cp1252")
