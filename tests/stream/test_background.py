"""What becomes of the room's noise."""

import numpy as np
import pytest
import soxr
from stream.signals import RATE, chunks, heard, quieter_db, silence, voice

import unecho

REF = np.concatenate([silence(1), voice("far", 7)])
ECHO = heard(np.tanh(2 * REF) / 2)


def noise(level, tilt=0.0, samples=8 * RATE):
    coloured = np.convolve(np.random.default_rng(0).standard_normal(samples + 31), tilt ** np.arange(32), "valid")
    return (coloured * level / coloured.std()).astype(np.float32)


def clean(mic, ref, background, rate=RATE, model="default"):
    canceller = unecho.EchoCanceller(rate, model, background=background)
    return np.pad(canceller.process(mic, ref)[canceller.latency_samples :], (0, canceller.latency_samples), "reflect")


@pytest.mark.parametrize(("tilt", "joins_s", "rate"), [(0, 0, RATE), (0.85, 0, RATE), (0.5, 2, RATE), (0, 0, 48000)])
@pytest.mark.parametrize("model", ["default", "large"])
def test_keep_holds_the_noise_within_3_db_while_only_the_loudspeaker_talks(tilt, joins_s, rate, model):
    ref, echo = (soxr.resample(x[joins_s * RATE :], RATE, rate) for x in (REF, ECHO))
    room = noise(0.1 * ECHO[RATE:].std(), tilt, len(echo))
    output = clean(echo + room, ref, "keep", rate, model)
    changes_db = [quieter_db(room, output, start_s, start_s + 0.5, rate) for start_s in np.arange(1, 5.6, 0.5)]
    assert np.abs(changes_db).max() < 3, changes_db


def test_auto_takes_the_noise_with_the_echo_and_otherwise_leaves_it():
    room = noise(0.1 * ECHO[RATE:].std())
    output = clean(ECHO + room, REF, "auto")
    np.testing.assert_array_equal(output[: RATE - 512], (ECHO + room)[: RATE - 512])
    assert quieter_db(room, output, 2) > 10


def test_remove_takes_the_noise_from_a_talker_with_nothing_playing():
    near = voice("far", 8)
    mic = near + noise(0.5 * near.std(), 0.5)
    assert quieter_db(mic - near, clean(mic, silence(8), "remove") - near, 1) > 4


@pytest.mark.parametrize("background", ["keep", "remove"])
def test_chunking_does_not_matter(background):
    mic, canceller = (ECHO + noise(0.01))[: 2 * RATE], unecho.EchoCanceller(RATE, background=background)
    pieces = [canceller.process(*pair) for pair in zip(chunks(mic, 77), chunks(REF[: len(mic)], 77), strict=True)]
    whole = unecho.EchoCanceller(RATE, background=background).process(mic, REF[: len(mic)])
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_remove_needs_the_suppressor():
    with pytest.raises(unecho.UnechoError, match="needs the suppressor"):
        unecho.EchoCanceller(RATE, suppress=False, background="remove")
