"""The installed plugin, in a running PipeWire."""

import numpy as np
import pytest
import soxr
from platforms.builds import installed, output_of
from platforms.call import call_through, echo_paths
from platforms.sound_server import PATIENCE_S, sound_server
from platforms.sound_server import RATE as SERVER_RATE
from stream.signals import RATE, voice

from unecho._decibels import ratio_db


def call(plugin, *options):
    return call_through(plugin, voice("far", 14), voice("near_interruption", 7), RATE, *options)


def test_it_removes_30_db_and_keeps_the_talker_better_than_the_stock_plugin():
    own, stock = call("unecho"), call("webrtc")
    assert own.echo_removed_db >= 30
    assert own.stoi > max(stock.stoi, own.mic_stoi)


def test_it_takes_its_arguments_and_the_right_channels_alone():
    arguments = {"model": "default", "strength": 0.25, "background": "keep", "fold_mic": False, "webrtc.agc": True}
    figures = call("unecho", arguments, (0, 1))
    assert figures.settled_db >= 25
    assert figures.stoi > figures.mic_stoi


def test_background_remove_takes_the_noise_with_nothing_playing():
    script = np.zeros((5 * SERVER_RATE, 3))
    script[:, 2] = np.convolve(0.003 * np.random.default_rng(0).standard_normal(len(script)), np.hanning(8), "same")
    quieter_db = {}
    for background in ("auto", "remove"):
        with sound_server(echo_paths()) as server:
            mic, outputs, _ = server.play_and_record(script, server.canceller("unecho", {"background": background}))
        late = slice(-2 * SERVER_RATE, -SERVER_RATE)
        quieter_db[background] = ratio_db(mic[late], outputs[late, 0])
    assert abs(quieter_db["auto"]) < 1 and quieter_db["remove"] > 6


@pytest.mark.parametrize("layout", [["FL", "FR"], ["FL", "FR", "FC", "LFE", "SL", "SR"]], ids=["stereo", "5.1"])
def test_a_mono_mic_stays_mono_and_the_sinks_last_channel_is_cancelled(layout):
    if tuple(map(int, output_of("pipewire", "--version").split()[-1].split("."))) < (0, 3, 69):
        pytest.skip("before 0.3.69, the module has one layout for all its streams")
    script = np.zeros((11 * SERVER_RATE, 3))
    script[3 * SERVER_RATE :, 1] = soxr.resample(voice("far", 8), RATE, SERVER_RATE)
    script[:, 2] = 1e-4 * np.random.default_rng(0).standard_normal(len(script))
    script[SERVER_RATE : 3 * SERVER_RATE, 2] += soxr.resample(voice("near_interruption", 2), RATE, SERVER_RATE)
    with sound_server(echo_paths()) as server:
        mic, outputs, _ = server.play_and_record(script, server.canceller("unecho", {}, layout), right=layout[-1])
        assert server.source_ports() == ["echo-cancel-source:capture_MONO"]
    late, talk = slice(-5 * SERVER_RATE, -SERVER_RATE), slice(0, -9 * SERVER_RATE)
    assert np.std(mic[late]) > 0.005 and ratio_db(mic[late], outputs[late, 0]) > 30
    assert abs(ratio_db(mic[talk], outputs[talk, 0])) < 3


@pytest.fixture(scope="module")
def server():
    with sound_server(echo_paths()) as running:
        yield running


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("model", "tiny"),
        ("strength", 2),
        ("strength", "much"),
        ("background", "off"),
        ("fold_mic", 3),
        ("combine_mics", 3),
    ],
)
def test_a_bad_argument_is_named_in_the_log(key, value, server):
    earlier = server.log()
    assert server.canceller("unecho", {key: value}).wait(PATIENCE_S) > 0  # A crash would be negative.
    assert f"unecho: {key} must be" in server.log().removeprefix(earlier)


def test_it_exports_one_name_and_imports_nothing_that_waits():
    plugin = installed() / "lib/spa-0.2/aec/libspa-aec-unecho.so"
    assert output_of("nm", "--dynamic", "--defined-only", "--just-symbols", plugin).split() == [
        "spa_handle_factory_enum"
    ]
    imports = output_of("nm", "--dynamic", "--undefined-only", plugin)
    assert not [word for word in ("pthread", "mtx_", "sem_", "sleep", "open", "write", "syscall") if word in imports]
