"""`unecho.cancel` finds where each stretch of the reference lies in the mic."""

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from stream.signals import RATE, heard, quieter_db, silence, talk, voice

import unecho
from unecho._runtime.feed import Recording
from unecho._runtime.recording.layout import Layout
from unecho._runtime.recording.plan import Piece, make_plan


def n(seconds):
    return round(seconds * RATE)


def linear(mic, ref, **options):
    """With no suppressor to hide it, what is left of the echo shows whether the reference is in step."""
    return unecho.cancel(mic, ref, RATE, "kalman", suppress=False, **options)


def plan(mic, ref, assume_echo=False):
    return make_plan(*(Recording.of_array(np.float32(audio)[:, None], RATE) for audio in (mic, ref)), assume_echo)


def offsets_s(mic, ref, assume_echo=False):
    return [stretch.offset_s for stretch in plan(mic, ref, assume_echo).findings.stretches]


def without(audio, start_s, stop_s):
    return np.concatenate([audio[: n(start_s)], audio[n(stop_s) :]])


def music(seconds):
    """The same drums in every half-second bar, under notes that change."""
    rng, time_s = np.random.default_rng(3), np.arange(n(0.25)) / RATE
    drums = np.resize(0.1 * rng.standard_normal(n(0.5)) * np.exp(-8 * np.arange(n(0.5)) / RATE), n(seconds))
    pitches_hz = 220 * 2 ** (rng.integers(0, 24, round(4 * seconds)) / 12)
    notes = sum(np.sin(2 * np.pi * overtone * pitches_hz[:, None] * time_s) / overtone for overtone in (1, 2, 3))
    return np.float32(drums + 0.1 * (notes * np.exp(-10 * time_s)).ravel() + 0.5 * talk(seconds, 9))


@pytest.mark.parametrize("early", ["mic", "ref"])
@pytest.mark.parametrize("played", [talk(14, 2), music(14)], ids=["talk", "music"])
def test_either_recorder_may_start_first(played, early):
    mic = heard(played)
    mic, ref = (mic, played[n(6.2) :]) if early == "mic" else (mic[n(6.2) :], played)
    assert offsets_s(mic, ref) == pytest.approx([6.24 if early == "mic" else -6.16], abs=1e-3)
    assert quieter_db(mic, linear(mic, ref), 6.5 if early == "mic" else 0) > 20


@pytest.mark.parametrize("ref_rate", [RATE, 44100])
def test_a_loopback_may_skip_silence_and_each_turn_is_cancelled_from_its_start(ref_rate):
    turns = [talk(seconds, seed) for seed, seconds in enumerate((3, 0.6, 2, 1), 1)]
    pauses = [silence(seconds) for seconds in (0.2, 2.5001, 0.3003, 4.0002)]
    parts = [part for pair in zip(pauses, turns, strict=True) for part in pair]
    mic = heard(np.concatenate([*parts, silence(0.5)]))
    output = linear(mic, soxr.resample(np.concatenate(turns), RATE, ref_rate), ref_sample_rate=ref_rate)
    for start_s in np.cumsum([len(part) for part in parts])[::2] / RATE:
        assert quieter_db(mic, output, start_s + 0.05, start_s + 0.5) > 15


def test_both_may_lose_audio_while_the_clocks_drift():
    played = talk(20, 2)
    mic, ref = without(soxr.resample(heard(played), 1, 1 + 300e-6), 5, 8), without(played, 13, 15)
    findings = plan(mic, ref).findings
    assert [each.offset_s for each in findings.stretches] == pytest.approx([0.04, -2.958, -0.956], abs=2e-3)
    assert findings.drift_ppm == pytest.approx(300, abs=15)
    output = linear(mic, ref)
    assert min(quieter_db(mic, output, 5.1, 9.9), quieter_db(mic, output, 12.2)) > 15


def test_a_prompt_may_be_played_more_often_than_it_was_recorded():
    prompt = talk(6, 2)
    mic = heard(np.concatenate([prompt, silence(1), prompt, silence(0.1)]))
    assert quieter_db(mic, linear(mic, prompt), 7.1, 13) > 20


@pytest.mark.parametrize("pause_s", [0, 1.3])
def test_copies_of_a_sound_are_used_in_their_order(pause_s):
    prompt = talk(3.003, 2)
    mic = heard(np.tile(np.concatenate([prompt, silence(pause_s)]), 6))
    expected_s = 0.04 + pause_s * np.arange(6 if pause_s else 1)
    assert offsets_s(mic, np.tile(prompt, 6)) == pytest.approx(expected_s, abs=1e-3)


@pytest.mark.parametrize("later_gain", [0.5, 2])
def test_of_two_loudspeakers_the_earlier_one_places_the_reference(later_gain):
    played = talk(12, 2)
    mic = heard(played) + later_gain * heard(played, 0.3, seed=1)
    # Steady noise in so small a room is not always shown to be echo, which is another matter than where it lies.
    assert offsets_s(mic, played[n(3) :], assume_echo=True) == pytest.approx([3.04], abs=0.01)


