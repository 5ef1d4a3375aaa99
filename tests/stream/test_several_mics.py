"""`combine_mics`: better than the first mic where the others help, and never worse."""

import numpy as np
import pytest
from array_calls import SECONDS, TALK, array_call
from hypothesis import given, settings
from hypothesis import strategies as st
from stream.signals import RATE, chunks, quieter_db, to_int16

import unecho
from unecho._decibels import ratio_db

CALL = array_call()
TIMES_S = np.arange(SECONDS * RATE) / RATE


def cleaned(mic, ref=CALL.ref, **options):
    """In step with the mic."""
    canceller = unecho.EchoCanceller(RATE, combine_mics=mic.ndim == 2, **options)
    return np.roll(canceller.process(mic, ref), -canceller.latency_samples)


FIRST, COMBINED = cleaned(CALL.mic[:, 0]), cleaned(CALL.mic)


def fidelity_db(output, near=CALL.near):
    return ratio_db(near[TALK], (output - near)[TALK])


def gain_db(call):
    """Of the person's fidelity, over the first mic alone."""
    return fidelity_db(cleaned(call.mic), call.near) - fidelity_db(cleaned(call.mic[:, 0]), call.near)


def hiss(level, seed=1):
    return level * np.random.default_rng(seed).standard_normal(len(TIMES_S))


def replaced(channel, samples, from_s=0):
    mic = CALL.mic.copy()
    mic[:, channel] = np.where(from_s <= TIMES_S, samples, mic[:, channel])
    return mic


@pytest.mark.parametrize(("model", "mics"), [("default", 8), ("large", 3)])
def test_the_person_is_clearer_and_the_echo_no_louder(model, mics):
    mic, _, near = array_call(mics=mics)
    combined, first = cleaned(mic, model=model), cleaned(mic[:, 0], model=model)
    assert fidelity_db(combined, near) > fidelity_db(first, near) + 1
    assert quieter_db(mic[:, 0], combined, 1, 3.4) > min(quieter_db(mic[:, 0], first, 1, 3.4), 60) - 0.5


@pytest.mark.parametrize("places", [(0, 1, 2, 3, 4, 5), (0, 0, 0, 7, 7, 7)], ids=["walks", "two people"])
def test_a_voice_from_changing_places_is_clearer(places):
    assert gain_db(array_call(places=places)) > 0.5


SOUNDS = {
    "held note": sum(np.sin(2 * np.pi * 220 * n * TIMES_S) / n for n in range(1, 8)),
    "keypad": (np.sin(2 * np.pi * 770 * TIMES_S) + np.sin(2 * np.pi * 1336 * TIMES_S)) * (TIMES_S % 0.3 < 0.12),
    "claps": hiss(1) * np.exp(-(TIMES_S % 0.4) / 0.02),
}


@pytest.mark.parametrize("sound", SOUNDS.values(), ids=SOUNDS)
def test_other_sounds_are_kept_as_well_as_by_the_first_mic(sound):
    assert gain_db(array_call(sound)) > -0.2


DEAD = {
    "zeros": 0,
    "offset": 0.01,
    "faint hiss": hiss(3e-5),
    "hum and hiss": hiss(0.003) + 0.03 * np.sin(2 * np.pi * 50 * TIMES_S),
}
FAULTS = DEAD | {"NaN": np.nan, "crackle": hiss(1).clip(-1, 1) * (hiss(1, 2) > 3), "roar": hiss(0.5)}


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_fault_of_another_mic_amid_talk_does_no_harm(fault):
    assert fidelity_db(cleaned(replaced(1, fault, 4.2))) > fidelity_db(FIRST) - 0.1


@pytest.mark.parametrize(("fault", "from_s"), [*((name, 1) for name in DEAD), ("hum and hiss", 0)])
def test_the_second_mic_takes_the_place_of_a_dead_first(fault, from_s):
    mic = np.column_stack([replaced(3, DEAD[fault], from_s)[:, 3], CALL.mic[:, :3]])
    assert fidelity_db(cleaned(mic)) > fidelity_db(FIRST)


