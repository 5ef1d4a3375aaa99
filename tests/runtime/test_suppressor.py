"""On the demo's two voices, since the suppressor knows speech from noise."""

import numpy as np
import pytest
import soxr
from stream.signals import RATE, heard, quieter_db, voice

import unecho

FAR, NEAR = voice("far", 8), voice("near_interruption", 8)
DISTORTED_ECHO = heard(np.tanh(6 * FAR) / 6)


@pytest.mark.parametrize("model", ["default", "kalman", "hybrid"])
def test_it_removes_what_any_linear_filter_leaves(model):
    linear, suppressed = (unecho.cancel(DISTORTED_ECHO, FAR, RATE, model, suppress) for suppress in (False, True))
    assert quieter_db(linear, suppressed, 0) > 12


def test_the_talker_survives_double_talk():
    output = unecho.cancel(DISTORTED_ECHO + NEAR, FAR, RATE)
    assert quieter_db(NEAR, output - NEAR, 1) > 10


def test_with_headphones_the_mic_is_left_alone():
    assert quieter_db(NEAR, unecho.cancel(NEAR, FAR, RATE) - NEAR + 1e-9, 1) > 30


def test_once_the_reference_stops_the_mic_comes_through_untouched():
    ref = np.concatenate([FAR[: 3 * RATE], np.zeros(5 * RATE, "f")])
    mic = heard(ref) + NEAR
    np.testing.assert_array_equal(unecho.cancel(mic, ref, RATE)[7 * RATE :], mic[7 * RATE :])


def test_strength_trades_voice_against_echo():
    def levels(mic):
        return [np.std(unecho.cancel(mic, FAR, RATE, strength=strength)) for strength in (0, 0.5, 1)]

    for mic in (DISTORTED_ECHO, DISTORTED_ECHO + NEAR):
        gentle, normal, hard = levels(mic)
        assert gentle > normal > hard


def test_the_talker_keeps_the_band_above_8_khz():
    far, near = (soxr.resample(x, RATE, 48000) for x in (FAR, NEAR))
    near = near + np.abs(near) * np.cos(2 * np.pi * 12000 * np.arange(len(near)) / 48000).astype("f") * 0.1
    output = unecho.cancel(near + 0.1 * heard(far, rate=48000), far, 48000)
    before, after = (np.linalg.norm(np.fft.rfft(x)[8 * 9000 :]) for x in (near, output))
    assert after > 0.3 * before
