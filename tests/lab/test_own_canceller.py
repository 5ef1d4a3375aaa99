"""`evaluate` on a user's function, and on a folder of their outputs."""

import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from lab.test_agent_measures import installed
from stream.signals import RATE, heard, talk, voice

from unecho import UnechoError, lab
from unecho._lab.evaluation.listeners import VoiceDetector
from unecho._lab.evaluation.own_outputs import lag_samples
from unecho._lab.evaluation.systems import find_system


def later(signal, samples):
    return np.pad(signal, (samples, 0))[: len(signal)]


@pytest.fixture
def mic(run, monkeypatch):
    """Of the recordings calls/a and calls/day/b."""
    monkeypatch.setattr("unecho._lab.evaluation.measures.has_aecmos", lambda: False)
    ref = voice("far", 2)
    mic = heard(ref) + 1e-3 * np.random.default_rng(0).standard_normal(len(ref), np.float32)
    for folder in ("calls/day", "out/day"):
        Path(folder).mkdir(parents=True)
    for name in ("a", "day/b"):
        for role, signal in (("mic", mic), ("ref", ref)):
            soundfile.write(f"calls/{name}_{role}.wav", signal, RATE, "FLOAT")
    return mic


def test_a_function_and_a_folder_get_the_scores_of_the_model_that_they_copy(scenes, tmp_path):
    lock = threading.Lock()  # It cannot be sent to another process.

    def mine(mic, ref):
        with lock:
            mic[:], ref[:] = find_system("kalman").run(mic, ref).samples, 0
        return mic

    for number, scene in enumerate(lab.SceneFile(scenes)):
        output = 64 * mine(scene.mic / 64, scene.ref / 64)
        soundfile.write(tmp_path / f"{number}_clean.wav", output, RATE, "FLOAT")
    results = lab.evaluate(scenes, [mine, tmp_path, "kalman"])
    assert results.mean("mine") == results.mean("kalman") == pytest.approx(results.mean(str(tmp_path)), abs=0.05)
    assert [record["real_time_factor"] is None for record in results.records[:3]] == [False, True, False]
    assert str(results).count("| mine ") == 2 and "Warning" not in str(results)
    soundfile.write(tmp_path / "3_clean.wav", scene.mic.clip(-1, 1), RATE, "PCM_16")
    with pytest.raises(UnechoError, match=r"3_clean.wav is held to ±1"):
        lab.evaluate(scenes, [tmp_path], jobs=1)


def test_the_outputs_of_batch_are_a_system(run, mic):
    run("batch", "calls", "-o", "aec3", "--jobs", 1)
    assert lab.evaluate("calls", [Path("aec3")], jobs=1).mean("aec3", "quieter_db") > 15
    Path("aec3").rename("untouched")
    printed = run("evaluate", "calls", "untouched", "./untouched", "--jobs", 1).stdout.decode()
    assert "| ./untouched | 2 " in printed and "for that, give ./untouched" in printed


def test_an_output_may_have_another_format_and_rate_and_be_padded(mic):
    soundfile.write("out/a_clean.FLAC", soxr.resample(mic / 10, RATE, 44_100), 44_100, "PCM_24")
    soundfile.write("out/day/b_clean.wav", np.pad(mic / 10, (0, 500)), RATE, "FLOAT")
    assert lab.evaluate("calls", ["out"], jobs=1).mean("out", "quieter_db") == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda mic: mic[:-160], "is shorter than its mic: 31840 samples"),
        (lambda mic: later(mic, 128), r"is delayed by 128 samples at 16 kHz \(8 ms\)"),
        (lambda mic: np.pad(mic / 30, (3 * RATE, 0)), "is delayed by 48000 "),
        (lambda mic: np.roll(mic, -40), "is early by 40 "),
        (lambda mic: mic * np.nan, "h.* NaN"),
    ],
)
def test_an_output_that_would_get_a_wrong_score_is_named(mic, spoil, said):
    with pytest.raises(UnechoError, match=f"of 'mine' for clip 'a' {said}"):
        lab.evaluate("calls", {"mine": lambda mic, ref: spoil(mic)})
    soundfile.write("out/a_clean.wav", mic, RATE, "FLOAT")
    soundfile.write("out/day/b_clean.wav", spoil(mic), RATE, "FLOAT")
    with pytest.raises(UnechoError, match=f"b_clean.wav {said}"):
        lab.evaluate("calls", ["out"], jobs=1)


def test_a_missing_or_foreign_output_is_named(run, mic):
    assert "out/a_clean.* is missing, and 1 more of the 2" in run("evaluate", "calls", "out").error
    assert "'ot' is no folder of outputs" in run("evaluate", "calls", "ot").error
    soundfile.write("out/a_clean.wav", 0 * mic, RATE)
    soundfile.write("out/day/b_clean.wav", talk(2, 5), RATE)
    printed = run("evaluate", "calls", "out", "--jobs", 1).stdout.decode()
    assert printed.count("Warning") == 1 and "b_clean.wav shares no waveform" in printed
    with pytest.raises(UnechoError, match=r"shape \(samples,\), not NoneType"):
        lab.evaluate("calls", [lambda mic, ref: None])


@pytest.mark.parametrize("name", ["default", "kalman"])
@pytest.mark.parametrize("delay", [0, 1, 512])
def test_the_lag_of_a_real_canceller_that_leaves_a_second_loudspeaker(mic, name, delay):
    both = mic + 0.3 * later(mic, 4000)
    assert lag_samples(later(find_system(name, True).run(both, voice("far", 2)).samples, delay), both) == delay


def test_for_agents_a_folder_and_a_function_compare_like_with_like(mic):
    installed(VoiceDetector)
    for name in ("a", "day/b"):
        soundfile.write(f"out/{name}_clean.wav", mic, RATE, "FLOAT")
    results = lab.evaluate("calls", {"folder": "out", "function": lambda mic, ref: mic}, agent=True)
    folder, function = (results.mean(name, "self_interruptions_per_minute") for name in ("folder", "function"))
    assert folder == function > 0 and results.mean("folder", "first_onset_db") == 0
