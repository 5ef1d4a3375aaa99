"""Which files of a folder belong together."""

import pytest

from unecho._errors import UnechoError
from unecho._files.pairs import find_pairs, sort_folder


def test_mics_meet_their_references(tmp_path):
    for name in ("day_1", "mic", "ref"):
        (tmp_path / name).mkdir()
    expected = [
        ("B", "B_MIC.WAV", "B_Ref.FLAC"),
        ("a.1", "a.1_mic.wav", "a.1_ref.wav"),
        ("b c", "b c - Mic.wav", "b c - Loopback.wav"),
        ("c", "c-mic.aac", "c-ref.wma"),
        ("d", "mic_d.wav", "ref_d.wav"),
        ("day_1/", "day_1/mic.wav", "day_1/ref.wav"),
        ("day_1/a.1", "day_1/a.1_mic.flac", "day_1/a.1_lpb.flac"),
        ("e", "mic/e.wav", "ref/e.wav"),
    ]
    others = ["a.1_lpb.mp3", "a.1_mic.txt", "a.1_clean.wav", "._a.1_mic.wav", "lone_mic.wav", "day_1/lone_ref.wav"]
    for name in others + [name for _, *names in expected for name in names]:
        (tmp_path / name).touch()
    found = [(pair.name, pair.mic, pair.ref) for pair in find_pairs(tmp_path)]
    assert found == [(name, tmp_path / mic, tmp_path / ref) for name, mic, ref in expected]
    assert sort_folder(tmp_path).lone_mics == [tmp_path / "lone_mic.wav"]
    assert sort_folder(tmp_path).lone_refs == [tmp_path / "a.1_lpb.mp3", tmp_path / "day_1/lone_ref.wav"]


def test_a_missing_folder_is_an_error(tmp_path):
    with pytest.raises(UnechoError, match="no such folder"):
        find_pairs(tmp_path / "missing")
