"""`unecho.lab`, as a researcher uses it."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import soundfile
import torch

from unecho import UnechoError, lab
from unecho._lab.evaluation.systems import find_system
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._runtime.models.model_file import load_model

TESTS = Path(__file__).parents[1]


class EaNlms(lab.Control):
    max_rescale = 1.0

    def __init__(self, step=0.2):
        super().__init__()
        self.log_step = torch.nn.Parameter(torch.tensor(step).log())

    def forward(self, frame, state):
        ref_power, error_power = state or (0, 0)
        ref_power = 0.9 * ref_power + 0.1 * frame.ref.abs().square().sum(-1)
        error_power = 0.5 * error_power + 0.5 * frame.error.abs().square()
        return self.log_step.exp() / (ref_power + error_power + 1e-3), (ref_power, error_power)


class Coarse(EaNlms):
    hop_ms, taps = 16, 3


class Answers(Coarse):
    def __init__(self, answer):
        super().__init__()
        self.answer = answer

    def forward(self, frame, state):
        return self.answer(frame.mic.real * 0, self.log_step)


def test_the_papers_baseline_written_as_a_control_is_the_bundled_one(scenes):
    scene = lab.SceneFile(scenes)[0]
    twin = FilterTwin.from_model(load_model("ea-nlms"))
    estimate = twin.estimate_echo(torch.tensor(scene.mic)[None], torch.tensor(scene.ref)[None])[0].numpy()
    assert estimate.std() > 0.05
    np.testing.assert_allclose(find_system(EaNlms()).run(scene.mic, scene.ref).samples, scene.mic - estimate, atol=1e-3)


def test_training_scoring_saving_and_loading(scenes, tmp_path):
    control, epochs, path = Coarse(0.002), [], tmp_path / "mine.safetensors"
    recipe = {"scenes": scenes, "validation": [lab.SceneFile(scenes)], "learning_rate": 1, "on_epoch": epochs.append}
    lab.train(control, path, epochs=2, **recipe)
    lab.train(control, path, epochs=3, resume=True, **recipe)
    assert [epoch.number for epoch in epochs] == [1, 2, 3]
    systems = {"before": Coarse(0.002), "after": control, "loaded": Coarse().load(path), "mic": "untouched"}
    results = lab.evaluate(scenes, systems, jobs=1)
    assert results.mean("loaded") == results.mean("after") > results.mean("before") + 0.5
    assert f"{results.mean('after'):.2f} / " in str(results) and len(results.records) == 16
    assert results.against("after").count(" 0.00 ± 0.00 ") == 2 and control.training
    control.extra = torch.nn.Linear(1, 1)
    with pytest.raises(UnechoError, match="another control"):
        lab.train(control, path, epochs=4, resume=True, **recipe)


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (lambda zeros, weight: (zeros[..., None] * weight, None), r"wrong shape, \(\d, 257, 1\).*\(\d, 257, 3\)"),
        (lambda zeros, weight: (zeros.T * weight, None), "wrong shape"),
        (lambda zeros, weight: (zeros * weight / zeros, None), "Answers.forward .* NaN in frame 0"),
        (lambda zeros, weight: (weight / zeros, None), "infinity"),
        (lambda zeros, weight: (zeros * weight * 1j, None), "real floats"),
        (lambda zeros, weight: (0.1, None), "not float"),
        (lambda zeros, weight: zeros * weight, r"pair \(step_size, state\)"),
    ],
)
def test_a_bad_answer_is_named(scenes, answer, said):
    with pytest.raises(UnechoError, match=said):
        lab.evaluate(scenes, [Answers(answer)], jobs=1)
    with pytest.raises(UnechoError, match=said):
        lab.train(Answers(answer), scenes=scenes, validation=scenes)


@pytest.mark.parametrize(
    ("control", "settings", "said"),
    [
        (Answers(lambda zeros, weight: (zeros, None)), {}, "does not depend on its parameters"),
        (Answers(lambda zeros, weight: ((zeros * weight).sqrt(), None)), {}, "gradient .* in every step"),
        (Coarse().requires_grad_(False), {}, "no parameters"),
        (Coarse, {}, "an instance"),
        (lab.Control(), {}, "must define forward"),
        (Coarse(), {"minuts": 1}, "did you mean 'minutes'"),
        (Coarse(), {"sampled_bins": 8}, "needs every bin"),
        (Coarse(), {"start_from": "hybrid"}, "load"),
        (Coarse(), {"resume": True}, "give an output"),
    ],
)
def test_a_run_that_cannot_learn_says_why(scenes, control, settings, said):
    with pytest.raises(UnechoError, match=said):
        lab.train(control, scenes=scenes, validation=scenes, **settings)


def test_a_control_that_diverges_gets_a_poor_score(scenes):
    results = lab.evaluate(scenes, [Answers(lambda zeros, _: (zeros + 1e30, None))], jobs=1)
    assert -10 < results.mean("Answers") < 1


def test_a_control_of_format_1_loads():
    assert Coarse().load(TESTS / "formats/control-1.safetensors").log_step.exp().item() == pytest.approx(0.125)


def test_complex_and_shared_weights_are_kept(tmp_path):
    saved, loaded = Coarse(), Coarse()
    for control in (saved, loaded):
        control.first = control.second = torch.nn.Linear(2, 2, dtype=torch.complex64)
    saved.save(tmp_path / "a.safetensors")
    assert loaded.load(tmp_path / "a.safetensors").second.weight.equal(saved.first.weight)


def test_a_file_that_does_not_fit_is_refused(tmp_path):
    wider, newer = Coarse(), tmp_path / "newer.safetensors"
    wider.extra = torch.nn.Linear(1, 1)
    safetensors.torch.save_file({}, newer, {"unecho_control": '{"format_version": 2}'})
    for control, path, said in [
        (EaNlms(), TESTS / "formats/control-1.safetensors", "taps = 3, not 8"),
        (wider, TESTS / "formats/control-1.safetensors", "'extra.bias' is missing in the file"),
        (Coarse(), TESTS / "formats/model-1.safetensors", "not written by Control.save"),
        (Coarse(), tmp_path / "absent", "no such file"),
        (Coarse(), newer, "upgrade"),
    ]:
        with pytest.raises(UnechoError, match=said):
            control.load(path)
        assert control.log_step.exp().item() == pytest.approx(0.2)


def test_a_saved_control_given_as_a_model_is_told_where_it_runs(run):
    soundfile.write("call.wav", np.random.default_rng(0).normal(0, 0.1, (16_000, 2)), 16_000)
    result = run("cancel", "call.wav", "-o", "clean.wav", "--model", TESTS / "formats/control-1.safetensors")
    assert "controls run in the lab" in result.error


def test_python_and_the_command_line_simulate_the_same_scenes(corpus, scenes, tmp_path):
    made = lab.simulate(str(tmp_path / "new/set.h5"), corpus, scenes=np.int64(1), seconds=1)
    np.testing.assert_array_equal(made[0].mic, lab.SceneFile(scenes)[0].mic)
    with pytest.raises(UnechoError, match="scenes must be from 1"):
        lab.simulate(tmp_path / "set.h5", corpus, scenes=0)


def test_without_the_extra_importing_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "unecho.lab")
    with pytest.raises(UnechoError, match=r"pip install '\.\[lab\]'"):
        importlib.import_module("unecho.lab")


def test_the_example_at_toy_size(corpus, tmp_path):
    script = shutil.copy(TESTS.parent / "examples/own_control.py", tmp_path)
    command = [sys.executable, script, corpus / "speech", "--minutes", "0.0001", "--scenes", "2", "--seconds", "1"]
    printed = subprocess.run(command, cwd=tmp_path, check=True, timeout=300, stdout=subprocess.PIPE).stdout.decode()
    assert "epoch 1" in printed and "| GatedNlms " in printed and "| Less ea-nlms " in printed
    assert {"weights.safetensors", "erle.png", "scene.png"} <= {p.name for p in (tmp_path / "own-control").iterdir()}
