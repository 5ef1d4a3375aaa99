"""The person's own voice in the reference stays in the mic, and an echo is not taken for it."""

import numpy as np
import pytest
from conversations import later, lost_db, loudspeaker, other, others_turns_quieter_db, person, through_room, with_hiss
from stream.signals import RATE, quieter_db

import unecho


@pytest.mark.parametrize(
    ("delay_s", "gain", "others_gain", "is_wet"),
    [
        (0, 1, 1, False),
        (0.005, 0.5, 1, False),
        (0.06, 4, 1, False),
        (0.02, 0.02, 1, False),
        (0.02, 1, 0, False),
        (2, 1, 0, False),
        (0.3, 0.5, 0, True),
        (0.3, 0.5, 1, True),
    ],
)
def test_on_headphones_the_mic_comes_back_as_it_was(delay_s, gain, others_gain, is_wet):
    mic, own = with_hiss(person()), gain * later(person(), delay_s)
    ref = others_gain * other() + (through_room(own, 5) if is_wet else own)
    np.testing.assert_array_equal(unecho.cancel(mic, ref, RATE), mic)


@pytest.mark.parametrize(
    ("delay_s", "gain", "ref_start_s"), [(0, 0.5, 0), (0.03, 3, 0), (0.4, 0.5, 0), (0.03, 0.5, 0.25)]
)
def test_a_loudspeakers_echo_goes_while_the_voice_in_its_reference_stays(delay_s, gain, ref_start_s, caplog):
    ref = other() + gain * later(person(), delay_s)
    mic = with_hiss(person() + loudspeaker(ref))
    output = unecho.cancel(mic, ref[round(ref_start_s * RATE) :], RATE)
    # After 0.4 s the voice's own echo is one like any other, and the person is in double talk throughout.
    assert lost_db(person(), output) < (3 if delay_s < 0.1 else 6) and others_turns_quieter_db(mic, output) > 15
    assert "own voice" in caplog.text and "swapped" not in caplog.text


@pytest.mark.parametrize("ref_late_s", [0, -0.25, 1])
def test_of_two_mics_at_a_table_each_keeps_its_person_and_loses_the_other(ref_late_s):
    near, far = through_room(person(), 18, seed=1), through_room(other(), 18, seed=2)
    mic = with_hiss(near + 0.2 * through_room(later(other(), 0.004), 3, seed=3))
    ref = with_hiss(far + 0.2 * through_room(later(person(), 0.004), 3, seed=4), seed=1)
    output = unecho.cancel(mic, np.roll(ref, round(ref_late_s * RATE)), RATE)
    assert lost_db(near, output) < 3 and others_turns_quieter_db(mic, output) > 15


@pytest.mark.parametrize(("direct_db", "reverberation_s"), [(12, 0.2), (-5, 1)], ids=["laptop", "hall"])
@pytest.mark.parametrize("ref_late_s", [0.1, 2])
def test_an_echo_whose_reference_is_late_is_not_taken_for_the_voice(direct_db, reverberation_s, ref_late_s, caplog):
    mic = with_hiss(person() + 0.5 * through_room(other(), direct_db, reverberation_s))
    output = unecho.cancel(mic, later(other(), ref_late_s), RATE)
    assert lost_db(person(), output) < 3 and others_turns_quieter_db(mic, output) > 8
    assert not caplog.records


def test_an_exact_copy_with_no_delay_is_an_echo_if_someone_else_is_the_person():
    mic = with_hiss(person() + 0.5 * other())
    assert others_turns_quieter_db(mic, unecho.cancel(mic, other(), RATE)) > 20


@pytest.mark.parametrize("sound", [person(), np.float32(0.1 * np.sin(np.arange(RATE)))], ids=["speech", "tone"])
@pytest.mark.parametrize("gain", [1, -0.1])
def test_one_signal_given_twice_passes_with_a_warning(sound, gain, caplog):
    np.testing.assert_array_equal(unecho.cancel(sound, with_hiss(gain * sound), RATE), sound)
    assert [(record.name, "same audio" in record.message) for record in caplog.records] == [("unecho", True)]


def test_an_output_that_has_lost_nearly_everything_gets_a_warning_whatever_the_plan(caplog):
    mic = with_hiss(later(person(), 0.1))  # By its order, an echo.
    assert quieter_db(mic, unecho.cancel(mic, person(), RATE), 0) > 20
    assert "nearly all" in caplog.text and "own voice" in caplog.text
