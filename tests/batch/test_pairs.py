"""Which files of a folder belong together."""

import os

import pytest

from unecho._batch.pairs import find_pairs, sort_folder
from unecho._errors import UnechoError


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


@pytest.mark.parametrize(
    ("mic", "ref", "words", "name"),
    [
        ("Lesson Mic.wav", "Lesson System Audio.wav", (), "Lesson"),
        ("Lesson (Mic).wav", "Lesson (desktop_audio).m4a", (), "Lesson"),
        ("ep1_Host_final.wav", "ep1_guest_final.wav", ("host", "guest"), "ep1_final"),
        ("a mic.wav", "a zoom+out.wav", (None, "zoom+out"), "a"),
        ("a e\u0301le\u0300ve.wav", "a ref.wav", ("\u00e9l\u00e8ve", None), "a"),
    ],
)
def test_files_pair_by_a_recorder_s_words_or_the_user_s(tmp_path, mic, ref, words, name):
    for each in (mic, ref, "solar system.mkv"):
        (tmp_path / each).touch()
    contents = sort_folder(tmp_path, *words)
    assert [(pair.name, pair.mic.name, pair.ref.name) for pair in contents.pairs] == [(name, mic, ref)]
    assert contents.others == [tmp_path / "solar system.mkv"]


@pytest.mark.parametrize("words", [("a", "A"), ("ref", None), (" ", None)])
def test_names_that_cannot_tell_the_sides_apart_are_refused(tmp_path, words):
    with pytest.raises(UnechoError, match="mark"):
        sort_folder(tmp_path, *words)


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_linked_folders_are_followed_or_listed(tmp_path):
    for name in ("in", "disk"):
        (tmp_path / name).mkdir()
    for name in ("disk/mic.wav", "disk/ref.wav"):
        (tmp_path / name).touch()
    for link, target in (("in/day", "disk"), ("disk/back", "in"), ("in/unplugged", "nowhere")):
        (tmp_path / link).symlink_to(tmp_path / target)
    contents = sort_folder(tmp_path / "in")
    assert [pair.name for pair in contents.pairs] == ["day/"]
    assert [path.name for path in contents.unsearched] == ["back", "unplugged"]
