"""The two moments that decide a voice agent's call: a reply's first syllable, and the person's interruption."""

import numpy as np
import pytest
import soxr
from stream.signals import RATE, heard, quieter_db, silence, voice

import unecho

pytestmark = pytest.mark.parametrize("model", ["default", "large"])


def from_a_syllable(name, seconds, skip_s=0):
    speech = voice(name, seconds + skip_s + 2)[round(skip_s * RATE) :]
    start = np.argmax(np.abs(speech) > 0.3 * np.abs(speech).max())
    return speech[start:][: round(seconds * RATE)]


def placed(seconds, *pieces):
    track = silence(seconds)
    for start_s, piece in pieces:
        track[round(start_s * RATE) :][: len(piece)] += piece
    return track


def echo_of(played, drive=2):
    return heard(np.tanh(drive * played) / drive, 0.002)


def stream(model, mic, ref):
    canceller = unecho.EchoCanceller(RATE, model)
    latency = canceller.latency_samples
    return canceller.process(np.pad(mic, (0, latency)), np.pad(ref, (0, latency)))[latency:]


def test_the_first_word_of_a_call(model):
    removed_db = []
    for index, delay_s in enumerate(np.linspace(0.02, 0.4, 20)):
        reply = from_a_syllable("far", 0.6, 0.55 * index)
        mic = echo_of(placed(2.1, (1 + delay_s, reply)))
        removed_db.append(quieter_db(mic, stream(model, mic, placed(2.1, (1, reply))), 1 + delay_s, 1.5 + delay_s))
    assert np.median(removed_db) > 50 and min(removed_db) > 30


@pytest.mark.parametrize("pitch_hz", [440, 1250])
def test_a_chime_as_the_first_sound(model, pitch_hz):
    time_s = np.arange(RATE // 2) / RATE
    chime = sum(0.15 / k * np.sin(2 * np.pi * k * pitch_hz * time_s) for k in (1, 2, 2.76)) * np.exp(-5 * time_s)
    mic = echo_of(placed(2, (1.08, chime)))
    assert quieter_db(mic, stream(model, mic, placed(2, (1, chime))), 1, 1.7) > 30


@pytest.mark.parametrize(("pause_s", "later_s"), [(45, 0.02), (1.5, 0.045), (1.5, 0.25)])
def test_a_reply_after_a_pause_at_another_delay(model, pause_s, later_s):
    first, second, next_s = from_a_syllable("far", 3), from_a_syllable("far", 1, 4), 3.5 + pause_s
    mic = echo_of(placed(next_s + 2, (0.58, first), (next_s + 0.08 + later_s, second)))
    output = stream(model, mic, placed(next_s + 2, (0.5, first), (next_s, second)))
    assert quieter_db(mic, output, next_s + later_s, next_s + later_s + 0.6) > 30


@pytest.mark.parametrize("delay_s", [0.05, 0.3])
def test_a_player_that_goes_on_after_its_reference_is_cut_off(model, delay_s):
    reply, rest = from_a_syllable("far", 3), from_a_syllable("far", 0.2, 5)
    played = np.concatenate([reply, rest])
    ref, echo = placed(4.5, (0.5, played[: -RATE // 8])), echo_of(placed(4.5, (0.5 + delay_s, played)))
    assert quieter_db(echo, stream(model, echo, ref), 3.55 + delay_s, 3.7 + delay_s) > 30
    near = placed(4.5, (3, 0.5 * from_a_syllable("near_interruption", 1.5)))
    assert quieter_db(echo + near, stream(model, echo + near, ref), 3.55 + delay_s, 3.7 + delay_s) < 15


def test_a_telephone_line_whose_jitter_buffer_jumps(model):
    ref = voice("far", 6)
    echo = np.concatenate([echo_of(placed(7, (0.3, ref)))[: 3 * RATE], echo_of(placed(7, (0.32, ref)))[3 * RATE :]])
    mic = soxr.resample(soxr.resample(echo, RATE, 8000), 8000, RATE)[: len(ref)]
    assert quieter_db(mic, stream(model, mic, ref), 3, 4) > 30


def test_a_loudspeaker_at_full_volume_and_a_mic_that_clips(model):
    ref = voice("far", 6)
    echo = echo_of(placed(7, (0.05, ref)), drive=20)[: len(ref)]
    mic = np.clip(echo / np.quantile(np.abs(echo), 0.97), -1, 1).astype(np.float32)
    assert quieter_db(mic, stream(model, mic, ref), 3) > 30


@pytest.mark.parametrize("start_s", [0.9, 1.1, 1.3])
def test_a_person_who_starts_with_the_first_reply_is_heard(model, start_s):
    reply = from_a_syllable("far", 2)
    near = placed(4, (start_s, 0.5 * from_a_syllable("near_interruption", 1.5)))
    output = stream(model, echo_of(placed(4, (1.1, reply))) + near, placed(4, (1, reply)))
    assert quieter_db(near, output - near, start_s, start_s + 1.5) > 6


@pytest.mark.parametrize("start_s", [0.5, 2.2])
def test_with_headphones_a_person_who_starts_before_or_well_into_the_first_reply_is_heard(model, start_s):
    near = placed(4, (start_s, from_a_syllable("near_interruption", 1.5))) + echo_of(silence(4))
    output = stream(model, near, placed(4, (1, from_a_syllable("far", 3))))
    assert quieter_db(near, output - near, start_s, start_s + 1.5) > 20


def test_in_mid_reply_a_loudspeaker_that_is_switched_on_is_told_from_a_person_who_starts(model):
    removed_db, kept_db, hiss = [], [], echo_of(silence(5))
    for skip_s in range(8):
        ref = np.concatenate([voice("far", 3), from_a_syllable("far", 2, 3 + skip_s)])
        echo = echo_of(placed(5, (3.05, ref[3 * RATE : -RATE // 20])))
        near = placed(5, (3.05, from_a_syllable("near_interruption", 1.9, 0.3 * skip_s))) + hiss
        removed_db.append(quieter_db(echo, stream(model, echo, ref), 3))
        kept_db.append(quieter_db(near, stream(model, near, ref) - near, 3))
    assert min(removed_db) > 20 and np.median(kept_db) > 30 and min(kept_db) > 15


def test_an_interruption_far_under_the_echo_is_heard(model):
    ref = voice("far", 7)
    echo, near = echo_of(placed(8, (0.1, ref)))[: len(ref)], placed(7, (4, from_a_syllable("near_interruption", 2)))
    near *= 0.18 * echo[4 * RATE : 6 * RATE].std() / near[4 * RATE : 6 * RATE].std()
    assert quieter_db(near, stream(model, echo + near, ref) - near, 4, 6) > 6


def test_with_headphones_the_mic_is_left_alone(model):
    near = voice("near_interruption", 6)
    assert quieter_db(near, stream(model, near, voice("far", 6)) - near, 1) > 40
