"""What the reference cannot explain is not echo. The networks here would erase everything, so only the bound keeps."""

from dataclasses import replace

import numpy as np
import pytest
import soxr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from stream.signals import RATE, heard, quieter_db, silence, talk, voice

from unecho._runtime.models.config import GAIN_TERMS
from unecho._runtime.models.model_file import load_model
from unecho._runtime.stream.engine import Engine


def erasing_model():
    model = load_model("default")
    outputs = {name: 0 * value for name, value in model.weights.items() if ".output." in name and "control" not in name}
    bands, bias = model.config.suppressor.bands, outputs["suppressor.output.bias"]
    bias[:bands], bias[GAIN_TERMS * bands], bias[-bands:] = -30, 9, -30
    return replace(model, weights=model.weights | outputs)


ERASING, FAR = erasing_model(), voice("far", 6)
few = settings(max_examples=8, deadline=None, derandomize=True, phases=[Phase.generate])


@st.composite
def any_sound(draw, slowest_pulse_hz=0):
    """Three seconds at unit level: a tone, a buzz or a band of noise, steady or in pulses."""
    time_s, rng = np.arange(3 * RATE) / RATE, np.random.default_rng(draw(st.integers(0, 99)))
    phase = 2 * np.pi * draw(st.floats(150, 6000)) * time_s
    noise = np.convolve(rng.standard_normal(len(time_s)), np.hanning(draw(st.integers(3, 60))), "same")
    sound = draw(st.sampled_from([np.sin(phase), np.sign(np.sin(phase / 8)), noise * np.cos(phase)]))
    pulse_hz = draw(st.just(0) | st.floats(slowest_pulse_hz, 5))
    return (sound / sound.std() * (np.cos(2 * np.pi * pulse_hz * time_s) > -0.3)).astype(np.float32)


def clean(mic, ref, rate=RATE, **options):
    engine = Engine(ERASING, rate, **options)
    return np.roll(engine.process(mic, ref), -engine.latency_samples)


def hiss(level, seed=1):
    return level * np.random.default_rng(seed).standard_normal(len(FAR), np.float32)


def test_these_networks_do_erase_what_may_be_echo():
    mic = heard(FAR) + np.concatenate([silence(3), 0.3 * talk(3, 0)])
    assert quieter_db(mic, clean(mic, FAR), 3, 5.9) > 15


@few
@given(any_sound(), st.sampled_from([0, 1e-3]), st.floats(-15, 10), st.sampled_from([0, 0.5, 1]))
def test_a_reference_that_has_fallen_silent_or_only_hisses_takes_nothing(sound, hiss_level, level_db, strength):
    ref = FAR * (np.arange(len(FAR)) < 2 * RATE) + hiss(hiss_level)
    near = np.concatenate([silence(3), sound * heard(FAR).std() * 10 ** (level_db / 20)], dtype=np.float32)
    assert quieter_db(near, clean(heard(ref) + near, ref, strength=strength) - near, 3, 5.9) > 15


@few
@given(any_sound(), st.floats(25, 50))
def test_an_echo_far_under_a_sound_takes_no_more_than_its_first_moments(sound, under_db):
    echo = heard(FAR) * np.float32(0.1 * 10 ** (-under_db / 20) / heard(FAR).std())
    near = np.concatenate([silence(3), 0.1 * sound])
    assert quieter_db(near, clean(echo + near, FAR) - near, 3.5, 5.9) > 12


@pytest.mark.parametrize("pitch_hz", [3941, 5227])
def test_a_filter_that_chases_a_held_note_does_not_make_it_an_echo(pitch_hz):
    echo = heard(FAR) * np.float32(0.003 / heard(FAR).std())
    near = np.concatenate([silence(3), 0.14 * np.sin(2 * np.pi * pitch_hz * np.arange(3 * RATE) / RATE)], dtype="f")
    assert quieter_db(near, clean(echo + near, FAR) - near, 5, 5.9) > 5


def test_a_note_that_is_held_from_the_first_sample_does_not_stay_taken_for_noise():
    echo = heard(FAR) * np.float32(0.005 / heard(FAR).std())
    near = np.sin(2 * np.pi * 700 * np.arange(len(FAR)) / RATE).astype(np.float32) * 0.14
    assert quieter_db(near, clean(echo + near, FAR) - near, 4.3, 5.9) > 6


@few
@given(any_sound(slowest_pulse_hz=0.5))
def test_with_no_echo_at_all_a_sound_is_back_within_seconds(sound):
    """After a pause of a second it is a new sound, which may be a loudspeaker that was switched on."""
    near = np.concatenate([silence(2), 0.1 * np.resize(sound, 4 * RATE)])
    assert quieter_db(near, clean(near + hiss(1e-4), FAR) - near, 4, 5.9) > 12


@few
@given(st.floats(1500, 6000))
def test_keep_lets_a_tone_through_beside_an_echo_as_loud(pitch_hz):
    """A low or wide sound lies in the echo's own bins, where the reference may explain it and the networks decide."""
    tone = np.sqrt(2) * np.sin(2 * np.pi * pitch_hz * np.arange(3 * RATE) / RATE)
    near = np.concatenate([silence(3), tone * heard(FAR).std()], dtype=np.float32)
    assert quieter_db(near, clean(heard(FAR) + near, FAR, background="keep") - near, 3, 5.9) > 15


@pytest.mark.parametrize("background", ["auto", "keep"])
def test_so_it_is_above_8_khz(background):
    ref = soxr.resample(FAR * (np.arange(len(FAR)) < 2 * RATE), RATE, 48000)
    near = 0.02 * np.sin(2 * np.pi * 12000 * np.arange(len(ref)) / 48000).astype("f") * (np.arange(len(ref)) > 144000)
    output = clean(heard(ref, rate=48000) + near, ref, 48000, background=background)
    assert quieter_db(near, output - near, 3.1, 5.9, 48000) > 20


@pytest.mark.parametrize("background", ["auto", "keep"])
def test_an_echo_that_no_filter_can_learn_is_still_left_to_the_networks(background):
    ref, window = np.tile(FAR, 2), np.sin(np.pi * np.arange(512) / 512)
    spectra = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(heard(ref), 512)[::256] * window)
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random(spectra.shape))
    frames = np.fft.irfft(spectra * (turns + 0.2)) * window
    mic = np.pad((frames[:-1, 256:] + frames[1:, :256]).ravel(), 256).astype(np.float32)
    assert quieter_db(mic, clean(mic, ref, background=background), 6, 11.9) > 30
