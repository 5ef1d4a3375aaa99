from dataclasses import asdict
from pathlib import Path

import pytest

from unecho import UnechoError
from unecho._lab.training.config import load_run_config
from unecho._runtime.models.model_file import load_model

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ({"network": "strucure = 'hybrid'"}, "'network.strucure'; did you mean 'structure'"),
        ({"network": "transform = 'log'"}, "network.transform must be one of"),
        ({"network": "signals = 'ref'"}, "network.signals must be a list"),
        ({"network": "signals = []"}, "network.signals must name"),
        ({"network": "signals = ['ref', 'ref']"}, "network.signals names a signal twice"),
        ({"network": "selective = false"}, "needs a broadband network"),
        ({"network": "structure = 'narrowband'\nmeans = ['mic']"}, "network.means belongs to a hybrid"),
        ({"network": "means = []"}, "needs network.means"),
        ({"training": "epochs = 1.5"}, "training.epochs must be a whole number"),
        ({"training": "epochs = true"}, "training.epochs must be a whole number"),
        ({"training": "learning_rate = -1"}, "training.learning_rate must be from"),
        ({"training": "learning_rate = nan"}, "training.learning_rate must be a number"),
        ({"training": "sampled_bins = 8"}, "'td-erle' needs every bin"),
        ({"network": "structure = 'broadband'", "training": "loss = 'fd-erle'\nsampled_bins = 8"}, "broadband"),
        ({"training": "loss = 'compressed-spectrum'"}, "[suppressor]"),
        ({"tables": "[filter]\ncontrol = 'kalman'"}, "takes no [network]"),
        ({"tables": "[filter]\ncontrol = 'network-kalman'", "network": "transform = 'complex'"}, "fixed features"),
        ({"tables": "[filters]"}, "did you mean 'filter'"),
        ({"tables": "taps 8"}, "line 8"),
        ({"network": "means\xa0= []"}, r"'means\xa0= []'"),
    ],
)
def test_a_mistake_is_named(write_config, lines, named):
    with pytest.raises(UnechoError) as caught:
        load_run_config(write_config(**lines))
    assert named in str(caught.value) and "run.toml" in str(caught.value)


@pytest.mark.parametrize("typed", ["NARROWBAND", " Narrowband ", "\uff4earrowband"])
def test_keywords_as_people_type_them(write_config, typed):
    clean = load_run_config(write_config("structure = 'narrowband'\nsignals = ['mic']", "loss = 'fd-erle'"))
    assert load_run_config(write_config(f"structure = '{typed}'\nsignals = ['Mic']", "loss = 'FD-ERLE'")) == clean


def test_a_newer_format_asks_for_an_upgrade(write_config):
    path = write_config("new_key = 1")
    path.write_text("format_version = 2\n" + path.read_text())
    with pytest.raises(UnechoError, match="upgrade"):
        load_run_config(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_as_editors_save_it(write_config, encoding, line_end):
    path = write_config("every_frames = 3  # größer")
    expected = load_run_config(path)
    path.write_bytes(path.read_text().replace("\n", line_end).encode(encoding))
    assert load_run_config(path) == expected and expected.network.every_frames == 3


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.name)
def test_committed_configurations_load(path):
    assert load_run_config(path).data.train


@pytest.mark.parametrize("name", ["hybrid", "narrowband", "broadband"])
def test_a_bundled_model_is_what_its_configuration_describes(name):
    assert load_model(name).config == load_run_config(CONFIGS / f"{name}.toml").model


@pytest.mark.parametrize("runs", [["default"], ["large", "default"]], ids=str)
def test_a_bundled_models_record_is_that_of_its_recipe(runs):
    record = load_model(runs[0]).training
    for name in runs:
        run = load_run_config(CONFIGS / f"{name}.toml")
        expected = asdict(run.training) | {
            "start_from": Path(run.training.start_from).name,
            "data": [Path(path).name for path in run.data.train],
        }
        assert {key: record[key] for key in expected} == expected
        record = record["earlier"]
    assert record == load_model(CONFIGS.parent / run.training.start_from).training
