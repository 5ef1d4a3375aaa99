import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from cluster import cluster_with_a_doomed_worker
from matplotlib.image import imread
from stream.signals import RATE, heard, talk

from unecho._lab.evaluation.report import summarise
from unecho._lab.inspection.scene_figure import two_classes
from unecho._lab.inspection.states import agreement, chance_agreement


def mean_of(records, system, measure):
    return np.mean([float(record[measure]) for record in records if record["system"] == system])


def test_a_scene_set_ranks_the_systems(run, scenes):
    systems = ["untouched", "ea-nlms", "oracle-grad-nlms", "hybrid"]
    result = run(
        "evaluate", scenes, *systems, "-o", "out.json", "--plot", "erle.png", "--against", "ea-nlms", "--jobs", 1
    )
    records = json.loads(Path("out.json").read_text())
    untouched, nlms, oracle, _ = (mean_of(records, system, "erle_db") for system in systems)
    assert untouched == pytest.approx(0, abs=1e-3) and untouched < nlms < oracle
    assert f"{nlms:.2f} / " in result.stdout.decode() and "50,562" in result.stdout.decode()
    assert f"{oracle - nlms:.2f} ± " in result.stdout.decode()
    assert "not among the systems" in run("evaluate", scenes, "kalman", "--against", "hybrid").error
    assert imread("erle.png").std() > 0.02


def test_a_grid_search_names_the_best_setting(run, scenes):
    result = run("evaluate", scenes, "ea-nlms", "--grid", "step_size=0,0.2", "--grid", "taps=8", "--jobs", 1)
    assert result.stdout.decode().endswith("Highest ERLE: ea-nlms step_size=0.2 taps=8\n")
    assert "'filter.tap'" in run("evaluate", scenes, "kalman", "--grid", "tap=8").error
    assert "--grid takes" in run("evaluate", scenes, "kalman", "--grid", "taps=many").error


def test_an_oracle_that_diverges_loses_the_grid_search(run, scenes):
    grid = ["--grid", "ref_smoothing=0.9999,0.9"]
    result = run("evaluate", scenes, "oracle-grad-nlms", *grid, "-o", "out.json", "--jobs", 1)
    records = json.loads(Path("out.json").read_text())
    assert result.status == 0 and np.isfinite([record["erle_db"] for record in records]).all()
    assert result.stdout.decode().endswith("ref_smoothing=0.9\n")


def save_recording(prefix, mic_gain=1):
    ref = talk(3, 0)
    soundfile.write(f"{prefix}mic.wav", (mic_gain * heard(ref, 0.1)).clip(-1, 1), RATE)
    soundfile.write(f"{prefix}lpb.wav", ref, RATE)


def test_recordings_beside_the_peers(run, monkeypatch):
    pytest.importorskip("pywebrtc_audio", reason="needs the benchmark extra")
    monkeypatch.setattr("unecho._lab.evaluation.measures.has_aecmos", lambda: False)
    save_recording("=1+1_")
    result = run("evaluate", ".", "default", "aec3", "untouched", "-o", "out.csv")
    with open("out.csv") as file:
        records = list(csv.DictReader(file))
    assert {record["clip"] for record in records} == {"'=1+1"} and "CPU / aec3" in result.stdout.decode()
    assert mean_of(records, "untouched", "quieter_db") == 0
    assert min(mean_of(records, name, "quieter_db") for name in ("default", "aec3")) > 3
    assert "true echo" in run("evaluate", ".", "oracle-ip-kf").error
    assert "--plot needs" in run("evaluate", ".", "kalman", "--plot", "erle.png").error


def test_aecmos_prefers_no_echo(run):
    pytest.importorskip("speechmos", reason="needs the benchmark extra")
    run("demo", "-o", "demo")
    Path("demo/before.wav").rename("a_doubletalk_mic.wav")
    next(Path("demo").glob("ref*.wav")).rename("a_doubletalk_lpb.wav")
    run("evaluate", ".", "default", "untouched", "-o", "out.json")
    records = json.loads(Path("out.json").read_text())
    assert mean_of(records, "default", "echo_mos") > mean_of(records, "untouched", "echo_mos") + 0.5


