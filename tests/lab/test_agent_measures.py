import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from stream.signals import RATE

import unecho
from unecho._files import read_audio
from unecho._lab.evaluation.agent import percent_wrong
from unecho._lab.evaluation.listeners import Recogniser, VoiceDetector
from unecho._lab.evaluation.onsets import find_onsets

DEMO = Path(unecho.__file__).parent / "_demo"
TINY = "openai/whisper-tiny"


def installed(listener):
    try:
        return listener.find()
    except unecho.UnechoError as error:
        if "pip install" not in str(error):
            raise
        pytest.skip(str(error))


def voice(name):
    return read_audio(DEMO / f"{name}.ogg")[0][:, 0]


def save_echo(name, seconds=6):
    ref = voice("far")[: seconds * RATE]
    soundfile.write(f"{name}_mic.wav", 0.5 * np.pad(ref, (800, 0))[: len(ref)], RATE)
    soundfile.write(f"{name}_lpb.wav", ref, RATE)


@pytest.mark.parametrize("delay_s", [0, 0.12, 0.9])
def test_onsets_are_where_each_reply_reaches_the_mic(delay_s):
    ref = np.zeros(9 * RATE, np.float32)
    for start_s, length_s in ((1, 0.4), (1.6, 1), (4, 0.02), (6, 1)):  # A gap between words, and a click.
        samples = round(length_s * RATE)
        ref[round(start_s * RATE) :][:samples] = np.random.default_rng(samples).standard_normal(samples)
    mic = np.tanh(np.roll(ref, round(delay_s * RATE)))
    assert [onset.start / RATE - delay_s for onset in find_onsets(mic, ref)] == pytest.approx([1, 6], abs=0.011)
    assert find_onsets(mic, 0 * ref) == []


@pytest.mark.parametrize(
    ("heard", "percent"),
    [("a b c d", 0), ("a x c d", 25), ("b c d", 25), ("a b x x c d", 50), ("b c d a", 50), ("", 100), ("x " * 9, 100)],
)
def test_words_wrong(heard, percent):
    assert percent_wrong(["a", "b", "c", "d"], heard.split()) == percent


@settings(derandomize=True, max_examples=30, deadline=None)
@given(*[st.lists(st.sampled_from("abc"), min_size=5, max_size=5)] * 2)
def test_words_wrong_is_symmetric_and_no_more_than_the_changed_places(one, other):
    assert percent_wrong(one, other) == percent_wrong(other, one) <= 20 * sum(map(str.__ne__, one, other))


def test_onsets_need_no_model(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "silero_vad", None)
    save_echo("a")
    save_echo("b_doubletalk")
    result = run("evaluate", ".", "untouched", "default", "--agent", "-o", "out.json")
    untouched, default = json.loads(Path("out.json").read_text())
    assert untouched["first_onset_db"] == 0 < default["first_onset_db"]
    assert "For self-interruptions as well" in result.stdout.decode()
    assert "go with --agent" in run("evaluate", ".", "default", "--speech", ".").error


def test_the_detector_hears_the_bot_unless_it_is_cancelled(run):
    detector = installed(VoiceDetector)
    assert detector.count_turns(np.random.default_rng(0).normal(0, 0.01, 2 * RATE)) == 0
    save_echo("a")
    run("evaluate", ".", "untouched", "default", "--agent", "--detector", detector.path, "-o", "out.json")
    untouched, default = (r["self_interruptions_per_minute"] for r in json.loads(Path("out.json").read_text()))
    assert untouched > max(10, default)
    assert "not Silero's" in run("evaluate", ".", "default", "--agent", "--detector", "a_mic.wav").error


@pytest.fixture(scope="module")
def whisper_folder(tmp_path_factory):
    """The smallest of the publisher's models, in CTranslate2's format."""
    converters = pytest.importorskip("ctranslate2.converters")
    try:
        return converters.TransformersConverter(TINY).convert(
            str(tmp_path_factory.mktemp("whisper") / "tiny"), None, "int8"
        )
    except OSError as error:
        pytest.skip(f"{TINY} cannot be downloaded: {error}")


def test_the_echo_costs_the_talkers_words(run, monkeypatch, whisper_folder):
    monkeypatch.setattr("unecho._lab.evaluation.agent._TALKER_DB", (-5,))
    monkeypatch.setattr("unecho._lab.evaluation.listeners.DEFAULT_RECOGNISER", TINY)
    monkeypatch.setitem(sys.modules, "silero_vad", None)
    save_echo("a", 10)
    Path("speech").mkdir()
    soundfile.write("speech/near.wav", voice("near_interruption"), RATE)
    run("evaluate", ".", "untouched", "default", "--agent", "--speech", "speech", "-o", "out.json")
    untouched, default = (record["words_wrong_percent"] for record in json.loads(Path("out.json").read_text()))
    assert default < 50 < untouched


def test_a_converted_folder_hears_what_its_model_does(whisper_folder):
    by_name, by_folder = (Recogniser.find(source).words(voice("near_reply")) for source in (TINY, whisper_folder))
    assert by_name == by_folder
    assert len(by_name) > 2


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("notes.txt", "", "neither config.json nor model.bin"),
        ("model.bin", "", "not a CTranslate2 Whisper model"),
        ("config.json", '{"model_type": "bert"}', "it is a bert model"),
    ],
)
def test_a_folder_without_whisper_is_refused(tmp_path, name, content, message):
    pytest.importorskip("ctranslate2")
    (tmp_path / name).write_text(content)
    with pytest.raises(unecho.UnechoError, match=message):
        Recogniser.find(tmp_path)
