"""The person's own voice in the reference stays in the mic, and an echo is not taken for it."""

import numpy as np
import pytest
from conversations import later, lost_db, loudspeaker, other, others_turns_quieter_db, person, through_room, with_hiss
from random_recordings import high_passed
from stream.signals import RATE, heard, quieter_db, talk, voice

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
    assert lost_db(person(), output) < (3 if delay_s < 0.1 else 6)
    # Levels cannot tell a voice that is louder in the reference from the other's sound. So the reference stays muted
    # for a quarter of a second into the turn that follows the person's, and the tail of that echo is scored.
    assert others_turns_quieter_db(mic, output) > (15 if gain > 1 else 20)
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


@pytest.mark.parametrize(
    ("delay_s", "gain", "person_late_s"), [(0, 1, 0), (0.1, 0.2, 0), (0.1, 1, 2)], ids=["at once", "faint", "overlap"]
)
def test_an_exact_copy_is_an_echo_if_someone_else_is_the_person(delay_s, gain, person_late_s):
    mic = with_hiss(later(person(), person_late_s) + gain * later(other(), delay_s))
    assert quieter_db(mic, unecho.cancel(mic, other(), RATE), 0.5, 2.8) > 20


@pytest.mark.parametrize("sound", [person(), np.float32(0.1 * np.sin(np.arange(RATE)))], ids=["speech", "tone"])
@pytest.mark.parametrize("gain", [1, -0.1])
def test_one_signal_given_twice_passes_with_a_warning(sound, gain, caplog):
    np.testing.assert_array_equal(unecho.cancel(sound, with_hiss(gain * sound), RATE), sound)
    assert [(record.name, "same audio" in record.message) for record in caplog.records] == [("unecho", True)]


def test_an_output_that_has_lost_nearly_everything_gets_a_warning_whatever_the_plan(caplog):
    mic = with_hiss(loudspeaker(other()))
    assert quieter_db(mic, unecho.cancel(mic, other(), RATE), 0) > 20
    assert "nearly all" in caplog.text and "own voice" in caplog.text


def spaced_mics(delay_s):
    return with_hiss(through_room(later(person(), delay_s), 6, seed=1)), with_hiss(through_room(person(), 6, seed=2), 1)


def sent_back():
    """The mic's recorder started 5 s sooner, so the voice seems to come from the reference."""
    returned = through_room(later(high_passed(person(), 400), 0.3), 8)
    return with_hiss(np.pad(person(), (5 * RATE, 0))), returned


NOT_SHOWN = {
    "a stereo pair": lambda: spaced_mics(0.002),
    "a stereo pair on two recorders": lambda: spaced_mics(0.3),
    "a later copy": lambda: (with_hiss(later(person(), 0.064)), person()),
    "a copy that was cut short": lambda: (with_hiss(later(person(), 0.064)), person()[: 6 * RATE]),
    "a gated copy": lambda: (with_hiss(later(person(), 0.3)), person() * (np.arange(len(person())) < 6 * RATE)),
    "one signal": lambda: (person(), person()),
    "sent back": sent_back,
    "a singer's monitor": lambda: (with_hiss(person() + loudspeaker(person(), 0.03)), person()),
}


@pytest.mark.parametrize("name", NOT_SHOWN)
def test_what_is_not_shown_to_be_echo_stays_and_the_warning_names_a_way_that_removes_it(name, caplog):
    mic, ref = NOT_SHOWN[name]()
    np.testing.assert_array_equal(unecho.cancel(mic, ref, RATE), mic)
    assert "assume_echo=True" in caplog.text
    first_s = np.argmax(np.abs(mic) > 0.01) / RATE
    assert quieter_db(mic, unecho.cancel(mic, ref, RATE, assume_echo=True), first_s, first_s + 2) > 10


@pytest.mark.parametrize("lead_s", [0.003, 0.02])
def test_a_monitor_mix_may_have_the_voice_before_the_mic_has(lead_s):
    near = later(person(), lead_s)
    mic = with_hiss(near + loudspeaker(other()))
    output = unecho.cancel(mic, other() + 0.5 * person(), RATE)
    assert lost_db(near, output) < 3 and others_turns_quieter_db(mic, output) > 20


@pytest.mark.parametrize(
    "echo",
    [lambda: loudspeaker(other(), 0.001), lambda: 0.25 * later(high_passed(other(), 300), 0.12)],
    ids=["a loudspeaker with no delay", "a telephone hybrid"],
)
def test_an_echo_goes_though_nobody_else_speaks(echo):
    mic = with_hiss(echo())
    assert others_turns_quieter_db(mic, unecho.cancel(mic, other(), RATE)) > 20


def test_a_lines_echo_is_not_the_someone_else_who_makes_a_monitor_mix_an_echo():
    near = later(person(), 0.004)
    mic = with_hiss(near + 0.5 * later(high_passed(other(), 300), 0.2))
    assert lost_db(near, unecho.cancel(mic, 0.1 * other() + person(), RATE)) < 3


def test_a_monitor_mix_that_is_first_and_has_a_faint_other_side_is_kept():
    mic = with_hiss(later(person(), 0.018))
    np.testing.assert_array_equal(unecho.cancel(mic, person() + 0.4 * other(), RATE), mic)


@pytest.mark.parametrize("delay_s", [0.005, 0.1])
def test_an_echo_with_hardly_a_room_goes_if_someone_talks_over_it(delay_s):
    mic = with_hiss(later(person(), 2) + 0.3 * through_room(later(high_passed(other(), 200), delay_s), 25))
    assert quieter_db(mic, unecho.cancel(mic, other(), RATE), 0.5, 2.8) > 20


@pytest.mark.parametrize("seed", range(3))
def test_faint_bleed_under_a_talker_is_not_called_swapped(seed, caplog):
    ref = talk(12, seed)
    near = later(voice("far", 12), 2)
    mic = near + 0.02 * near.std() / ref.std() * through_room(later(ref, 0.03), 10, 0.1, seed)
    assert lost_db(near, unecho.cancel(np.float32(mic), ref, RATE)) < 3
    assert not caplog.records


@pytest.mark.parametrize("seed", range(5))
def test_a_mic_that_ends_in_mid_echo_does_not_make_the_reference_seem_to_ring(seed):
    mic = heard(ref := talk(3, seed), 0.1)
    assert quieter_db(mic, unecho.cancel(mic, ref, RATE), 0) > 20


def test_a_word_at_the_very_start_is_kept():
    near = np.pad(person()[round(3.6 * RATE) : 4 * RATE], (0, round(11.6 * RATE)))
    ref = later(other(), 1.2)
    mic = with_hiss(near + loudspeaker(ref))
    assert quieter_db(near, unecho.cancel(mic, ref, RATE), 0, 0.1) < 1
