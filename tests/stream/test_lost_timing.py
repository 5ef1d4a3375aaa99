"""A mic that starts late or pauses, and a loudspeaker that is seconds late."""

import numpy as np
import pytest
from stream.signals import CHUNK, RATE, chunks, heard, linear_canceller, quieter_db, silence, talk, voice

import unecho

SPEECH = voice("far", 14)


def placed(pieces, seconds):
    audio = silence(seconds)
    for start_s, piece in pieces:
        audio[round(start_s * RATE) :][: len(piece)] = piece
    return audio


def run(canceller, mic, replies, way, paused_s=(0, 0)):
    """`replies` are handed over at their times: "whole", "paced", or through `process` as a "paired" reference."""
    ref, output = placed(replies, len(mic) / RATE), np.zeros_like(mic)
    for start in range(0, len(mic), CHUNK):
        span = slice(start, start + CHUNK)
        for start_s, reply in replies:
            if way == "whole" and start == round(start_s * RATE):
                canceller.playback(reply)
            elif way == "paced" and 0 <= start - round(start_s * RATE) < len(reply):
                canceller.playback(ref[span])
        if way == "paired":
            output[span] = canceller.process(mic[span], ref[span])
        elif not paused_s[0] <= start / RATE < paused_s[1]:
            output[span] = canceller.capture(mic[span])
    return np.roll(output, -canceller.latency_samples)


@pytest.mark.parametrize("way", ["paced", "whole"])
@pytest.mark.parametrize("paused_s", [(0, 0.4), (0, 2.5), (3, 3.3), (3, 5.5)], ids=str)
def test_a_mic_that_was_not_captured_is_cancelled_within_half_a_second(way, paused_s):
    reply = SPEECH[: 8 * RATE]
    mic = heard(reply, 0.12)[: round((paused_s[1] + 2) * RATE)]
    output = run(unecho.EchoCanceller(RATE), mic, [(0, reply[: len(mic)])], way, paused_s)
    assert quieter_db(mic, output, paused_s[1] + 0.5, paused_s[1] + 1.5) > 25


def test_a_mic_that_comes_back_between_two_replies_does_not_miss_the_next():
    replies = [(0, talk(4, seed=1)), (5.5, talk(1, seed=2))]
    ref = placed(replies, 6.5)
    mic = heard(ref, 0.1)
    assert quieter_db(mic, run(linear_canceller(), mic, [(0, ref)], "paced", (3, 5)), 5.6, 5.9) > 15


@pytest.mark.parametrize("size", [CHUNK, 6 * RATE])
def test_a_reply_that_is_queued_before_the_first_capture_is_played_from_its_start(size):
    ref, canceller = talk(6, seed=1), linear_canceller()
    for piece in chunks(ref, size):
        canceller.playback(piece)
    mic = heard(ref, 0.3)[: 3 * RATE]
    np.testing.assert_array_equal(canceller.capture(mic), linear_canceller().process(mic, ref[: 3 * RATE]))


def test_a_player_that_gets_ahead_while_its_echo_is_heard_is_not_taken_for_a_paused_mic():
    ref, canceller = talk(6, seed=1), linear_canceller()
    for index, mic in enumerate(chunks(heard(ref)[: 4 * RATE])):
        canceller.playback(ref[index * CHUNK + RATE * (index > 300) : (index + 1) * CHUNK + RATE * (index >= 300)])
        canceller.capture(mic)
    assert (canceller.stats.ref_dropped_ms, canceller.stats.ref_queued_ms) == (0, 1000)


def network_speaker(late_s):
    replies = [(0.5 + 5.5 * index, SPEECH[3 * index * RATE :][: 2 * RATE]) for index in range(3)]
    played = [
        (start_s + late_s + off_s, reply) for (start_s, reply), off_s in zip(replies, (0, -0.04, 0.05), strict=True)
    ]
    return replies, heard(placed(played, 17), 0), [start_s for start_s, _ in played]


