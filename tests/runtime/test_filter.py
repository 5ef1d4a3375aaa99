"""The linear filter: what it identifies, and what must not upset it."""

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from stream.signals import RATE, heard, quieter_db, room, silence, talk

import unecho
from unecho._runtime.models.model_file import BUNDLED_NAMES


@pytest.mark.parametrize("model", BUNDLED_NAMES)
def test_a_known_echo_path_is_identified(model):
    """After a pause a click plays, and what is taken off the mic is the filter's impulse response."""
    ref = np.concatenate([talk(4, 0), silence(0.5)])
    probe = np.zeros_like(ref)
    probe[round(4.3 * RATE)] = 0.02
    mic, path = heard(ref + probe, 0.02), room(0.02)
    canceller = unecho.EchoCanceller(RATE, model, suppress=False)
    removed = mic[: -canceller.latency_samples] - canceller.process(mic, ref + probe)[canceller.latency_samples :]
    response = removed[round(4.3 * RATE) :][: len(path)] / 0.02
    assert np.linalg.norm(response - path) < 0.3 * np.linalg.norm(path)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from(["default", "kalman", "ea-nlms"]), st.floats(-60, 6), st.floats(-60, 6), st.booleans())
def test_volume_does_not_matter(model, mic_db, ref_db, suppress):
    ref = talk(1.5, 0)
    mic, mic_gain = heard(ref) + 0.3 * talk(1.5, 1), 10 ** (mic_db / 20)
    expected = unecho.cancel(mic, ref, RATE, model, suppress)
    scaled = unecho.cancel(mic * mic_gain, ref * 10 ** (ref_db / 20), RATE, model, suppress)
    assert np.std(scaled / mic_gain - expected) < 0.01 * np.std(mic)


def troubles():
    time_s, rng = np.arange(20 * RATE) / RATE, np.random.default_rng(0)
    tone, speech = 0.5 * np.sin(2 * np.pi * 1000 * time_s), talk(20, 3)
    chord = sum(0.1 * np.sin(2 * np.pi * hz * time_s) for hz in (220, 277.2, 329.6))
    dither = rng.integers(-1, 2, len(time_s)) / 32768
    return {
        "tone": (heard(tone), tone),
        "chord": (heard(chord), chord),
        "DC": (0.3 + heard(speech), 0.5 + speech),
        "clipping": ((30 * heard(speech)).clip(-1, 1), speech),
        "digital silence": (silence(20), silence(20)),
        "dither in a noisy room": (0.02 * rng.standard_normal(len(time_s)), dither),
        "muted mic": (silence(20), speech),
    }


@pytest.mark.parametrize("trouble", troubles())
def test_trouble_never_gets_loud_and_leaves_no_harm(trouble):
    after = talk(5, 0)
    mic, ref = (
        np.concatenate(pair).astype("f") for pair in zip(troubles()[trouble], (heard(after), after), strict=True)
    )
    canceller = unecho.EchoCanceller(RATE, suppress=False)
    output = canceller.process(mic, ref)[canceller.latency_samples :]
    mic = mic[: len(output)]
    mic_power, output_power = (np.add.reduceat(x**2, np.arange(0, len(x), RATE // 4)) for x in (mic, output))
    frame_before = np.pad(mic_power[:-1], (1, 0)) * 0.032 / 0.25  # A frame spreads a loud sound over its length.
    assert (output_power <= 1.3 * mic_power + 0.1 * frame_before + 1e-3).all()
    assert quieter_db(mic, output, 23) > 18


def test_the_room_is_remembered_through_a_long_silence():
    dither = np.random.default_rng(0).integers(-1, 2, 60 * RATE) / 32768
    ref = np.concatenate([talk(3, 0), dither, talk(1, 1)]).astype("f")
    mic = heard(ref)
    mic[4 * RATE : 60 * RATE] += talk(56, 2)
    canceller = unecho.EchoCanceller(RATE, suppress=False)
    output = canceller.process(mic, ref)[canceller.latency_samples :]
    assert quieter_db(mic, output, 63, 63.2) > 20


def test_rates_lose_little_against_16_khz():
    ref = soxr.resample(talk(4, 0, 8000), 8000, 48000)
    echo, near = heard(ref, rate=48000), 0.1 * soxr.resample(talk(4, 1, 8000), 8000, 48000)
    erle_db = {}
    for rate in (8000, 16000, 22050, 44100, 48000, 96000):
        at_rate = [soxr.resample(x, 48000, rate) for x in (ref, echo, near)]
        output = unecho.cancel(at_rate[1] + at_rate[2], at_rate[0], rate, suppress=False)
        erle_db[rate] = quieter_db(at_rate[1], output - at_rate[2], 0, rate=rate)
    assert erle_db[16000] > 20 and min(erle_db.values()) > erle_db[16000] - 3, erle_db


@pytest.mark.parametrize("model", ["default", "narrowband", "broadband"])
def test_echo_goes_above_the_band_that_models_were_trained_on(model):
    ref = talk(3, 0, 48000)
    mic = heard(ref, rate=48000)
    before, after = (
        np.abs(np.fft.rfft(x[-48000:]))[10000:] for x in (mic, unecho.cancel(mic, ref, 48000, model, False))
    )
    assert np.linalg.norm(after) < 0.3 * np.linalg.norm(before)


def test_each_loudspeaker_gets_its_own_path():
    left, right = talk(4, 0), talk(4, 1)
    mic = heard(left, 0.04, seed=0) + heard(right, 0.041, seed=1)
    refs = np.stack([left, right], 1), left + right
    stereo, mono = (unecho.cancel(mic, ref, RATE, suppress=False, assume_echo=True) for ref in refs)
    assert quieter_db(mic, stereo, 2) > quieter_db(mic, mono, 2) + 15
