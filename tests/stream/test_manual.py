"""The examples of docs/python.md run as they are written."""

import re
from pathlib import Path

import soundfile
from stream.signals import RATE, heard, quieter_db, voice


def test_the_python_page(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    monkeypatch.chdir(tmp_path)
    soundfile.write("ref.wav", ref := voice("far", 4), RATE)
    soundfile.write("mic.wav", mic := heard(ref), RATE)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert quieter_db(mic, soundfile.read("clean.wav")[0], 0) > 25
    assert names["aec"].stats.attenuation_db > 25
