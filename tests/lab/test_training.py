import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from stream.signals import RATE, heard, quieter_db, talk

import unecho
from unecho._lab.training.config import load_run_config
from unecho._lab.training.control_task import ControlTask
from unecho._lab.twin.stft import stft
from unecho._runtime.models.model_file import load_model

KALMAN = "[filter]\ncontrol = 'network-kalman'\ntaps = 3"
SAMPLED = "loss = 'fd-erle'\nsampled_bins = 8"


def first_batch(task):
    return next(iter(task.val_dataloader()))


@pytest.mark.parametrize(
    "lines",
    [
        {"network": "structure = 'broadband'", "training": "loss = 'td-mse'"},
        {"network": "structure = 'narrowband'", "training": "loss = 'fd-mse'\nsampled_bins = 8"},
        {"network": "every_frames = 2"},
        {"tables": KALMAN, "training": "loss = 'balanced-erle'\nsampled_bins = 8"},
    ],
)
def test_gradients_reach_every_weight_through_the_filter(write_config, lines):
    task = ControlTask(load_run_config(write_config(**lines)), Path())
    task.loss(first_batch(task)).backward()
    for name, parameter in task.twin.named_parameters():
        assert parameter.grad.isfinite().all() and parameter.grad.any(), name


@pytest.mark.parametrize("kind", ["fd-mse", "td-mse", "fd-erle", "td-erle"])
def test_each_loss_of_an_estimate_that_is_nine_tenths_of_the_echo(write_config, kind):
    task = ControlTask(load_run_config(write_config(training=f"loss = '{kind}'")), Path())
    batch = first_batch(task)
    echo_spectra = stft(batch[2], task.twin.framing)
    task._native = lambda *_: 0.9 * echo_spectra
    expected = {"fd-mse": 0.01 * echo_spectra.abs().square().mean(), "td-mse": 0.01 * batch[2].square().mean()}
    assert task.loss(batch).item() == pytest.approx(float(expected.get(kind, -2)), rel=1e-3)


def validation_losses(result):
    """Of the epochs."""
    assert result.status == 0, result.stderr
    return [float(loss) for loss in re.findall(r", validation (\S+)", result.stderr)]


@pytest.mark.parametrize("optimiser", ["adam", "soap"])
def test_a_few_steps_lower_the_loss_and_the_runtime_loads_the_best(run, write_config, optimiser):
    config = write_config(training=f"{SAMPLED}\nepochs = 5\nlearning_rate = 0.03\noptimiser = '{optimiser}'")
    losses = validation_losses(run("train", config, "-o", "new/model.safetensors"))
    assert len(losses) == 5 and min(losses) < losses[0] - 0.005
    assert load_model("new/model.safetensors").training["validation_loss"] == pytest.approx(min(losses), abs=1e-4)
    ref = talk(2, 0)
    assert quieter_db(heard(ref), unecho.cancel(heard(ref), ref, RATE, "new/model.safetensors", False), 1) > 5


def test_resuming_goes_on_from_the_checkpoint(run, write_config):
    arguments = ["-o", "model.safetensors"]
    run("train", write_config(training=f"{SAMPLED}\nepochs = 2"), *arguments)
    longer = write_config(training=f"{SAMPLED}\nepochs = 3")
    assert "--resume" in run("train", longer, *arguments).error
    assert re.findall(r"epoch (\d)", run("train", longer, *arguments, "--resume").stderr) == ["3"]
    assert "another network" in run("train", write_config("every_frames = 2", SAMPLED), *arguments, "--resume").error
    Path("model.checkpoint").write_bytes(b"half a file")
    assert "damaged" in run("train", longer, *arguments, "--resume").error


def test_the_starting_models_loss_comes_first_and_a_worse_result_is_said_to_be(run, write_config, monkeypatch):
    first = run("train", write_config(training=f"{SAMPLED}\nepochs = 2\nlearning_rate = 0.03"), "-o", "a.safetensors")
    assert "worse" not in first.stderr
    monkeypatch.setattr(torch.optim, "AdamW", partial(torch.optim.AdamW, maximize=True))
    uphill = write_config(training=f"{SAMPLED}\nepochs = 1\nstart_from = 'a.safetensors'")
    for again in ([], ["--resume"]):
        lines = run("train", uphill, "-o", "b.safetensors", *again).lines
        assert lines[0].startswith(f"the starting model: validation {min(validation_losses(first)):.4f} ")
        assert again or lines[1].endswith("worse than the starting model")
        assert lines[-2].startswith("warning: the trained model is worse")


def test_measuring_the_start_leaves_the_run_as_it_was(run, write_config, monkeypatch):
    config = write_config(training=f"{SAMPLED}\nepochs = 1\nbatch_scenes = 2")
    run("train", config, "-o", "measured.safetensors")
    monkeypatch.setattr("unecho._lab.training.train._validation_loss", lambda *_: 0.0)
    run("train", config, "-o", "plain.safetensors")
    np.testing.assert_equal(*(load_model(f"{name}.safetensors").weights for name in ("measured", "plain")))