def test_a_confidence_interval():
    summary = summarise([1, 2, None, 3])
    assert (summary.mean, summary.deviation, summary.interval) == pytest.approx((2, 1, 4.3027 / 3**0.5), rel=1e-4)


DIES_WHILE_SCORING = """
import os, signal
from unecho._lab.evaluation import measures
measures.erle_db = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("command", ["evaluate", "study"])
def test_a_cluster_that_loses_a_worker_gives_the_local_result(run, write_config, scenes, command):
    run("evaluate", scenes, "kalman", "--jobs", 1, "-o", "local.json")
    with cluster_with_a_doomed_worker(DIES_WHILE_SCORING) as address:
        if command == "study":
            run("study", write_config(training="epochs = 1"), scenes, "-o", ".", "--table", 1, "--scheduler", address)
        else:
            run("evaluate", scenes, "kalman", "-o", "cluster.json", "--scheduler", address)
    if command == "study":
        assert "HB-uy" in Path("table-1.md").read_text()
        erle_db = json.loads(Path("kalman.json").read_text())["result"]["erle_db"]
    else:
        erle_db = [record["erle_db"] for record in json.loads(Path("cluster.json").read_text())]
    assert erle_db == [record["erle_db"] for record in json.loads(Path("local.json").read_text())]


def test_the_papers_figure(run, scenes):
    assert run("inspect", scenes, "--scene", 3, "-o", "figure.png").stdout.startswith(b"ERLE: ")
    assert imread("figure.png").std() > 0.1
    assert "0 to 3" in run("inspect", scenes, "--scene", 4, "-o", "figure.png").error
    assert "step-size mask" in run("inspect", scenes, "--model", "kalman", "-o", "figure.png").error


def test_states_are_scored_over_a_set(run, scenes):
    rows = [line.split("|")[1:-1] for line in run("inspect", scenes, "--states").stdout.decode().splitlines()[2:]]
    assert len(rows) == 3 and all(50 <= float(row[2].split()[0]) <= 100 for row in rows if int(row[1]))
    assert any(row[2] != row[4] for row in rows)
    assert "paper's networks" in run("inspect", scenes, "--states", "--model", "kalman").error
    assert "-o FILE" in run("inspect", scenes).error


def test_agreement_with_the_truth_and_by_chance():
    truth = np.repeat(np.random.default_rng(0).random(200) < 0.2, 5)
    assert (agreement(truth, truth), agreement(~truth, truth), agreement(truth | True, truth)) == (100, 100, 50)
    assert 50 < chance_agreement(truth, truth) < 56


def test_the_second_class_has_the_larger_masks():
    states = np.array([[0, 0], [5, 5], [0, 1], [5, 6.0]])
    assert two_classes(states, np.array([0.9, 0.1, 0.8, 0.2])).tolist() == [2, 1, 2, 1]
    assert two_classes(states, np.array([0.1, 0.9, 0.2, 0.8])).tolist() == [1, 2, 1, 2]


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (("mic.wav", "lpb.wav"), "nothing wrong"),
        (("lpb.wav", "mic.wav"), "swapped"),
        (("mic.wav", "silence.wav"), "is silent"),
        (("loud_mic.wav", "lpb.wav"), "the mic clips"),
    ],
)
def test_inspect_says_what_is_wrong(run, files, said):
    save_recording("")
    save_recording("loud_", mic_gain=20)
    soundfile.write("silence.wav", np.zeros(RATE), RATE)
    assert said in run("inspect", *files, "-o", "picture.svg").stdout.decode()
    assert "Attenuation" in Path("picture.svg").read_text()
