import numpy as np
import pytest
from stream.signals import RATE, heard, quieter_db, silence, voice

import unecho

FAR = voice("far", 8)
NEAR = np.concatenate([silence(4), voice("near_interruption", 4)]) * np.float32(0.02)


@pytest.mark.parametrize(("peak", "length_s"), [(1, 0.3), (1, 0.01), (30000, 0.02)])
def test_a_quiet_person_is_heard_after_a_bang_or_a_chunk_of_unscaled_floats(peak, length_s):
    mic = 0.02 * heard(FAR) + NEAR
    bang = mic[3 * RATE :][: round(length_s * RATE)]
    bang[:] = peak * np.random.default_rng(0).uniform(-1, 1, len(bang))
    canceller = unecho.EchoCanceller(RATE)
    output = np.roll(canceller.process(mic, FAR), -canceller.latency_samples)
    assert quieter_db(NEAR, output - NEAR, 4, 7.9) > 10
