"""Delay and drift are found and followed, and nothing moves without cause."""

import numpy as np
import pytest
import soxr
from stream.signals import RATE, heard, quieter_db, silence, stream_with_delays, talk, voice

import unecho


def stream(mic, ref, model="default", rate=RATE):
    canceller = unecho.EchoCanceller(rate, model, suppress=False)
    latency = canceller.latency_samples
    return canceller.process(np.pad(mic, (0, latency)), np.pad(ref, (0, latency)))[latency:], canceller.stats


def drifted(signal, ppm):
    return np.pad(soxr.resample(signal, 1, 1 + ppm * 1e-6), (0, RATE))[: len(signal)]


@pytest.mark.parametrize("delay_ms", [0, 7, 30, 301, 1000])
def test_any_delay_up_to_a_second(delay_ms):
    ref = talk(3.5, 0)
    mic = heard(ref, delay_ms / 1000)
    output, stats = stream(mic, ref)
    assert stats.echo_detected and stats.delay_ms == pytest.approx(delay_ms, abs=1)
    assert quieter_db(mic, output, 2.5) > 20


@pytest.mark.parametrize("late_ms", [20, 1000])
def test_a_recordings_reference_may_be_late(late_ms):
    played = talk(5, 0)
    mic = heard(played, 0)
    output = unecho.cancel(mic, np.concatenate([silence(late_ms / 1000), played]), RATE, suppress=False)
    assert quieter_db(mic, output, 0) > 20


@pytest.mark.parametrize(("before_s", "after_s"), [(0.04, 0.2013), (0.5, 0.0207)])
def test_after_a_jump_the_room_is_not_learned_again(before_s, after_s):
    ref = talk(6, 0)
    mic = np.concatenate([heard(ref, before_s)[: 4 * RATE], heard(ref, after_s)[4 * RATE :]])
    output, stats = stream(mic, ref, "ea-nlms")  # It is slow: from nothing, it needs a second for 20 dB.
    assert stats.delay_ms == pytest.approx(1000 * after_s, abs=1)
    assert quieter_db(mic, output, 4.55, 4.7) > 20


@pytest.mark.parametrize("ppm", [-1000, -120, 0, 40, 1000])
def test_drift_is_measured_and_taken_out(ppm):
    ref = talk(8, 0)
    mic = drifted(heard(ref), ppm)
    output, stats = stream(mic, ref)
    assert stats.drift_ppm == pytest.approx(ppm, abs=5)
    assert quieter_db(mic, output, 6) > 18


@pytest.mark.parametrize("ppm", [-1000, 1000])
def test_a_recording_drifts_past_the_ends_of_the_search(ppm):
    played, offset = talk(110, 0, 8000), 8000
    mic = drifted(heard(played, 0.04, rate=8000), ppm)
    mic, ref = (mic, played[offset - 320 :]) if ppm > 0 else (mic[offset + 320 :], played)
    output = unecho.cancel(mic[:-offset], ref, 8000, suppress=False, assume_echo=True)  # The path is nearly a wire.
    assert quieter_db(mic[:-offset], output, 100, rate=8000) > 18


@pytest.mark.parametrize("interlude", ["silence", "double talk", "unrelated"])
def test_the_delay_holds_still(interlude):
    ref, talker = talk(9, 2), talk(9, 1)
    middle = slice(3 * RATE, 8 * RATE)
    if interlude == "silence":
        ref[middle] = 0
    mic = heard(ref, 0.3)
    mic[middle] = 2 * talker[middle] + (mic[middle] if interlude != "unrelated" else 0)
    _, delays_ms = stream_with_delays(mic, ref)
    assert delays_ms[20:] == pytest.approx([300] * 70, abs=3)


@pytest.mark.parametrize("seed", range(3))
def test_an_unrelated_reference_gives_no_delay(seed):
    _, stats = stream(talk(8, seed), talk(8, seed + 10))
    assert (stats.delay_ms, stats.echo_detected, stats.drift_ppm) == (None, False, 0)


