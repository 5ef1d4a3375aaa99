"""`hold_ms="auto"`."""

import numpy as np
import pytest
import soxr
from stream.signals import RATE, chunks, heard, linear_canceller, quieter_db, silence, talk, voice
from stream.test_lost_timing import SPEECH, placed, run

import unecho

FRAME = 512


def later(audio, seconds):
    return np.concatenate((silence(seconds), audio))[: len(audio)]


def hold_ms(canceller, latency=FRAME):
    return 1000 * (canceller.latency_samples - latency) / RATE


def in_room(played, delay_s=0.002):
    """With a second reflection, and 60 ms of ring."""
    ring = 0.012 * np.random.default_rng(1).standard_normal(960) * np.exp(-np.arange(960) / 300)
    return (heard(played, delay_s) + later(np.convolve(played, ring)[: len(played)], delay_s + 0.003)).astype("float32")


def losing_audio(mic, losses_s):
    for time_s, lost_s in losses_s:
        mic = np.delete(mic, np.s_[round(time_s * RATE) : round((time_s + lost_s) * RATE)])
    return mic


@pytest.mark.parametrize("late_ms", [25, 140, 480])
def test_it_grows_to_what_a_late_reference_needs(late_ms):
    played, canceller = SPEECH[: 7 * RATE], unecho.EchoCanceller(RATE, hold_ms="auto")
    latency = unecho.EchoCanceller(RATE).latency_samples
    assert hold_ms(canceller, latency) == 0
    output = canceller.process(mic := in_room(played), later(played, late_ms / 1000))
    assert late_ms < hold_ms(canceller, latency) < late_ms + 50
    assert quieter_db(mic, output, 5) > 30
    assert canceller.stats.ref_late_ms is None


@pytest.mark.parametrize("delay_s", [0, 0.02, 0.3, None])
def test_with_an_echo_in_time_or_none_it_is_no_hold(delay_s):
    ref = SPEECH[: 5 * RATE]
    mic = talk(5, seed=2) if delay_s is None else in_room(ref, delay_s)
    np.testing.assert_array_equal(
        linear_canceller(hold_ms="auto").process(mic, ref), linear_canceller().process(mic, ref)
    )


def test_it_keeps_ahead_of_a_mic_that_loses_audio_and_keeps_the_room():
    ref, losses_s = talk(15, seed=1), [(3, 0.04), (6, 0.06), (9, 0.02), (12, 0.06)]
    mic, canceller = losing_audio(in_room(ref, 0.06), losses_s), linear_canceller(hold_ms="auto")
    outputs = [canceller.process(*pair) for pair in zip(chunks(mic), chunks(ref), strict=False)]
    assert 180 < hold_ms(canceller) < 250
    # From half a second after each loss, through the growth that follows it.
    assert min(quieter_db(mic, np.concatenate(outputs), time_s + 0.6, time_s + 2.5) for time_s, _ in losses_s) > 15


@pytest.mark.parametrize("delay_s", [0.03, 0.15])
def test_a_loss_that_is_longer_than_the_delay_is_mended_with_the_room_that_was_known(delay_s):
    ref, canceller = talk(6, seed=1), linear_canceller(hold_ms="auto")
    mic = losing_audio(in_room(ref, delay_s), [(3, 0.25)])
    assert quieter_db(mic, canceller.process(mic, ref[: len(mic)]), 4.2, 4.6) > 15


def test_it_keeps_ahead_of_a_mic_whose_clock_is_slow():
    ref, canceller = talk(50, seed=1, rate=8000), linear_canceller(8000, hold_ms="auto")
    mic = soxr.resample(heard(ref, 0.012, rate=8000), 8000, 8000 * (1 - 400e-6))
    assert quieter_db(mic, canceller.process(mic, ref[: len(mic)]), 45, rate=8000) > 15
    assert 256 < canceller.latency_samples < 256 + 400


def test_replies_that_are_each_handed_over_late_make_it_grow():
    replies = [(0.5 + 3 * index, talk(2, seed=index)) for index in range(3)]
    mic = in_room(placed([(start_s - 0.15, reply) for start_s, reply in replies], 9))
    output = run(canceller := linear_canceller(hold_ms="auto"), mic, replies, "whole")
    assert 150 < hold_ms(canceller) < 230
    assert quieter_db(mic, output, 6.35, 6.8) > 10


