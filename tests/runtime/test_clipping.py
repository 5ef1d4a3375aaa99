"""A mic that clips is mended and reported, and one that does not is left alone."""

import numpy as np
import pytest
import soxr
from stream.signals import RATE, heard, quieter_db, silence, voice

import unecho

REF = voice("far", 8)
ECHO = heard(REF)
ECHO *= 2.5 / np.quantile(np.abs(ECHO), 0.999)
NEAR = voice("near_interruption", 8) * (np.arange(len(REF)) > 6 * RATE)
NEAR = (NEAR * 0.1 / NEAR[6 * RATE :].std()).astype(np.float32)


def recorded(sound, gain, oversampling, ceiling=1):
    """By a converter that clips, at a higher rate perhaps, and then a volume control."""
    fine = np.clip(soxr.resample(sound, 1, oversampling), -ceiling, ceiling)
    return gain * soxr.resample(fine, oversampling, 1)


def stream(mic, ref=REF):
    """The linear filter's output, and in how many seconds clipping was reported."""
    canceller, outputs, seconds = unecho.EchoCanceller(RATE, suppress=False), [], 0
    for start in range(0, len(mic), RATE):
        outputs.append(canceller.process(mic[start:][:RATE], ref[start:][:RATE]))
        seconds += canceller.stats.mic_clipping
    return np.pad(np.concatenate(outputs)[canceller.latency_samples :], (0, canceller.latency_samples)), seconds


@pytest.mark.parametrize(("gain", "oversampling", "least_db"), [(1, 1, 28), (0.3, 1, 28), (0.85, 3, 22)])
def test_clipped_samples_neither_mislead_the_filter_nor_crackle(gain, oversampling, least_db):
    mic, near = recorded(ECHO + NEAR, gain, oversampling), recorded(NEAR, gain, oversampling)
    assert quieter_db(mic, mic - recorded(ECHO + NEAR, gain, oversampling, np.inf), 3) < 15
    output, seconds = stream(mic)
    assert seconds >= 6 and quieter_db(mic, output, 3, 6) > least_db
    assert quieter_db(near, output - near, 6, 7.9) > 10


def test_a_mic_that_does_not_clip_is_cleaned_alike_at_any_level():
    mic = ECHO + NEAR
    mic *= 0.98 / np.abs(mic).max()
    (loud, seconds), (faint, _) = stream(mic), stream(mic / 128)
    assert seconds == 0
    np.testing.assert_allclose(loud, 128 * faint, atol=2e-4)


@pytest.mark.parametrize("sound", ["far", "near_interruption", "near_reply", 100, 440, 1000, 2900])
def test_a_loud_talker_or_tone_is_no_clipping(sound):
    mic = voice(sound, 6) if isinstance(sound, str) else np.sin(2 * np.pi * sound * np.arange(6 * RATE) / RATE)
    mic = (0.98 * mic / np.abs(mic).max()).astype(np.float32)
    output, seconds = stream(mic, silence(6))
    assert seconds == 0
    np.testing.assert_array_equal(output[: 5 * RATE], mic[: 5 * RATE])