def test_starting_from_a_model_with_other_features_keeps_its_grus(write_config):
    config = write_config("structure = 'narrowband'", "start_from = 'hybrid'")
    with pytest.raises(unecho.UnechoError, match="as many units"):
        ControlTask(load_run_config(config), Path())
    config.write_text(config.read_text().replace("units = 4", "units = 64"))
    network = ControlTask(load_run_config(config), Path()).twin.control
    np.testing.assert_array_equal(
        network.gru.weight_hh_l0.data, load_model("hybrid").weights["control.gru.weight_hh_l0"]
    )
    assert network.feature_mean.all()


def test_a_long_filter_starts_from_a_short_one(write_config):
    short = Path(__file__).parents[1] / "formats/model-1.safetensors"
    config = write_config(training=f"start_from = '{short}'", tables="[filter]\ncontrol = 'long-kalman'\ntaps = 12")
    twin, weights = ControlTask(load_run_config(config), Path()).twin, load_model(short).weights
    np.testing.assert_array_equal(twin.tap_prior.data[:2], weights["tap_prior"])
    np.testing.assert_array_equal(twin.control.output.bias.data[:5], weights["control.output.bias"])
    assert not twin.control.input.weight.data[: len(weights["control.input.bias"]), 16:].any()


def start_task(write_config, units, network=""):
    config = write_config(network, "start_from = 'start.safetensors'")
    config.write_text(config.read_text().replace("units = 4", f"units = {units}"))
    return ControlTask(load_run_config(config), Path())


@pytest.mark.parametrize(("before", "after"), [("narrowband", "hybrid"), ("broadband", "broadband")])
def test_a_larger_network_starts_as_the_small_one_and_what_is_new_learns(run, write_config, before, after):
    network = f"structure = '{before}'"
    run("train", write_config(network, "epochs = 1\nlearning_rate = 0.03"), "-o", "start.safetensors")
    narrow, wide = start_task(write_config, 4, network), start_task(write_config, 9, f"structure = '{after}'")
    batch = first_batch(narrow)
    loss = wide.loss(batch)
    assert loss.item() == pytest.approx(narrow.loss(batch).item(), abs=1e-5)
    loss.backward()
    assert wide.twin.control.output.weight.grad[:, 4:].any(dim=0).all()
    assert wide.twin.control.input.weight.grad[:4, -1].all() and wide.twin.control.feature_mean.all()


def test_as_many_features_of_another_kind_are_measured_afresh(run, write_config):
    run("train", write_config(training="epochs = 1"), "-o", "start.safetensors")
    assert (start_task(write_config, 4).twin.control.feature_mean > 0).all()
    assert (start_task(write_config, 4, "transform = 'log-magnitude'").twin.control.feature_mean < 0).any()


def test_training_a_filter_further_keeps_its_suppressor(run):
    for path in (Path(__file__).parents[1] / "formats").glob("*-1.*"):
        shutil.copy(path, ".")
    Path("run.toml").write_text(Path("run-1.toml").read_text() + "start_from = 'model-1.safetensors'")
    run("train", "run.toml", "-o", "new.safetensors")
    before, after = (load_model(path).weights for path in ("model-1.safetensors", "new.safetensors"))
    changed = {name.partition(".")[0] for name in before if not np.array_equal(before[name], after[name])}
    assert changed == {"control", "tap_prior"}


def test_a_checkpoint_of_format_1_resumes(run):
    for path in (Path(__file__).parents[1] / "formats").glob("*-1.*"):
        shutil.copy(path, ".")
    result = run("train", "run-1.toml", "-o", "run-1.safetensors", "--resume")
    assert re.findall(r"epoch (\d)", result.stderr) == ["2"]


def test_the_time_budget_ends_a_run(run, write_config):
    config = write_config(training=f"{SAMPLED}\nepochs = 1000\nschedule = 'decay'")
    assert len(validation_losses(run("train", config, "-o", "model.safetensors", "--minutes", "0.0001"))) == 2


def test_early_stopping_and_halving(run, write_config):
    # At this rate no weight moves in float32, so no epoch after the first improves.
    lines = f"{SAMPLED}\nlearning_rate = 1e-9\nstop_after_epochs = 3\nhalve_after_epochs = 2"
    assert len(validation_losses(run("train", write_config(training=lines), "-o", "model.safetensors"))) < 10
    (halving,) = torch.load("model.checkpoint", weights_only=True)["lr_schedulers"]
    assert (halving["factor"], halving["patience"]) == (0.5, 1)


def test_two_processes_share_the_steps(write_config, tmp_path):
    config = write_config(training=f"{SAMPLED}\nepochs = 1\nbatch_scenes = 1")
    command = [sys.executable, "-m", "unecho", "train", config, "-o", "model.safetensors", "--processes", "2"]
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    subprocess.run(command, cwd=tmp_path, env=os.environ | loopback, check=True, timeout=300)
    assert load_model(tmp_path / "model.safetensors").training["steps"] == 2  # Alone, four scenes take four.