def test_no_sample_of_the_mic_is_lost_or_repeated():
    """The second mic hears only the person, so its output shows what the gap does."""
    played, person = SPEECH[: 5 * RATE], talk(5, seed=3)
    canceller = unecho.EchoCanceller(RATE, suppress=False, hold_ms="auto")
    output = canceller.process(np.c_[in_room(played), person], later(played, 0.2))[FRAME:, 1]
    gap = canceller.latency_samples - FRAME
    (start, *_) = np.flatnonzero(np.convolve(output == 0, np.ones(100), "valid") == 100) - RATE // 1000 + 1
    joined = np.delete(output, np.s_[start : start + gap])
    assert gap > 0.2 * RATE
    assert np.corrcoef(joined, person[: len(joined)])[0, 1] > 0.9
    assert np.corrcoef(joined[start - 40 : start + 40], person[start - 40 : start + 40])[0, 1] > 0.9


@pytest.mark.parametrize("size", [1, 61, 4001])
def test_it_does_not_depend_on_chunks(size):
    played = SPEECH[: 4 * RATE]
    mic, ref = in_room(played), later(played, 0.1)
    whole = (first := linear_canceller(hold_ms="auto")).process(mic, ref)
    canceller = linear_canceller(hold_ms="auto")
    output = [canceller.process(*pair) for pair in zip(chunks(mic, size), chunks(ref, size), strict=True)]
    np.testing.assert_array_equal(np.concatenate(output), whole)
    assert hold_ms(first) > 100


def test_it_stops_at_a_second_and_reset_starts_it_again():
    ref, canceller = talk(15, seed=1), linear_canceller(hold_ms="auto")
    mic = losing_audio(in_room(ref, 0.05), [(time_s, 0.4) for time_s in (2, 6, 10)])
    canceller.process(mic, ref[: len(mic)])
    assert hold_ms(canceller) == 1000
    assert canceller.stats.ref_late_ms == pytest.approx(155, abs=10)
    canceller.reset()
    assert hold_ms(canceller) == 0


@pytest.mark.parametrize("on_loudspeaker", [False, True])
@pytest.mark.parametrize(
    ("person_is_first", "far_path"),
    [(False, np.copy), (False, in_room), (True, np.copy)],
    ids=["copy", "room", "first"],
)
def test_a_far_side_that_sends_the_voice_back_does_not_make_it_grow(person_is_first, far_path, on_loudspeaker):
    person_s, far_s = (0, 6) if person_is_first else (4, 0)
    person = placed([(person_s, voice("near_interruption", 6))], 10)
    ref = placed([(far_s, SPEECH[: 4 * RATE])], 10) + 0.5 * later(far_path(person), 0.25)
    canceller = linear_canceller(hold_ms="auto")
    canceller.process(person + in_room(on_loudspeaker * ref, 0.06), ref)
    assert hold_ms(canceller) == 0


@pytest.mark.parametrize("lost_s", [0.05, 0.12, 0.19])
def test_a_mic_that_has_lost_audio_does_not_make_it_grow_to_a_returned_voice(lost_s):
    far = placed([(0, SPEECH[: 5 * RATE]), (10, SPEECH[5 * RATE : 7 * RATE])], 17)
    person = placed([(5.5, in_room(talk(4, seed=1))), (12.5, in_room(talk(4, seed=2)))], 17)
    mic, person = (losing_audio(x, [(3, lost_s)]) for x in (person + in_room(far, 0.08), person))
    ref, canceller = far + 0.5 * later(np.resize(person, len(far)), 0.15 + lost_s), linear_canceller(hold_ms="auto")
    output = canceller.process(mic, ref[: len(mic)])[canceller.latency_samples :]
    assert lost_s < hold_ms(canceller) / 1000 + 0.08 and hold_ms(canceller) / 1000 < lost_s + 0.14
    assert quieter_db(person, output, 14, 16) < 1


@pytest.mark.parametrize("on_loudspeaker", [False, True])
def test_a_hold_that_proves_wrong_is_given_up(on_loudspeaker):
    """At first the signals are those of a late reference. Then the far side speaks, and the mic has not heard it."""
    first, again = SPEECH[: 5 * RATE], talk(4, seed=2)
    person = in_room(placed([(0, first), (10, again)], 14))
    far = placed([(5.5, talk(4, seed=1))], 14)
    mic, ref = (
        person + 0.2 * on_loudspeaker * np.diff(heard(far, 0.1, seed=3), 2, prepend=[0, 0]),
        far + later(placed([(0, first), (10, again)], 14), 0.2),
    )
    canceller = linear_canceller(hold_ms="auto")
    canceller.process(mic[: 5 * RATE], ref[: 5 * RATE])
    assert hold_ms(canceller) > 200
    output = canceller.process(mic[5 * RATE :], ref[5 * RATE :])
    assert hold_ms(canceller) < 8
    assert quieter_db(person[5 * RATE :], output, 6, 8.5) < 1
