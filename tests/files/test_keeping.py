"""An output has all that its input had. Another build of FFmpeg makes the inputs and examines the outputs."""

import json
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from unecho._files import read_audio
from unecho._files.reading import open_file
from unecho._files.writing import write_file

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")

NOISE = np.random.default_rng(0).uniform(-0.3, 0.3, 96_000)
PICTURE = "-f lavfi -i testsrc=s=32x32:r=5:d=2"
COVER = "-f lavfi -i color=s=16x16:r=1:d=1 -map 0 -map 2 -c:v mjpeg -disposition:v attached_pic"
BROADCAST = "-write_bext 1 -metadata time_reference=17 -metadata originator=Zoom -metadata origination_time=10:11:12"
FIELDS = ("codec_name", "bits_per_raw_sample", "sample_rate", "channel_layout", "sample_aspect_ratio", "disposition")


@pytest.fixture(autouse=True)
def parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("mic.wav", NOISE, 48000)
    chapter = "[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=2000\ntitle=One\n"
    Path("tags.txt").write_text(f";FFMETADATA1\ntitle=Étude 12\nartist=Ann\n{chapter}", "utf-8")
    Path("words.srt").write_text("1\n00:00:00,500 --> 00:00:01,000\nHello\n")


def output_of(command):
    return subprocess.run(command.split(), capture_output=True, check=True).stdout


def rewrite(name, options, suffix=None):
    output_of(f"ffmpeg -v error -i mic.wav -i tags.txt {options} -map_metadata 1 {name}")
    output = Path("out" + (suffix or Path(name).suffix))
    return output, write_file(output, open_file(Path(name)))


def probe(name):
    found = json.loads(output_of(f"ffprobe -v error -show_format -show_streams -show_chapters -of json {name}"))
    tags = {
        key.lower(): tag for each in (found["format"], *found["streams"]) for key, tag in each.get("tags", {}).items()
    }
    return {
        "tags": {
            key: tag
            for key, tag in tags.items()
            if key not in ("encoder", "duration", "compatible_brands", "handler_name")
        },
        "chapters": [each["tags"]["title"] for each in found["chapters"]],
        "streams": [{key: each.get(key) for key in FIELDS} for each in found["streams"]],
        "bit_rate": int(found["format"]["bit_rate"]),
    }


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.wav", f"-c:a pcm_s24le {BROADCAST}"),
        ("a.mp3", f"{COVER} -b:a 320k"),
        ("a.flac", f"{COVER} -sample_fmt s32 -af pan=3.0|c0=c0|c1=0.5*c0|c2=0.2*c0"),
        ("a.m4a", f"{COVER} -c:a alac"),
        ("a.ogg", "-q:a 7"),
        (
            "a.mov",
            f"{PICTURE} -c:v prores -aspect 2 -c:a pcm_s24be -timecode 01:00:00:00 -metadata creation_time=2024-05-06",
        ),
        ("a.mkv", f"-i words.srt {PICTURE} -c:v mpeg4 -vf setsar=2 -c:a aac -b:a 200k -metadata:s:a title=Mic"),
    ],
)
def test_a_file_comes_back_as_it_went_in(name, options):
    output, notes = rewrite(name, options)
    given, got = probe(name), probe(output)
    assert got.pop("bit_rate") == pytest.approx(given.pop("bit_rate"), rel=0.1)
    assert got == given and not notes


@pytest.mark.parametrize(
    ("name", "options", "codecs"),
    [("a.mpg", "-r 25", "mpeg1video mp2"), ("a.avi", "-bf 2 -c:a pcm_s16le", "mpeg4 pcm_s16le")],
)
def test_matroska_takes_the_picture_of_an_old_container(name, options, codecs):
    output, _ = rewrite(name, f"{PICTURE} {options}", ".mkv")
    assert [each["codec_name"] for each in probe(output)["streams"]] == codecs.split()
    given, got = (output_of(f"ffmpeg -v error -i {each} -vsync 0 -f rawvideo -") for each in (name, output))
    assert got == given


def test_subtitles_change_their_form_with_the_container():
    output, _ = rewrite("a.mp4", f"-i words.srt {PICTURE} -c:v mpeg4 -c:s mov_text", ".mkv")
    write_file(Path("back.mp4"), open_file(output))
    for name in (output, "back.mp4"):
        assert output_of(f"ffmpeg -v error -i {name} -f srt -").split()[::4] == [b"1", b"Hello"]


@pytest.mark.parametrize("suffix", [".ogg", ".opus", ".mka", ".flac"])
def test_a_cover_and_chapters_change_their_form_with_the_container(suffix):
    output, notes = rewrite("a.mp3", COVER, suffix)
    got = probe(output)
    assert (got["streams"][1]["codec_name"], got["chapters"], notes) == ("mjpeg", ["One"], [])


def test_what_a_container_cannot_hold_is_named():
    (note,) = rewrite("a.mp3", COVER, ".w64")[1]
    assert note.endswith(": the cover, the tag title, the tag artist, the chapters")
    assert rewrite("a.mkv", f"{PICTURE} -c:v ffv1 -aspect 2")[1][0].endswith(": the picture's aspect ratio")


def test_a_camera_s_telemetry_is_named_and_chapters_are_no_such_track():
    telemetry = "-f data -i words.srt -map 0 -map 2 -map 3 -c:d copy"
    assert rewrite("a.ts", f"{PICTURE} {telemetry} -r 25")[1][0].startswith("could not be kept in the .ts file: data")
    assert not rewrite("a.mp4", f"{PICTURE} -c:v mpeg4 -timecode 01:00:00:00")[1]


def test_a_recorder_s_markers_and_notes_stay():
    notes, markers = b"iXML\x09\0\0\0<BWFXML/>\0", b"cue " + struct.pack("<4I4s3I", 28, 1, 1, 9, b"data", 0, 0, 9)
    plain = Path("mic.wav").read_bytes()
    body = plain[8:36] + notes + plain[36:] + markers
    Path("a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    write_file(Path("out.wav"), open_file(Path("a.wav")))
    written = Path("out.wav").read_bytes()
    assert written.endswith(notes + markers) and written[4:8] == struct.pack("<I", len(written) - 8)
    np.testing.assert_array_equal(read_audio("out.wav")[0], read_audio("mic.wav")[0])
