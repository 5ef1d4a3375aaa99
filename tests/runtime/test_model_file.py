import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from safetensors import safe_open
from stream.signals import RATE, heard, quieter_db, talk, voice

import unecho
from unecho._runtime.models.config import VoiceConfig
from unecho._runtime.models.model_file import load_model, save_model

FORMAT_1 = Path(__file__).parents[1] / "formats/model-1.safetensors"


def test_a_model_of_format_1_opens_whole_and_runs():
    model = load_model(FORMAT_1)
    assert (model.config.filter.taps, model.config.suppressor.bands, model.training["steps"]) == (4, 8, 1)
    ref = talk(2, 0)
    assert quieter_db(heard(ref), unecho.cancel(heard(ref), ref, RATE, FORMAT_1), 1) > 10


# The file of version 2 is hardly trained, and takes under 2 dB of what the filter leaves.
@pytest.mark.parametrize(("version", "passes", "suppressed_db"), [(2, 1, 1), (3, 2, 3)])
def test_a_model_with_a_voice_network_opens_whole_and_runs(version, passes, suppressed_db):
    path = FORMAT_1.with_name(f"model-{version}.safetensors")
    model = load_model(path)
    assert model.config.suppressor.voice == VoiceConfig(bins=32, units=16, blocks=1, passes=passes)
    assert model.weights["voice.position"].shape == (16, 16)
    ref = talk(2, 0)
    linear, suppressed = (unecho.cancel(heard(ref), ref, RATE, path, suppress) for suppress in (False, True))
    assert quieter_db(heard(ref), linear, 1) > 10 and quieter_db(linear, suppressed, 1, 1.9) > suppressed_db


def test_a_model_with_a_long_filter_opens_whole_and_runs():
    path = FORMAT_1.with_name("model-4.safetensors")
    model = load_model(path)
    assert (model.config.filter.taps, model.config.suppressor.evidence) == (16, "room")
    assert model.weights["tap_prior"].shape == (4, 3) and model.weights["suppressor.feature_mean"].shape == (117,)
    ref = talk(2, 0)
    linear = unecho.cancel(heard(ref), ref, RATE, path, False)
    suppressed = unecho.cancel(ref, 0 * ref, RATE, path, background="remove")
    assert quieter_db(heard(ref), linear, 1) > 10 and 3 < quieter_db(ref, suppressed, 1, 1.9) < 9  # An untrained mask.


def test_a_model_of_format_5_opens_whole_and_runs():
    path = FORMAT_1.with_name("model-5.safetensors")
    model, canceller = load_model(path), unecho.EchoCanceller(RATE, path, background="remove")
    assert (model.config.suppressor.latency_ms, canceller.latency_samples, model.parameter_count) == (20, 320, 4037)
    near = voice("near_interruption", 3)
    output = np.roll(canceller.process(near, 0 * near), -320)
    assert quieter_db(near, output, 0, 2.9) == pytest.approx(2.46, abs=0.1)  # An untrained mask.


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_an_earlier_model_is_written_in_todays_format_and_stays_the_same(version, tmp_path):
    model = load_model(FORMAT_1.with_name(f"model-{version}.safetensors"))
    save_model(model, tmp_path / "again")
    with safe_open(tmp_path / "again", "numpy") as file:
        assert json.loads(file.metadata()["unecho"])["format_version"] == 5
    again = load_model(tmp_path / "again")
    assert (again.config, again.description, again.training) == (model.config, model.description, model.training)
    np.testing.assert_equal(again.weights, model.weights)


