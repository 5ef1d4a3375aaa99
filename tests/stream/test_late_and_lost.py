"""A reference that comes after its echo, and a player that threw audio away without saying so."""

import re

import numpy as np
import pytest
from stream.signals import CHUNK, RATE, chunks, heard, linear_canceller, quieter_db, silence, talk
from stream.test_playback import run

import unecho


@pytest.mark.parametrize("late_ms", [25, 140, 480])
def test_a_late_reference_is_reported_and_cured_by_that_hold(late_ms):
    played = talk(5, 0)
    mic, ref = heard(played, 0.005), np.concatenate([silence(late_ms / 1000), played])[: len(played)]
    canceller = linear_canceller()
    canceller.process(mic, ref)
    said_ms = canceller.stats.ref_late_ms
    assert said_ms == pytest.approx(late_ms, abs=6)
    held = linear_canceller(hold_ms=said_ms)
    assert quieter_db(mic, held.process(mic, ref), 3) > 18
    assert held.stats.ref_late_ms is None


def test_a_late_reference_gets_one_warning_whose_hold_cures_it(caplog):
    played = talk(4, 0)
    mic, ref = heard(played, 0.005), np.concatenate([silence(0.1), played])[: len(played)]
    canceller = linear_canceller()
    for pair in zip(chunks(mic), chunks(ref), strict=True):
        canceller.process(*pair)
    (hold_ms,) = re.findall(r"set hold_ms=(\d+)", caplog.text)
    for setting in (int(hold_ms), "auto"):
        assert quieter_db(mic, linear_canceller(hold_ms=setting).process(mic, ref), 3) > 15
    assert len(caplog.records) == 1


def test_a_reflection_that_comes_in_time_does_not_hide_a_late_reference():
    played, canceller = talk(6, 0), linear_canceller()
    direct = heard(played, 0.005) * (np.arange(len(played)) > 2 * RATE)  # The reflection is found first.
    canceller.process(direct + 0.6 * heard(played, 0.1, 1), np.concatenate([silence(0.06), played])[: len(played)])
    assert canceller.stats.ref_late_ms == pytest.approx(60, abs=6)


def test_what_is_reported_is_the_hold_that_is_still_missing():
    played, canceller = talk(5, 0), linear_canceller(hold_ms=60)
    canceller.process(heard(played, 0.008), np.concatenate([silence(0.16), played])[: len(played)])
    assert canceller.stats.ref_late_ms == pytest.approx(100, abs=2)


@pytest.mark.parametrize("mic", [heard(talk(6, 0), 0), heard(talk(6, 0), 0.3), talk(6, 1)], ids=["0", "300 ms", "none"])
def test_an_echo_in_time_or_none_is_not_called_late(mic):
    canceller = linear_canceller()
    for pair in zip(chunks(mic, 1600), chunks(talk(6, 0), 1600), strict=True):
        canceller.process(*pair)
        assert canceller.stats.ref_late_ms is None


def test_the_hold_is_part_of_the_latency():
    mic, canceller = talk(1, 0), unecho.EchoCanceller(RATE, hold_ms=50)
    assert canceller.latency_samples == unecho.EchoCanceller(RATE).latency_samples + 800
    np.testing.assert_array_equal(
        canceller.capture(mic)[canceller.latency_samples :], mic[: -canceller.latency_samples]
    )


@pytest.mark.parametrize("bad", [{"hold_ms": -1}, {"hold_ms": "40"}, {"hold_ms": np.nan}, {"background": "off"}])
def test_bad_values_are_named(bad):
    with pytest.raises(unecho.UnechoError, match=next(iter(bad))):
        unecho.EchoCanceller(RATE, **bad)


@pytest.mark.parametrize("talker_gain", [0, 0.4])
@pytest.mark.parametrize(("pause_s", "from_s"), [(2, 0), (0.7, 0), (0.1, 0.6)])
@pytest.mark.parametrize("in_pieces", [False, True])
def test_the_reply_after_a_forgotten_discard_is_cancelled_from_its_start(pause_s, from_s, talker_gain, in_pieces):
    first, second, start_s = talk(20, 1), talk(2, 2), 3 + pause_s
    mic = heard(np.concatenate([first[: 3 * RATE], silence(pause_s), second]), 0.06)
    interruption = slice(round(2.5 * RATE), round(start_s * RATE))
    mic[interruption] += talker_gain * talk(6, 3)[interruption]
    pieces = chunks(second, 3200 if in_pieces else len(second))
    events = {0: first} | {start_s + 3 * n * CHUNK / RATE: piece for n, piece in enumerate(pieces)}
    output = run(unecho.EchoCanceller(RATE, suppress=False), mic, events)[512:]
    assert quieter_db(mic, output, start_s + from_s, start_s + from_s + 0.5) > 15


@pytest.mark.parametrize("trouble", ["loud talker", "volume down", "delay jumps"])
def test_sentences_queued_ahead_are_kept_while_the_echo_is_there(trouble):
    ref = talk(9, 1)
    mic, later = heard(ref, 0.06), slice(3 * RATE, None)
    mic[later] = {"loud talker": mic + 2 * talk(9, 2), "volume down": mic / 10, "delay jumps": heard(ref, 0.3)}[
        trouble
    ][later]
    canceller = unecho.EchoCanceller(RATE, suppress=False)
    run(canceller, mic, {0: ref[: 6 * RATE], 3.8: ref[6 * RATE :]})
    assert canceller.stats.ref_dropped_ms == 0


def test_silence_is_no_evidence_against_an_echo():
    hiss = 1e-4 * np.random.default_rng(0).standard_normal(30 * RATE)
    ref = np.concatenate([talk(2, 0), hiss]).astype(np.float32)
    for suppress in (False, True):
        canceller = unecho.EchoCanceller(RATE, suppress=suppress)
        canceller.process(heard(ref) + 0.1 * talk(32, 1), ref)
        assert canceller.stats.echo_detected
