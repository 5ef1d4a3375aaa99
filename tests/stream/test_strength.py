import numpy as np
import pytest
from stream.signals import RATE, heard, voice

import unecho

FAR = voice("far", 3)
MIC = heard(np.tanh(6 * FAR) / 6) + voice("near_interruption", 3)


def test_a_new_strength_holds_from_the_next_frame_on():
    changed, hard, gentle = (unecho.EchoCanceller(RATE, strength=strength) for strength in (1, 1, 0))
    first = changed.process(MIC[:RATE], FAR[:RATE])
    changed.strength = 0
    output = np.concatenate([first, changed.process(MIC[RATE:], FAR[RATE:])])
    as_hard, as_gentle = hard.process(MIC, FAR), gentle.process(MIC, FAR)
    np.testing.assert_array_equal(output[:RATE], as_hard[:RATE])
    np.testing.assert_array_equal(output[RATE + 1024 :], as_gentle[RATE + 1024 :])
    assert changed.strength == 0 and not np.array_equal(as_hard[RATE + 1024 :], as_gentle[RATE + 1024 :])


def test_it_outlasts_a_reset_and_the_first_chunks_channels():
    canceller, mic = unecho.EchoCanceller(RATE), np.stack([MIC, MIC], axis=1)
    canceller.strength = 0.9
    expected = unecho.EchoCanceller(RATE, strength=0.9).process(mic, FAR)
    for _ in range(2):
        np.testing.assert_array_equal(canceller.process(mic, FAR), expected)
        canceller.reset()


@pytest.mark.parametrize("strength", [-0.1, 2, float("nan"), "high"])
def test_a_bad_strength_is_refused_and_changes_nothing(strength):
    canceller = unecho.EchoCanceller(RATE)
    with pytest.raises(unecho.UnechoError, match="strength must be from 0"):
        canceller.strength = strength
    assert canceller.strength == 0.5


@pytest.mark.parametrize("name", ["strenght", "background", "latency_samples"])
def test_setting_any_other_name_raises(name):
    with pytest.raises(AttributeError):
        setattr(unecho.EchoCanceller(RATE), name, 1)