@pytest.mark.parametrize("fault", ["zeros", "hum and hiss"])
def test_a_first_mic_that_is_plugged_in_takes_its_place_again(fault):
    mic = CALL.mic.copy()
    mic[:RATE, 0] = replaced(0, DEAD[fault])[:RATE, 0]
    assert fidelity_db(cleaned(mic)) > fidelity_db(cleaned(mic[:, 0]))


@pytest.mark.parametrize("gains", [(1, 1), (1, -0.1, 3), (1, 0, 0)], ids=str)
def test_copies_and_silent_channels_leave_the_first_mic_as_it_is_cleaned_alone(gains):
    assert ratio_db(FIRST, cleaned(CALL.mic[:, :1] * np.float32(gains)) - FIRST) > 40


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.lists(st.floats(-50, 10), min_size=4, max_size=4))
def test_the_mics_gains_do_not_matter(gains_db):
    gains = 10 ** (np.float32(gains_db) / 20)
    assert fidelity_db(cleaned(CALL.mic * gains) / gains[0]) == pytest.approx(fidelity_db(COMBINED), abs=0.5)


@pytest.mark.parametrize("background", ["auto", "keep"])
def test_with_nothing_playing_the_first_working_mic_passes(background):
    silence = np.zeros_like(CALL.ref)
    for others in (CALL.mic[:, 1:], FAULTS["crackle"][:, None] * (TIMES_S[:, None] % 0.5 < 0.005) + 1e-4):
        mic = np.column_stack([CALL.mic[:, 0], others]).astype(np.float32)
        np.testing.assert_array_equal(cleaned(mic, silence, background=background)[:-RATE], mic[:-RATE, 0])
    output = cleaned(replaced(0, 0), silence, background=background)
    np.testing.assert_allclose(output[RATE // 10 : -RATE], CALL.mic[RATE // 10 : -RATE, 1], atol=1e-5)


def test_remove_goes_on_beamforming_with_nothing_playing():
    mic, silence, near = array_call(plays=False)
    combined, first = (cleaned(x, silence, background="remove") for x in (mic, mic[:, 0]))
    assert fidelity_db(combined, near) > fidelity_db(first, near) + 1


def test_with_one_mic_nothing_changes():
    for suppress in (True, False):
        alone = cleaned(CALL.mic[:, 0], suppress=suppress)
        np.testing.assert_array_equal(cleaned(CALL.mic[:, :1], suppress=suppress), alone)


def test_without_the_suppressor_it_is_the_first_working_mics_filter():
    alone = cleaned(CALL.mic[:, 1], suppress=False)
    assert ratio_db(alone[TALK], (cleaned(replaced(0, 0), suppress=False) - alone)[TALK]) > 20


@pytest.mark.parametrize(("form", "rate"), [(np.asarray, 8000), (to_int16, 44_100), (np.float64, RATE)])
def test_any_chunks_give_one_channel_of_the_mics_type_with_no_more_latency(form, rate):
    mic, ref = form(CALL.mic[:RATE]), CALL.ref[:RATE]
    whole, stream = (unecho.EchoCanceller(rate, combine_mics=True) for _ in range(2))
    expected = whole.process(mic, ref)
    assert expected.shape == (RATE,) and expected.dtype == mic.dtype
    assert stream.capture(mic[:0]).shape == (0,)
    pieces = [stream.process(*pair) for pair in zip(chunks(mic, 331), chunks(ref, 331), strict=True)]
    np.testing.assert_array_equal(np.concatenate(pieces), expected)
    assert stream.latency_samples == unecho.EchoCanceller(rate).latency_samples


def test_the_statistics_describe_the_mic_that_works():
    canceller = unecho.EchoCanceller(RATE, combine_mics=True)
    canceller.process(replaced(0, 0)[: 3 * RATE], CALL.ref[: 3 * RATE])
    assert canceller.stats.echo_detected and canceller.stats.ref_active and canceller.stats.attenuation_db > 15
