"""The reference as players really deliver it: in bursts, with gaps and jitter, and not always played."""

import tracemalloc

import numpy as np
import pytest
import soxr
from stream.signals import CHUNK, RATE, capture_all, chunks, heard, linear_canceller, quieter_db, silence, talk


def run(canceller, mic, events):
    """Capture `mic`. `events` maps a time in seconds to audio for `playback`, or to None for `discard_playback`."""
    due = {round(time_s * RATE / CHUNK): event for time_s, event in events.items()}
    output = []
    for index, chunk in enumerate(chunks(mic)):
        if index in due:
            canceller.discard_playback() if due[index] is None else canceller.playback(due[index])
        output.append(canceller.capture(chunk))
    return np.concatenate(output)


def test_bursts_and_silence_equal_a_steady_reference():
    first, second = talk(3, seed=1), talk(2, seed=2)
    played = np.concatenate((silence(0.5), first, silence(1.5), second))
    mic = heard(played)
    output = run(linear_canceller(), mic, {0.5: first[:20_000], 0.6: first[20_000:], 5: second})
    np.testing.assert_array_equal(output, linear_canceller().process(mic, played))
    assert quieter_db(mic, output, 5, 5.5) > 15


def test_an_interruption_that_is_announced():
    first, second = talk(10, seed=1), talk(2, seed=2)
    played = np.concatenate((first[: 3 * RATE], silence(1), second))
    mic, canceller = heard(played), linear_canceller()
    output = run(canceller, mic, {0: first, 3: None, 4: second})
    np.testing.assert_array_equal(output, linear_canceller().process(mic, played))
    assert (canceller.stats.ref_dropped_ms, canceller.stats.ref_queued_ms) == (7000, 0)


@pytest.mark.parametrize("reply_s", [4.2, 10, 30])
def test_an_interruption_that_is_not_announced(reply_s):
    first, second = talk(reply_s, seed=1), talk(5, seed=2)
    mic, canceller = heard(np.concatenate((first[: 3 * RATE], silence(1), second))), linear_canceller()
    output = run(canceller, mic, {0: first, 4: second})
    assert canceller.stats.ref_dropped_ms == pytest.approx(1000 * (reply_s - 4), abs=10)
    assert quieter_db(mic, output, 7) > 15


@pytest.mark.parametrize("lead_s", [0.05, 0.3, 5])
def test_playback_that_began_before_the_mic(lead_s):
    ref, lead = talk(lead_s + 7, seed=1), round(lead_s * RATE)
    mic, canceller = heard(ref)[lead:], linear_canceller()
    canceller.playback(ref[:lead])
    output = run(canceller, mic, {index * CHUNK / RATE: chunk for index, chunk in enumerate(chunks(ref[lead:]))})
    assert quieter_db(mic, output, 6) > 15


@pytest.mark.parametrize("late_s", [1.5, 7])
def test_a_player_that_starts_seconds_late(late_s):
    ref = talk(5, seed=1)
    mic = heard(np.concatenate((silence(late_s), ref)))
    assert quieter_db(mic, run(linear_canceller(), mic, {0: ref}), late_s + 4) > 15


def test_nothing_is_dropped_with_headphones():
    canceller = linear_canceller()
    run(canceller, talk(6, seed=2), {0: talk(20, seed=1)})
    assert (canceller.stats.ref_dropped_ms, canceller.stats.ref_queued_ms) == (0, 14_000)


@pytest.mark.parametrize("delay_s", [0.1, 0.4, 0.6, 0.9])
def test_audio_that_repeats_is_not_mistaken_for_a_later_part(delay_s):
    ref = np.tile(talk(1.5, seed=1), 5)
    mic, canceller = heard(ref, delay_s=delay_s)[: 4 * RATE], linear_canceller()
    run(canceller, mic, {0: ref})
    assert (canceller.stats.ref_dropped_ms, canceller.stats.ref_queued_ms) == (0, 3500)


def test_jitter_between_the_two_sides():
    ref = talk(7, seed=1)
    mic, canceller, rng = heard(ref, delay_s=0.08), linear_canceller(), np.random.default_rng(0)
    calls = []
    for call, audio, size in ((canceller.playback, ref, 441), (canceller.capture, mic, 256)):
        starts = np.arange(0, len(audio), size)
        times = np.maximum.accumulate(starts + rng.uniform(0, 0.03 * RATE, len(starts)))
        calls += zip(times, [call] * len(times), chunks(audio, size), strict=True)
    results = [call(chunk) for _, call, chunk in sorted(calls, key=lambda item: item[0])]
    assert quieter_db(mic, np.concatenate([result for result in results if result is not None]), 5) > 15


def test_a_late_playback_thread_lets_no_echo_through():
    ref = talk(5, seed=1)
    events = {index * CHUNK / RATE: chunk for index, chunk in enumerate(chunks(ref)) if not 400 <= index < 404}
    events[4.04] = ref[400 * CHUNK : 405 * CHUNK]
    mic = heard(ref, delay_s=0.1)
    assert quieter_db(mic, run(linear_canceller(), mic, events), 4, 4.4) > 20


@pytest.mark.parametrize("player_ppm", [-300, 300])
def test_a_player_with_its_own_clock(player_ppm):
    # The fast player gains 18 ms, more than the echo's delay.
    speed = 1 + player_ppm * 1e-6
    ref = talk(61, seed=1, rate=8000)
    mic = heard(soxr.resample(ref, 8000 * speed, 8000), delay_s=0.012, rate=8000)[: 60 * 8000]
    canceller, given, output = linear_canceller(8000), 0, []
    for index, chunk in enumerate(chunks(mic, 160), start=1):
        while given < index * 160 * speed:
            canceller.playback(ref[given : given + 80])
            given += 80
        output.append(canceller.capture(chunk))
    assert quieter_db(mic, np.concatenate(output), 50, rate=8000) > 10
    assert canceller.stats.ref_queued_ms < 15
    assert canceller.stats.ref_dropped_ms == 0


def test_the_queue_is_bounded_and_keeps_what_plays_first():
    ref, canceller = talk(10, seed=1), linear_canceller()
    for _ in range(15):
        canceller.playback(ref)
    assert (canceller.stats.ref_queued_ms, canceller.stats.ref_dropped_ms) == (120_000, 30_000)
    mic = heard(ref[: 4 * RATE])
    assert quieter_db(mic, capture_all(canceller, mic), 3) > 15


def test_memory_is_flat():
    ref, canceller = talk(10, seed=1, rate=8000), linear_canceller(8000)
    mic, used = heard(ref, rate=8000), []
    tracemalloc.start()
    try:
        for _ in range(6):
            canceller.playback(ref)
            canceller.capture(mic)
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[-1] - used[1] < ref.nbytes
