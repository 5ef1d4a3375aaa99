"""`unecho.cancel` on whole recordings."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stream.signals import RATE, heard, quieter_db, talk, to_int16, voice

import unecho
from unecho._runtime.models.model_file import load_model, save_model


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    st.integers(0, 9000), st.integers(0, 9000), st.sampled_from([8000, 16000, 44100]), st.sampled_from([None, 24000])
)
def test_a_silent_reference_of_any_length_returns_the_mic(mic_samples, ref_samples, rate, ref_rate):
    mic = talk(1, 0)[:mic_samples]
    np.testing.assert_array_equal(unecho.cancel(mic, np.zeros(ref_samples), rate, ref_sample_rate=ref_rate), mic)


def test_the_output_is_like_the_mic():
    ref = talk(1, 0)
    mic = to_int16(np.stack([heard(ref), heard(ref, 0.1)], axis=1))
    output = unecho.cancel(mic, ref, RATE, suppress=False, assume_echo=True)  # One second shows no room.
    assert (output.dtype, output.shape) == (np.int16, mic.shape)
    assert min(quieter_db(mic[:, channel], output[:, channel], 0.5) for channel in (0, 1)) > 10
    assert len(unecho.cancel(mic[:, 0].tobytes(), ref, RATE)) == 2 * RATE


def test_looking_ahead_cancels_from_the_first_sample():
    ref = talk(4, 0)
    mic = heard(ref, 0.3)
    assert quieter_db(mic, unecho.cancel(mic, ref, RATE, suppress=False), 0, 0.5) > 20


@pytest.mark.parametrize("name", ["mic", "ref"])
def test_nan_is_refused_with_its_place(name):
    signals = {"mic": talk(1, 0), "ref": talk(1, 1)}
    signals[name][123] = np.nan
    with pytest.raises(unecho.UnechoError, match=f"{name} holds NaN.*123"):
        unecho.cancel(**signals, sample_rate=RATE)


def test_background_remove_takes_noise_from_a_mic_with_no_echo():
    noise = 0.01 * np.random.default_rng(0).standard_normal(5 * RATE, np.float32)
    np.testing.assert_array_equal(unecho.cancel(noise, talk(5, 1), RATE), noise)
    assert quieter_db(noise, unecho.cancel(noise, talk(5, 1), RATE, background="remove"), 1) > 6


def test_an_unknown_background_is_refused():
    with pytest.raises(unecho.UnechoError, match=r"background must be one of .*'keep'"):
        unecho.cancel(talk(1, 0), talk(1, 1), RATE, background="quiet")


def test_a_recording_gets_the_full_window_whatever_the_models_latency(tmp_path):
    model, ref = load_model("default"), voice("far", 3)
    mic, outputs = heard(ref) + voice("near_interruption", 3), []
    for latency_ms in (20, 32):
        config = replace(model.config, suppressor=replace(model.config.suppressor, latency_ms=latency_ms))
        save_model(replace(model, config=config), path := tmp_path / f"{latency_ms}.safetensors")
        assert unecho.EchoCanceller(RATE, path).latency_samples == 16 * latency_ms
        outputs.append(unecho.cancel(mic, ref, RATE, path))
    np.testing.assert_array_equal(*outputs)
    assert not np.array_equal(outputs[0], mic)
