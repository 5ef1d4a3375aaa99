"""Rooms that ring, and several loudspeakers, through the linear filter alone."""

import numpy as np
import pytest
import soxr
from stream.signals import RATE, heard, quieter_db, stream_with_delays, talk, voice

import unecho


def in_room(played, reverberation_s, delay_s=0.05, seed=0, rate=RATE):
    """The direct sound is as loud as all that follows it."""
    rng, time_s = np.random.default_rng(seed), np.arange(round(reverberation_s * rate)) / rate
    tail = rng.standard_normal(len(time_s)) * 10 ** (-3 * time_s / reverberation_s) * (time_s > 0.005)
    path = np.concatenate([np.zeros(round(delay_s * rate)), [0.3], 0.3 * tail / np.linalg.norm(tail)])
    size = 1 << (len(played) + len(path)).bit_length()
    echo = np.fft.irfft(np.fft.rfft(played, size) * np.fft.rfft(path, size))[: len(played)]
    return (echo + 1e-5 * rng.standard_normal(len(played))).astype(np.float32)


@pytest.mark.parametrize(("model", "delay_s"), [("default", 0.4), ("large", 0.8)])
def test_the_filter_reaches_a_late_reflection(model, delay_s):
    ref = talk(12, 0)
    mic = in_room(ref, 0.1) + in_room(ref, 2 * delay_s, 0.05, 1) + 0.3 * in_room(ref, 0.02, 0.05 + delay_s)
    assert quieter_db(mic, stream_with_delays(mic, ref, model)[0], 10, 11.9) > 22


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_a_room_that_rings_at_any_rate(rate):
    ref = soxr.resample(voice("far", 8), RATE, rate)
    mic = in_room(ref, 0.8, rate=rate)
    assert quieter_db(mic, stream_with_delays(mic, ref, rate=rate)[0], 5, 7.9, rate) > 22


def test_a_room_rings_above_8_khz_too():
    ref = talk(6, 0, 48000)
    mic = in_room(ref, 0.5, rate=48000)
    output, _ = stream_with_delays(mic, ref, rate=48000)
    before, after = (np.fft.rfft(x[-60000:-12000] * np.hanning(48000))[9000:15500] for x in (mic, output))
    assert np.linalg.norm(after) < 0.15 * np.linalg.norm(before)


def test_stereo_playback_in_a_room():
    left, right = talk(10, 0), talk(10, 1)
    mic = in_room(left, 0.6) + in_room(right, 0.6, 0.052, seed=1)
    assert quieter_db(mic, stream_with_delays(mic, np.stack([left, right], 1))[0], 8, 9.9) > 22


def test_a_recording_in_a_room_is_clean_from_its_start():
    ref = voice("far", 8)
    mic = in_room(ref, 0.7)
    assert quieter_db(mic, unecho.cancel(mic, ref, RATE, suppress=False), 0) > 15


def test_a_laptop_that_is_carried_into_a_room():
    ref = talk(12, 0)
    mic = np.concatenate([heard(ref, 0.05)[: 5 * RATE], in_room(ref, 0.7)[5 * RATE :]])
    assert quieter_db(mic, stream_with_delays(mic, ref)[0], 10, 11.9) > 20


@pytest.mark.parametrize("after_s", [0.02, 0.6])
def test_a_jump_carries_the_whole_room(after_s):
    ref = talk(8, 0)
    mic = np.concatenate([in_room(ref, 0.6, 0.2)[: 6 * RATE], in_room(ref, 0.6, after_s)[6 * RATE :]])
    assert quieter_db(mic, stream_with_delays(mic, ref)[0], 6.8, 7) > 18


def test_drift_carries_the_whole_room():
    ref = talk(10, 0)
    mic = np.pad(soxr.resample(in_room(ref, 0.6), 1, 1 + 200e-6), (0, RATE))[: len(ref)]
    assert quieter_db(mic, stream_with_delays(mic, ref)[0], 8, 9.9) > 22


@pytest.mark.parametrize("later_db", [-10, 0, 10])
@pytest.mark.parametrize("apart_s", [0.03, 0.12, 0.3])
def test_two_loudspeakers_are_one_echo_path(apart_s, later_db):
    ref = voice("far", 10) * (np.arange(10 * RATE) % (4 * RATE) < 3 * RATE)
    echo = heard(ref, 0.1) + 10 ** (later_db / 20) * heard(ref, 0.1 + apart_s, seed=1)
    near = echo.std() * 5 * voice("near_interruption", 10) * (np.arange(len(ref)) > 8 * RATE)
    output, delays_ms = stream_with_delays((echo + near).astype("f"), ref)
    assert quieter_db(echo, output, 5, 7) > 20
    assert delays_ms[30:] == pytest.approx([100] * 70, abs=3)


def test_the_later_loudspeaker_is_learned_as_fast_as_the_first():
    ref = talk(3, 0)
    one, two = heard(ref, 0.1), heard(ref, 0.1) + heard(ref, 0.35, seed=1)
    assert (
        quieter_db(one, stream_with_delays(one, ref)[0], 1, 1.5) > 20
        and quieter_db(two, stream_with_delays(two, ref)[0], 1.5, 2) > 18
    )


@pytest.mark.parametrize("other_s", [0.04, 0.45])
def test_a_loudspeaker_that_is_switched_on_in_mid_call(other_s):
    ref = talk(9, 0)
    mic = heard(ref, 0.25) + 0.6 * heard(ref, other_s, seed=1) * (np.arange(len(ref)) > 5 * RATE)
    assert quieter_db(mic, stream_with_delays(mic, ref)[0], 7.5, 8.9) > 20


@pytest.mark.parametrize("model", ["default", "large"])
def test_what_rings_on_is_not_taken_for_a_talker(model):
    ref = voice("far", 9) * (np.arange(9 * RATE) % (4 * RATE) < 3 * RATE)
    echo = in_room(ref, 1.0)
    near = 0.5 * voice("near_interruption", 9) * (np.arange(len(ref)) > 6 * RATE)
    output, _ = stream_with_delays(echo + near, ref, model, suppress=True)
    assert quieter_db(echo, output, 0, 4) > 20 and quieter_db(echo, output, 4, 6) > 35
    assert quieter_db(near, output - near, 6, 8.9) > 15
