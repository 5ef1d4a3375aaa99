"""A stream's output does not depend on how its input is cut up."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stream.signals import RATE, capture_all, chunks, heard, linear_canceller, talk

import unecho

REF = talk(1.5, seed=1)
MIC = heard(REF) + 0.3 * talk(1.5, seed=2)
cuts = st.lists(st.integers(0, len(MIC)), max_size=30).map(sorted)
quick = settings(max_examples=10, deadline=None, derandomize=True, database=None)


@pytest.fixture(scope="module")
def whole():
    return unecho.EchoCanceller(RATE).process(MIC, REF)


@pytest.mark.parametrize("size", [1, 7, 128, 160, 4001])
def test_fixed_chunks(whole, size):
    canceller = unecho.EchoCanceller(RATE)
    output = [canceller.process(*pair) for pair in zip(chunks(MIC, size), chunks(REF, size), strict=True)]
    np.testing.assert_array_equal(np.concatenate(output), whole)


@quick
@given(cuts)
def test_any_chunks_empty_ones_included(whole, points):
    canceller = unecho.EchoCanceller(RATE)
    output = [canceller.process(*pair) for pair in zip(np.split(MIC, points), np.split(REF, points), strict=True)]
    np.testing.assert_array_equal(np.concatenate(output), whole)


@quick
@given(cuts, cuts)
def test_playback_and_capture_with_unrelated_chunks_equal_process(whole, mic_points, ref_points):
    canceller = unecho.EchoCanceller(RATE)
    ref_chunks, lead, output = iter(np.split(REF, ref_points)), 0, []
    for mic in np.split(MIC, mic_points):
        while lead < len(mic):
            canceller.playback(ref := next(ref_chunks))
            lead += len(ref)
        output.append(canceller.capture(mic))
        lead -= len(mic)
    np.testing.assert_array_equal(np.concatenate(output), whole)


def test_process_keeps_a_longer_reference_for_later(whole):
    canceller = unecho.EchoCanceller(RATE)
    calls = [(0, 100, 0, 100), (100, 200, 100, 900), (200, 300, 900, 1000), (300, 1000, 0, 0), (1000, None, 1000, None)]
    output = [canceller.process(MIC[a:b], REF[c:d]) for a, b, c, d in calls]
    np.testing.assert_array_equal(np.concatenate(output), whole)


def test_process_makes_up_a_shorter_reference_with_silence():
    padded = np.pad(REF[:9000], (0, len(REF) - 9000))
    np.testing.assert_array_equal(linear_canceller().process(MIC, REF[:9000]), linear_canceller().process(MIC, padded))


@quick
@given(cuts, st.sampled_from([8000, 11_025, 24_000, 44_100, 47_999]))
def test_a_reference_at_another_rate(points, ref_rate):
    ref = talk(1.5, seed=1, rate=ref_rate)
    expected = linear_canceller(ref_sample_rate=ref_rate).process(MIC, ref)
    canceller = linear_canceller(ref_sample_rate=ref_rate)
    pairs = zip(np.split(MIC, points), np.split(ref, [point * ref_rate // RATE for point in points]), strict=True)
    np.testing.assert_array_equal(np.concatenate([canceller.process(*pair) for pair in pairs]), expected)


def test_finding_a_lost_player_does_not_depend_on_chunks():
    outputs = []
    for size in (61, len(MIC)):
        canceller = linear_canceller()
        canceller.playback(np.concatenate((talk(3, seed=3), REF)))
        outputs.append(capture_all(canceller, MIC, size))
        assert canceller.stats.ref_dropped_ms > 2900
    np.testing.assert_array_equal(*outputs)


def test_reset_gives_a_new_canceller(whole):
    canceller = unecho.EchoCanceller(RATE)
    canceller.process(np.c_[MIC, MIC][:5000], np.c_[REF, REF])
    canceller.reset()
    assert canceller.stats == unecho.EchoCanceller(RATE).stats
    np.testing.assert_array_equal(canceller.process(MIC, REF), whole)