@pytest.mark.parametrize(
    ("path", "echo_db", "talker_db"),
    [
        ("tests/formats/model-1", 17.04, 4.06),
        ("tests/formats/model-2", 18.09, 6.01),
        ("tests/formats/model-3", 18.15, 6.01),
        ("tests/formats/model-4", 5.62, 11.68),
        ("configs/default-start", 45.02, 28.78),
    ],
)
def test_a_released_model_cancels_as_it_did_in_version_0_1(path, echo_db, talker_db):
    far, near = voice("far", 6), voice("near_interruption", 6)
    hiss = 1e-3 * np.random.default_rng(0).standard_normal(len(far), np.float32)
    refs = [np.roll(far, start) for start in (0, 7000, 14000)]  # One alone moves by 1 dB with any change of timing.
    echoes = [heard(np.tanh(6 * ref) / 6) + hiss for ref in refs]

    def cleaned(mic, ref):
        canceller = unecho.EchoCanceller(RATE, Path(__file__).parents[2] / f"{path}.safetensors")
        assert canceller.latency_samples == 512
        return np.roll(canceller.process(mic, ref), -512)

    quieter = [quieter_db(echo, cleaned(echo, ref), 0, 5.9) for echo, ref in zip(echoes, refs, strict=True)]
    assert np.mean(quieter) > echo_db - 0.7
    assert quieter_db(near, cleaned(echoes[0] + near, far) - near, 1, 5.9) > talker_db - 0.7


def test_a_model_of_format_1_still_leaves_a_mic_without_echo_alone():
    far, near = voice("far", 3), voice("near_interruption", 3)
    np.testing.assert_array_equal(unecho.EchoCanceller(RATE, FORMAT_1).process(near, far)[512:], near[:-512])


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda header, weights: header.update(format_version=6), "upgrade unecho"),
        (lambda header, weights: header.pop("config"), "must be a table"),
        (lambda header, weights: header["config"]["filter"].update(taps=10**9), "filter.taps must be from"),
        (lambda header, weights: header["config"]["filter"].update(taps=64), "'long-kalman' takes more"),
        (lambda header, weights: header["config"]["filter"].update(control="long-kalman"), "multiple of 4, and over 8"),
        (lambda header, weights: header["config"]["suppressor"].update(latency_ms=16), "latency_ms must be over 16"),
        (lambda header, weights: header["config"]["suppressor"].update(units=3), "do not have the sizes"),
        (lambda header, weights: header["config"]["network"].update(units=5), "'control.input.weight' is float32"),
        (lambda header, weights: weights.pop("tap_prior"), "'tap_prior' is missing"),
        (lambda header, weights: weights["tap_prior"].fill(np.nan), "'tap_prior' holds invalid"),
    ],
)
def test_what_is_wrong_with_a_model_is_named(tmp_path, spoil, named):
    with safe_open(FORMAT_1, "numpy") as file:
        header = json.loads(file.metadata()["unecho"])
    weights = {name: value.copy() for name, value in safetensors.numpy.load_file(FORMAT_1).items()}
    spoil(header, weights)
    safetensors.numpy.save_file(weights, tmp_path / "spoilt", {"unecho": json.dumps(header)})
    with pytest.raises(unecho.UnechoError, match=named):
        unecho.EchoCanceller(RATE, tmp_path / "spoilt")


@pytest.mark.parametrize(("size", "named"), [(0, "damaged"), (2000, "damaged"), (65 * 2**20, "limit of 64 MB")])
def test_a_cut_or_oversized_file(tmp_path, size, named):
    with (tmp_path / "model").open("wb") as file:
        file.write(FORMAT_1.read_bytes())
        file.truncate(size)
    with pytest.raises(unecho.UnechoError, match=named):
        unecho.EchoCanceller(RATE, tmp_path / "model")


def test_bundled_weights_stay_under_10_mb():
    sizes = [path.stat().st_size for path in (Path(unecho.__file__).parent / "_models").iterdir()]
    assert len(sizes) == 5 and sum(sizes) < 10e6


def test_cancelling_imports_no_heavy_package():
    code = "import sys, unecho; unecho.cancel(bytes(800), bytes(800), 16000); print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.split()
    assert "unecho" in imported and not {"torch", "scipy", "soundfile", "typer"} & set(imported)