@pytest.mark.parametrize("talker_gain", [0, 0.3])
@pytest.mark.parametrize("step_ms", [-20, -3.3, 1, 20, 90])
def test_a_step_of_the_delay_is_followed_within_a_tenth_of_a_second(step_ms, talker_gain):
    ref, talker = talk(4, 0), talker_gain * talk(4, 1) * (np.arange(4 * RATE) > 2.5 * RATE)
    echo = np.concatenate([heard(ref, 0.2)[: 3 * RATE], heard(ref, 0.2 + step_ms / 1000)[3 * RATE :]])
    output, stats = stream((echo + talker).astype(np.float32), ref)
    assert stats.delay_ms == pytest.approx(200 + step_ms, abs=0.5)
    assert quieter_db(echo, output - talker, 3.1 + max(0, step_ms - 20) / 1000, 3.3) > (10 if talker_gain else 20)


def in_chunks(ref, rate, between):
    """As a player gives it, that puts 1 to 8 ms `between` each 100 ms and the next."""
    chunks = np.split(ref, len(ref) * 10 // rate)
    sizes = np.random.default_rng(0).integers(rate // 1000, rate // 125, len(chunks))
    pieces = [
        {"gaps": np.pad(chunk, (0, size)), "repeats": np.append(chunk, chunk[-size:])}[between]
        for chunk, size in zip(chunks, sizes, strict=True)
    ]
    return np.concatenate(pieces)[: len(ref)], sizes


@pytest.mark.parametrize("between", ["gaps", "repeats"])
@pytest.mark.parametrize("rate", [8000, 16_000, 22_050, 48_000])
def test_a_player_that_falls_behind_between_its_chunks_is_followed(rate, between):
    ref = soxr.resample(voice("far", 6), RATE, rate)
    played, sizes = in_chunks(ref, rate, between)
    mic = heard(played, rate=rate)
    output, stats = stream(mic, ref, rate=rate)
    assert stats.delay_ms == pytest.approx(40 + 1000 * sizes[:57].sum() / rate, abs=8)
    assert quieter_db(mic, output, 3, rate=rate) > 14


def test_such_a_player_does_not_cost_the_person_who_talks_over_it():
    ref, near = voice("far", 6), np.concatenate([silence(3), 0.3 * voice("near_reply", 3)])
    canceller = unecho.EchoCanceller(RATE)
    output = canceller.process(heard(in_chunks(ref, RATE, "gaps")[0]) + near, ref)[canceller.latency_samples :]
    assert quieter_db(near[: len(output)], output - near[: len(output)], 3) > 11


@pytest.mark.parametrize("earlier_ms", [35, 150])
def test_a_reply_that_comes_earlier_than_the_last_is_cancelled_from_its_start(earlier_ms):
    first, second = talk(3, 0), talk(1, 1)
    mic = np.concatenate([heard(np.append(first, silence(1)), 0.2), heard(second, 0.2 - earlier_ms / 1000)])
    start_s = 4.2 - earlier_ms / 1000
    output, _ = stream(mic, np.concatenate([first, silence(1), second]))
    assert quieter_db(mic, output, start_s + 0.02, start_s + 0.1) > 15


def test_steps_end_when_the_player_stops_making_them():
    ref, near = voice("far", 12), np.concatenate([silence(3), voice("near_reply", 9)])
    played, sizes = in_chunks(ref, RATE, "gaps")
    late = sizes[:30].sum()
    mic = heard(np.concatenate([played[: 3 * RATE + late], ref[3 * RATE : -late]])) + near
    _, delays_ms = stream_with_delays(mic, ref)
    assert np.sum(np.abs(np.array(delays_ms[50:]) - 40 - 1000 * late / RATE) > 1) <= 1  # One may be on trial.


@pytest.mark.parametrize("ppm", [-150, 150])
def test_two_loudspeakers_on_two_clocks(ppm):
    ref = voice("far", 12)
    mic = (heard(ref) + 0.5 * drifted(heard(ref, 0.2, seed=1), ppm)).astype(np.float32)
    output, stats = stream(mic, ref)
    assert stats.drift_ppm == pytest.approx(0, abs=10)
    assert quieter_db(mic, output, 8) > 30


@pytest.mark.parametrize("later_s", [0.56, 0.9])
def test_the_default_filter_grows_to_reach_a_distinct_reflection(later_s):
    ref = voice("far", 9)
    mic = heard(ref) + 0.2 * heard(ref, 0.04 + later_s, seed=1)
    assert quieter_db(mic, stream(mic, ref)[0], 6) > 28