def test_an_echo_is_found_under_a_louder_voice():
    played = talk(14, 2)
    assert offsets_s((heard(played) + talk(14, 1))[n(4) :], played) == pytest.approx([-3.96], abs=1e-3)


def test_an_echo_with_no_trace_of_the_waveform_is_placed_by_its_levels():
    levels = np.repeat(np.random.default_rng(3).uniform(0, 1, 160) ** 3, n(0.1))
    mic, ref = talk(16, 1) * levels, talk(16, 2) * levels
    assert plan(mic, ref[n(0.2) :]).findings.levels_offset_s == pytest.approx(0.2, abs=0.04)
    # At another offset it may as well be the person, whom the far side's device has cut up and sent back.
    assert not plan(mic[n(5) :], ref).pieces
    (piece,) = plan(mic[n(5) :], ref, assume_echo=True).pieces
    assert -5.25 < piece.shift_s < -5.02


@pytest.mark.parametrize("returned_gain", [0.2, 1])
@pytest.mark.parametrize("loudspeaker", [True, False])
def test_the_persons_voice_sent_back_by_the_far_side_is_not_an_echo(loudspeaker, returned_gain):
    persons_turn = np.arange(n(16)) // n(2) % 2 == 0
    near = talk(16, 1) * persons_turn
    ref = talk(16, 2) * ~persons_turn + returned_gain * np.concatenate([silence(0.4), near])[: n(16)]
    mic = near + heard(loudspeaker * ref)
    assert offsets_s(mic, ref) == pytest.approx([0.04] if loudspeaker else [], abs=1e-3)
    assert quieter_db(mic, linear(mic, ref), 8.1, 9.9) < 2


@pytest.mark.parametrize("ref", [talk(8, 10), music(12)], ids=["talk", "music"])
def test_unrelated_recordings_leave_the_mic_as_it_was(ref):
    mic = talk(8, 2)
    np.testing.assert_array_equal(unecho.cancel(mic, ref, RATE), mic)


def test_an_assumed_echo_goes_though_gaps_between_chunks_leave_it_no_steady_offset():
    ref, gaps = talk(8, 1), np.random.default_rng(0).integers(30, 100, 160)
    chunks = [np.pad(chunk, (0, gap)) for chunk, gap in zip(np.split(ref, 160), gaps, strict=True)]
    mic = heard(np.concatenate(chunks))
    assert quieter_db(mic, unecho.cancel(mic, ref, RATE, assume_echo=True), 4) > 20


def test_an_echo_that_is_assumed_in_vain_leaves_the_mic_as_it_was():
    mic = voice("near_reply", 8)
    np.testing.assert_array_equal(unecho.cancel(mic, voice("far", 8), RATE, assume_echo=True), mic)


def test_a_chime_that_matches_nothing_is_cancelled_as_in_a_stream():
    time_s = np.arange(n(0.6)) / RATE
    ref = np.concatenate([silence(1), 0.2 * np.sin(2 * np.pi * 2500 * time_s) * np.hanning(n(0.6)), silence(1)])
    mic = heard(ref, 0.02)
    assert quieter_db(mic, linear(mic, ref), 1, 1.7) > 10


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.tuples(st.integers(0, n(4)), st.integers(0, n(2)), st.booleans()), max_size=5), st.integers(0, n(5)))
def test_any_cutting_gives_pieces_in_order_and_an_output_as_long_as_the_mic(cuts, ref_samples):
    played = talk(6, 2)
    mic = np.concatenate([silence(0), *(played[start : start + count] * loud for start, count, loud in cuts)])
    edges_s = [edge for piece in plan(mic, played[:ref_samples]).pieces for edge in (piece.start_s, piece.stop_s)]
    assert np.all(np.diff(edges_s) > -0.01)
    output = linear(mic, played[:ref_samples])
    assert output.shape == mic.shape and np.isfinite(output).all()


@pytest.mark.parametrize("block", [700, 8000, 200_000])
def test_the_layout_may_pause_skip_and_go_back(block):
    ref = np.arange(1, 80_001, dtype=np.float32)[:, None]
    pieces = Piece(-np.inf, 3, 1), Piece(4, 7, -3), Piece(7, 9, -2), Piece(9, np.inf, 9)
    layout = Layout(Recording.of_array(ref, 8000), pieces, 8000)
    laid_out = np.concatenate([layout.read(start, block) for start in range(0, 160_000, block)])[:160_000]
    second = np.zeros((8000, 1))
    expected = [second, ref[:16_000], second, ref[56_000:], ref[72_000:], second, ref, second]
    np.testing.assert_array_equal(laid_out, np.concatenate(expected))
