"""Bad input gets one line that names the cause, and changes nothing on disk."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile


@pytest.fixture
def bad_files(recording):
    Path("empty.wav").touch()
    for name in ("text.wav", "text.mp3", "text.safetensors", "headerless.raw"):
        Path(name).write_text("This is not audio.\n" * 200)
    Path("prices.csv").write_text("item,price\nmic,90\n")
    Path("folder.wav").mkdir()
    os.link("mic.wav", "link.wav")
    soundfile.write("header_only.wav", np.zeros(0), 16000)
    soundfile.write("nan.wav", np.where(np.arange(64000) == 56000, np.nan, recording.mic), 16000, "FLOAT")
    soundfile.write("fast.wav", np.zeros(10), 192000)
    soundfile.write("slow.wav", np.zeros(10), 4000)
    soundfile.write("wide.wav", np.zeros((10, 9)), 16000)
    soundfile.write("stereo.wav", np.zeros((10, 2)), 16000)


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.wav ref.wav", "missing.wav: No such file"),
        ("[red]\n.wav ref.wav", "[red]\\n.wav"),
        ("mic.wav empty.wav", "empty.wav is empty"),
        ("header_only.wav ref.wav", "header_only.wav is empty"),
        ("mic.wav header_only.wav", "header_only.wav is empty"),
        ("text.wav ref.wav", "text.wav is not an audio file"),
        ("text.mp3 ref.wav", "text.mp3 is not an audio file"),
        ("folder.wav ref.wav", "folder.wav is a folder"),
        ("nan.wav ref.wav", "nan.wav has NaN or infinite samples, the first at 3.50 s"),
        ("mic.wav nan.wav", "nan.wav has NaN"),
        ("fast.wav ref.wav", "192000"),
        ("mic.wav slow.wav", "slow.wav"),
        ("wide.wav ref.wav", "wide.wav has 9 channels"),
        ("headerless.raw ref.wav", "--rate"),
        ("headerless.raw ref.wav --rate 0", "--rate"),
        ("- ref.wav --rate 16000", "stdin is empty"),
        ("- -", "only one input"),
        ("mic.wav", "give REF"),
        ("stereo.wav --ref-channel 3", "no channel 3"),
        ("stereo.wav --ref-channel 1 --ref-channel 2", "none is left"),
        ("stereo.wav --mic-track 2", "no sound track 2"),
        ("mic.wav link.wav", "same audio"),
        ("stereo.wav ref.wav --ref-channel 1", "leave out REF"),
        ("mic.wav ref.wav --model nonesuch", "unknown model 'nonesuch'"),
        ("mic.wav ref.wav --model text.safetensors", "damaged"),
        ("mic.wav ref.wav --background loud", "background must be one of"),
        ("mic.wav ref.wav --background remove", "needs the suppressor"),
        ("mic.wav ref.wav --strength 2", "strength"),
        ("mic.wav ref.wav --strength nan", "strength"),
        ("mic.wav ref.wav -o ./ref.wav", "never overwrites"),
        ("mic.wav ref.wav -o link.wav", "never overwrites"),
        ("mic.wav ref.wav -o out.txt", ".flac"),
        ("mic.wav ref.wav -o folder.wav", "it is a folder"),
        ("mic.wav ref.wav -o nowhere/out.wav", "no folder nowhere"),
    ],
)
def test_cancel_refuses(run, bad_files, arguments, cause):
    before = snapshot()
    assert cause in run("cancel", "-o", "out.wav", "--model", "kalman", "--linear", *arguments.split(" ")).error
    assert snapshot() == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing -o out", "no such folder"),
        ("mic.wav -o out", "not a folder"),
        ("folder.wav -o out", "no recordings"),
        (". -o out --model nonesuch", "unknown model"),
        (". -o mic.wav", "not a folder"),
        (". -o out --report call_mic.wav", ".csv"),
        (". -o out --report prices.csv", "another name"),
        (". -o out --mic-name ref", "both sides"),
        (". -o out --report nowhere/a.csv", "no folder nowhere"),
    ],
)
def test_batch_refuses(run, recording, bad_files, arguments, cause):
    recording.save("call_")
    before = snapshot()
    assert cause in run("batch", "--model", "kalman", "--linear", *arguments.split()).error
    assert snapshot() == before
