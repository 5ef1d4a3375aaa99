"""From its first word, an agent is stopped by a person and not by itself. The suppressor and the detector are real."""

import pytest

pytest.importorskip("livekit.agents.inference.vad", reason="needs livekit-agents")
from integrations.wirings.greetings import MIC_CASES, greet, mic_is_open, mic_opens_late


def test_however_its_mic_comes_the_agent_stops_itself_in_at_most_one_call_of_twelve(caplog):
    greetings = [greet(case, seed, quiet_s=1.5) for case in MIC_CASES[1:] for seed in range(3)]
    assert sum(greeting.stopped_itself for greeting in greetings) <= 1
    assert all(greeting.stopped_itself or greeting.heard_after_s < 1.5 for greeting in greetings)
    assert "unecho:" not in caplog.text


def test_a_person_can_interrupt_the_greetings_first_second():
    assert greet(mic_is_open, 0, quiet_s=0.8).heard_after_s < 1.2


def test_without_unecho_it_stops_itself():
    assert greet(mic_opens_late, 0, attaches=False).stopped_itself