@pytest.mark.parametrize("way", ["paired", "paced", "whole"])
@pytest.mark.parametrize("late_s", [0.99, 1.6, 2.95])
def test_a_loudspeaker_that_is_seconds_late_costs_only_the_first_reply(way, late_s):
    replies, mic, starts_s = network_speaker(late_s)
    output = run(canceller := unecho.EchoCanceller(RATE), mic, replies, way)
    assert min(quieter_db(mic, output, start_s, start_s + 2) for start_s in starts_s[1:]) > 25
    assert canceller.stats.delay_ms == pytest.approx(1000 * late_s + 50, abs=5)
    assert canceller.stats.ref_queued_ms == canceller.stats.ref_dropped_ms == 0


def test_finding_that_loudspeaker_does_not_depend_on_chunks():
    ref = talk(5, seed=1)
    mic = heard(ref, 1.7)
    whole = linear_canceller().process(mic, ref)
    assert quieter_db(mic, whole, 4) > 15
    for size in (61, 4001):
        paired, apart = linear_canceller(), linear_canceller()
        for index, (mic_chunk, ref_chunk) in enumerate(zip(chunks(mic, size), chunks(ref, size), strict=True)):
            apart.playback(ref_chunk)
            np.testing.assert_array_equal(apart.capture(mic_chunk), whole[index * size :][:size])
            np.testing.assert_array_equal(paired.process(mic_chunk, ref_chunk), whole[index * size :][:size])


def test_a_player_that_was_late_only_once_is_found_again():
    replies = [(0, talk(2, seed=1)), (5, talk(2, seed=2)), (9, talk(1, seed=3))]
    mic = heard(placed([(2, replies[0][1]), *replies[1:]], 10.5), 0.08)
    output = run(linear_canceller(), mic, replies, "whole")
    assert min(quieter_db(mic, output, 6.2, 7), quieter_db(mic, output, 9.5, 10)) > 15


@pytest.mark.parametrize("way", ["paired", "paced", "whole"])
def test_with_headphones_the_search_moves_nothing(way):
    mic, canceller = talk(10, seed=2), linear_canceller()
    run(canceller, mic, [(0, talk(4, seed=1)), (5, talk(4, seed=3))], way)
    assert (canceller.stats.delay_ms, canceller.stats.ref_dropped_ms, canceller.stats.ref_queued_ms) == (None, 0, 0)


@pytest.mark.parametrize(("said_from_s", "still_plays"), [(1, True), (1, False), (7, True), (8, True), (8.5, True)])
def test_a_person_who_sounds_like_another_part_of_the_reference_is_not_taken_for_its_echo(said_from_s, still_plays):
    ref = voice("far", 12)[: None if still_plays else 5 * RATE]
    echo = np.pad(heard(ref), (0, 12 * RATE))[: 8 * RATE]
    said = heard(ref[round(said_from_s * RATE) :][: 3 * RATE], 0, seed=1)
    person, canceller = np.concatenate([silence(5), 0.7 * said]), unecho.EchoCanceller(RATE, suppress=False)
    canceller.playback(ref)
    output = canceller.capture(echo + person)[canceller.latency_samples :]
    assert canceller.stats.delay_ms == pytest.approx(40, abs=8) and canceller.stats.ref_dropped_ms == 0
    assert quieter_db(person, output - person[: len(output)], 5.5, 7.9) > 15


@pytest.mark.parametrize("delay_s", [0.002, 0.004, 0.006, 0.012])
def test_a_new_echo_path_with_less_delay_than_the_map_can_have_is_left_to_the_filter(delay_s):
    ref = voice("far", 7)
    mic = np.concatenate([heard(ref, delay_s)[: 4 * RATE], heard(ref, 0, seed=1)[4 * RATE :]])
    assert quieter_db(mic, unecho.EchoCanceller(RATE, suppress=False).process(mic, ref), 5.5) > 35
