"""Runs that a release began go on."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from unecho._runtime.models.config import SuppressorConfig, VoiceConfig
from unecho._runtime.models.model_file import load_model

FORMATS = Path(__file__).parents[1] / "formats"
VOICE = VoiceConfig(32, 16, 1)
KINDS = {
    "1-bands": SuppressorConfig(8, 3, 1, VOICE, "estimate"),
    "1-voice": SuppressorConfig(8, 2, 1, VOICE, "estimate"),
    "1-floor": SuppressorConfig(8, 2, 1, VoiceConfig(32, 16, 1, passes=2), "room"),
    "1-room": SuppressorConfig(8, 2, 1, VOICE, "room"),
    "2": SuppressorConfig(8, 2, 1, VOICE, "room", latency_ms=24),
}


@pytest.fixture
def resume(run, scenes):
    """Each stored run has done the first of its two epochs."""
    for path in (*FORMATS.glob("run-*"), FORMATS / "model-4.safetensors", scenes):
        shutil.copy(path, ".")
    return lambda name: run("train", f"run-{name}.toml", "-o", f"run-{name}.safetensors", "--resume")


def edit(name, old, new):
    path = Path(f"run-{name}.toml")
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("name", KINDS)
def test_a_suppressors_run_goes_on_from_its_weights_and_keeps_its_kind(resume, name):
    before = torch.load(f"run-{name}.checkpoint", weights_only=True)["state_dict"]
    assert re.findall(r"epoch (\d)", resume(name).stderr) == ["2"]
    model = load_model(f"run-{name}.safetensors")
    assert model.config.suppressor == KINDS[name] and model.training["steps"] == 4
    for key in ("suppressor.input.weight", "suppressor.feature_mean", "voice.output.weight"):
        if (old := before.get(f"twin.{key}")) is not None:
            moved = np.abs(model.weights[key][tuple(map(slice, old.shape))] - old.numpy()).max()
            assert moved == 0 if key.endswith("mean") else 0 < moved < 0.01
    assert (model.weights["suppressor.feature_deviation"] != 1).all()  # What the migration added is scaled too.


def test_the_optimiser_starts_afresh_only_where_shapes_changed(resume):
    resume("1-room")
    states = torch.load("run-1-room.checkpoint", weights_only=True)["optimizer_states"][0]["state"]
    assert [n for n, state in sorted(states.items()) if state["step"] != 4] == [6, 7]  # The output layer.


def test_a_migrated_run_resumes_again_and_still_refuses_other_settings(resume):
    edit("1-bands", "units = 2", "units = 3")
    assert "another suppressor" in resume("1-bands").error
    edit("1-bands", "units = 3", "units = 2")
    resume("1-bands")
    edit("1-bands", "epochs = 2", "epochs = 3")
    assert re.findall(r"epoch (\d)", resume("1-bands").stderr) == ["3"]
    assert load_model("run-1-bands.safetensors").config.suppressor == KINDS["1-bands"]
    edit("1-room", "[suppressor]", "[suppressor]\nlatency_ms = 24")
    assert "another suppressor" in resume("1-room").error
