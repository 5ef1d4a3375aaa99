"""From recordings of a device's echo to a model that is tuned to it."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from stream.signals import RATE, heard, quieter_db, talk, voice

import unecho
from unecho import lab
from unecho._lab.scenes import sounds
from unecho._lab.scenes.recorded_echo import read_echoes
from unecho._lab.training.config import load_run_config
from unecho._runtime.models.model_file import load_model

CONFIG = Path(__file__).parents[2] / "configs/own-device.toml"


def record(name, seconds=12, seed=0, early_s=0.0, person=0):
    """The mic's recorder starts `early_s` before the reference, which is at 48 kHz."""
    Path("mine").mkdir(exist_ok=True)
    ref = talk(seconds, seed)
    mic = np.pad(heard(np.tanh(4 * ref) / 4, 0.1) + person, (round(early_s * RATE), 0))
    soundfile.write(f"mine/{name}_mic.wav", mic + 1e-4 * np.random.default_rng(seed).standard_normal(len(mic)), RATE)
    soundfile.write(f"mine/{name}_ref.flac", soxr.resample(ref, RATE, 48_000), 48_000)


def test_scenes_hold_the_recorded_echo_under_speech_and_other_sounds(run, corpus, monkeypatch):
    record("a", early_s=2.5)
    kinds, sound = [], sounds.sound
    monkeypatch.setattr(sounds, "sound", lambda rng, corpus, kind, n: kinds.append(kind) or sound(rng, corpus, kind, n))
    scenes = list(lab.simulate("train.h5", corpus, echo="mine", scenes=10, seconds=4))
    assert len(set(kinds)) > 1 and 0 < sum(scene.near.any() for scene in scenes) < 10
    for scene in scenes:
        assert quieter_db(scene.echo, scene.mic - scene.echo - scene.near, 0) > 10
    streamed = [unecho.EchoCanceller(RATE, suppress=False).process(scene.echo, scene.ref) for scene in scenes[:3]]
    assert min(quieter_db(scene.echo, output, 2) for scene, output in zip(scenes, streamed, strict=False)) > 6


@pytest.mark.parametrize(("count", "seconds"), [(1, 12), (5, 3)])
def test_validation_gets_a_fifth_that_training_never_hears(run, count, seconds):
    for seed in range(count):
        record(seed, seconds, seed)
    train, held_out = (np.concatenate([e.mic for e in read_echoes(Path("mine"), held)]) for held in (False, True))
    whole = np.concatenate([soundfile.read(f"mine/{seed}_mic.wav", dtype="float32")[0] for seed in range(count)])
    np.testing.assert_array_equal(np.concatenate([train, held_out]), whole)
    assert len(held_out) == pytest.approx(len(whole) / 5, rel=0.01)


def test_a_person_in_the_recordings_is_never_learned_as_echo(run, corpus):
    word = np.zeros(12 * RATE, np.float32)
    word[4 * RATE : 5 * RATE] = voice("near_interruption", 1)
    record("a", person=word)
    result = run("simulate", corpus, "--echo", "mine", "--scenes", 1, "-o", "train.h5")
    assert "a_mic.wav holds more than its echo, first at 4 s" in result.stderr
    before, after = read_echoes(Path("mine"), False)
    assert len(before.mic) < 4 * RATE and len(after.mic) < (9.6 - 5) * RATE
    record("a", person=np.resize(voice("near_interruption", 3), 12 * RATE))
    assert "only the loudspeaker may sound" in run("simulate", corpus, "--echo", "mine", "-o", "train.h5").error


def test_recordings_that_cannot_serve_are_named(run, corpus):
    def refusal(*options):
        return run("simulate", corpus, "--echo", "mine", "-o", "train.h5", *options).error

    record("a", 4)
    assert "either --recipe or --echo" in refusal("--recipe", "call")
    assert "record a minute" in refusal("--split", "val", "--speech", corpus / "speech")
    Path("mine/a_mic.wav").rename("mine/a_ref.wav")
    Path("mine/a_ref.flac").rename("mine/a_mic.flac")
    assert "swapped" in refusal()
    soundfile.write("mine/a_mic.flac", talk(4, 9), RATE)
    assert "a_mic.flac holds no echo" in refusal()
    Path("mine/a_ref.wav").unlink()
    assert "a_mic.flac has no reference" in refusal()


def test_the_ready_configuration_goes_on_from_the_default_model_as_it_is(run, corpus):
    assert load_run_config(CONFIG).suppressor == load_model("default").config.suppressor
    record("a")
    scenes = lab.simulate("scenes.h5", corpus, echo="mine", split="train", scenes=2, seconds=2)
    short = {"epochs": 1, "steps_per_epoch": 2, "batch_scenes": 2, "optimiser": "adam"}
    lab.train(CONFIG, "mine.safetensors", scenes=scenes, validation=scenes, **short)
    tuned, default = (load_model(name).weights["voice.output.weight"] for name in ("mine.safetensors", "default"))
    assert 0 < np.abs(tuned - default).max() < 0.01
