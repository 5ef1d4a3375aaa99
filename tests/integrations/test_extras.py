"""Without its framework, an adapter says what to install."""

import importlib
import sys

import pytest

import unecho


@pytest.mark.parametrize("name", ["pipecat", "livekit"])
def test_a_missing_extra_gives_the_install_command(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"unecho.integrations.{name}", raising=False)
    with pytest.raises(unecho.UnechoError, match=rf"pip install '\.\[{name}\]'"):
        importlib.import_module(f"unecho.integrations.{name}")


def test_attach_says_that_it_needs_livekit_agents(monkeypatch):
    pytest.importorskip("livekit.rtc", reason="needs the livekit extra")
    from unecho.integrations.livekit import attach

    monkeypatch.setitem(sys.modules, "livekit.agents", None)
    with pytest.raises(unecho.UnechoError, match="pip install livekit-agents"):
        attach(None)
