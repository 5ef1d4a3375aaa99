"""A tiny corpus and scene sets, made once."""

from pathlib import Path

import pytest
import soundfile
import torch
from cli.conftest import run  # noqa: F401
from stream.signals import RATE, talk

import unecho
from unecho._cli import main
from unecho._files import read_audio

torch.set_num_threads(1)


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    """Speech is the demo's two voices; the rooms are left to be simulated."""
    root = tmp_path_factory.mktemp("corpus")
    for kind in ("speech", "music"):
        (root / kind / "train").mkdir(parents=True)
    for voice in ("far", "near_interruption"):
        samples, rate = read_audio(Path(unecho.__file__).parent / f"_demo/{voice}.ogg")
        soundfile.write(root / f"speech/train/{voice}.WAV", samples, rate, format="WAV")
    soundfile.write(root / "music/train/hum.flac", talk(2, 0), RATE)
    return root


@pytest.fixture(scope="session")
def scenes(corpus, tmp_path_factory):
    """Four of the paper's scenes, of one second."""
    path = tmp_path_factory.mktemp("sets") / "scenes.h5"
    assert main(["simulate", str(corpus), "-o", str(path), "--scenes", "4", "--seconds", "1"]) == 0
    return path


@pytest.fixture
def write_config(scenes, tmp_path):
    """Writes a configuration for a small network on `scenes`, with extra lines for its tables."""

    def write(network="", training="", tables="", name="run.toml"):
        path = tmp_path / name
        path.write_text(
            f"[stft]\nframe_ms = 32\nhop_ms = 16\n[network]\nunits = 4\nlayers = 1\n{network}\n{tables}\n"
            f"[data]\ntrain = ['{scenes}']\nvalidation = ['{scenes}']\n[training]\n{training}\n"
        )
        return path

    return write
