"""Scenes of people who do not speak, and of devices that process their echo."""

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from stream.signals import RATE, talk

from unecho._cli import main
from unecho._lab.scenes import effects, hardware, sounds, tones
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.rooms import Room
from unecho._lab.scenes.scene import active_rms
from unecho._lab.scenes.scene_file import SceneFile

seeds = st.integers(0, 2**32 - 1)
quick = settings(max_examples=6, deadline=None, derandomize=True)
MADE_UP = [kind for kind in sounds.KINDS_OF_SOUND if kind not in ("voices", "instruments")]


def write(path, samples, rate=RATE):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, "FLOAT")


def band_power(signal, low_hz, high_hz):
    hz, power = np.fft.rfftfreq(len(signal), 1 / RATE), np.abs(np.fft.rfft(signal * np.hanning(len(signal)))) ** 2
    return power[(hz >= low_hz) & (hz < high_hz)].mean()


@pytest.mark.parametrize("kind", MADE_UP)
@quick
@given(seeds, st.integers(RATE, 2 * RATE))
def test_a_made_up_sound_has_the_length_asked_for_and_unit_level(corpus, kind, seed, samples):
    sound = sounds.sound(np.random.default_rng(seed), Corpus.find(corpus, "train"), kind, samples)
    assert sound.shape == (samples,) and sound.dtype == np.float32
    assert active_rms(sound) == pytest.approx(1, rel=1e-3)


@quick
@given(seeds)
def test_a_key_is_one_tone_of_a_row_and_one_of_a_column(seed):
    spectrum = np.abs(np.fft.rfft(tones.keypad(np.random.default_rng(seed), RATE)[:600] * np.hanning(600), RATE))
    assert np.abs(np.argmax(spectrum[:1050]) - np.array([697, 770, 852, 941])).min() <= 2
    assert np.abs(1050 + np.argmax(spectrum[1050:]) - np.array([1209, 1336, 1477, 1633])).min() <= 2


def test_a_scarce_kind_gives_up_whole_groups_for_validation(tmp_path):
    for split in ("train", "val"):
        write(tmp_path / f"speech/{split}/only.wav", talk(1, 0))
    for n in range(1, 17):
        write(tmp_path / f"instruments/train/{n:02}.wav", np.full(10, n / 32))
    rng = np.random.default_rng(0)
    train, val = (
        {round(32 * corpus.draw(rng, "instruments")[0]) for _ in range(200)}
        for corpus in (Corpus.find(tmp_path, "train"), Corpus.find(tmp_path, "val"))
    )
    assert val == {8, 16} and train == set(range(1, 17)) - val


def test_a_rare_sort_of_voice_gets_more_than_its_share(tmp_path):
    write(tmp_path / "speech/only.wav", talk(1, 0))
    for name in [*(f"singing-{n}" for n in range(16)), "laughter_1"]:
        write(tmp_path / f"voices/{name}.wav", np.full(10, 0.5 if name[0] == "l" else -0.5))
    corpus, rng = Corpus({kind: tmp_path / kind for kind in ("speech", "voices")}), np.random.default_rng(0)
    assert 0.14 < np.mean([corpus.draw(rng, "voices")[0] > 0 for _ in range(300)]) < 0.26


@pytest.mark.parametrize("speed", [1, 1.1])
def test_a_voice_at_48_khz_still_fills_the_band_under_8_khz(tmp_path, speed):
    rng = np.random.default_rng(0)
    write(tmp_path / "hiss.wav", 0.1 * rng.standard_normal(96000), 48000)
    corpus = Corpus({"speech": tmp_path})
    voice = effects.at_speed(lambda count: corpus.excerpt(rng, "speech", count), speed, RATE)
    assert band_power(voice, 7800, 8000) > 0.7 * band_power(voice, 1000, 7000)


def test_virtual_bass_sounds_where_the_reference_does_not():
    bass = np.sin(2 * np.pi * 100 * np.arange(RATE) / RATE).astype(np.float32)
    played = [hardware.with_virtual_bass(np.random.default_rng(seed), bass) for seed in range(8)]
    assert np.median([band_power(x, 195, 305) / band_power(x, 45, 155) for x in played]) > 0.5


def test_no_one_path_explains_switched_beams(corpus):
    rng = np.random.default_rng(0)
    clicks = (np.arange(10 * RATE) % RATE == 0).astype(np.float32)
    room = Room.draw(rng, Corpus.find(corpus, "train"), 20)
    responses = hardware.through_switched_beams(rng, room, clicks).reshape(10, RATE)
    assert np.sum((responses - responses.mean(axis=0)) ** 2) > 0.1 * np.sum(responses**2)


@pytest.mark.parametrize("recipe", ["sounds", "percussion", "processed"])
def test_the_command_takes_the_new_kinds_from_any_folder(corpus, tmp_path, recipe):
    write(tmp_path / "own/singing.wav", talk(2, 3))
    folders = [part for kind in ("voices", "instruments", "fullband") for part in (f"--{kind}", str(tmp_path / "own"))]
    options = ["--recipe", recipe, "--scenes", "3", "--seconds", "3", *folders]
    assert main(["simulate", str(corpus), "-o", str(tmp_path / "scenes.h5"), *options]) == 0
    scenes = list(SceneFile(tmp_path / "scenes.h5"))
    assert len(scenes) == 3 and any(scene.near.any() for scene in scenes)
