"""The examples run as their docstrings say."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
from integrations.wirings import virtual_time
from stream.signals import RATE, heard, quieter_db, talk, voice

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_livekit_frames(tmp_path):
    pytest.importorskip("livekit.rtc", reason="needs the livekit extra")
    paths = [tmp_path / name for name in ("mic.wav", "ref.wav", "clean.wav")]
    soundfile.write(paths[1], ref := talk(4, seed=1), RATE)
    soundfile.write(paths[0], mic := heard(ref), RATE)
    subprocess.run([sys.executable, EXAMPLES / "livekit_frames.py", *paths], check=True, timeout=120)
    assert quieter_db(mic, soundfile.read(paths[2])[0], 3) > 15


def test_livekit_agent(tmp_path, capsys):
    pytest.importorskip("livekit.agents.inference.vad", reason="needs livekit-agents")
    soundfile.write(tmp_path / "speech.wav", voice("far", 6), RATE)
    virtual_time.run(runpy.run_path(str(EXAMPLES / "livekit_agent.py"))["main"](tmp_path / "speech.wav"))
    assert capsys.readouterr().out.splitlines() == [
        "Without unecho, the agent interrupted itself",
        "With unecho, the agent spoke to the end",
    ]
