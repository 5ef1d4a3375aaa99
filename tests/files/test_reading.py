"""Files are read to their true end, whatever their header claims, and bad ones are named."""

import io
import shutil
import socket
import struct
import subprocess
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from unecho._errors import UnechoError
from unecho._files import read_audio, write_audio
from unecho._files.reading import open_file, open_pipe

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
AUDIO = np.random.default_rng(0).uniform(-0.9, 0.9, (20_001, 2)).astype(np.float32)
SUBTYPES = ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"]


def wav_bytes(audio=AUDIO, subtype="PCM_16", container="WAV"):
    file = io.BytesIO()
    soundfile.write(file, audio, 16000, subtype, format=container)
    return file.getvalue()


def decoded(data):
    return soundfile.read(io.BytesIO(data), dtype="float32", always_2d=True)[0]


def piped(stream):
    with ExitStack() as stack:
        return np.concatenate(list(open_pipe(stream, "pipe", None, stack).blocks()))


def warnings_of(path):
    source = open_file(path)
    assert sum(map(len, source.blocks())) > 15_000
    return source.warnings


def with_stated_length(data, length):
    at = data.index(b"data") + 4
    return (
        b"RIFF"
        + struct.pack("<I", min(length + at - 4, 2**32 - 1))
        + data[8:at]
        + struct.pack("<I", length)
        + data[at + 4 :]
    )


@pytest.mark.parametrize("container", ["WAV", "WAVEX"])
@pytest.mark.parametrize("subtype", SUBTYPES[:6])
@pytest.mark.parametrize("length", [0, 4800, 0x7FFFFFFF, 0xFFFFFFFF], ids=["zero", "stale", "2GB", "4GB"])
def test_wav_with_an_unset_length_is_read_whole(tmp_path, container, subtype, length):
    data = wav_bytes(AUDIO, subtype, container)
    (tmp_path / "a.wav").write_bytes(with_stated_length(data, length))
    audio, rate_hz = read_audio(tmp_path / "a.wav")
    assert rate_hz == 16000
    np.testing.assert_array_equal(audio, decoded(data))
    np.testing.assert_array_equal(piped(io.BytesIO(with_stated_length(data, length))), audio)


def test_a_compressed_wav_with_a_stale_length_is_read_whole(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.sin(np.arange(32000) / 9) / 2, 16000, "IMA_ADPCM")
    whole, data = read_audio(path)[0], bytearray(path.read_bytes())
    at = data.index(b"data") + 4
    data[at : at + 4] = (2048).to_bytes(4, "little")
    path.write_bytes(data)
    np.testing.assert_array_equal(read_audio(path)[0], whole)


def test_big_endian_wav_is_read(tmp_path):
    soundfile.write(tmp_path / "a.wav", AUDIO, 16000, endian="BIG")
    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav")[0], decoded(wav_bytes()))


def test_wav_cut_within_a_sample_keeps_the_whole_samples(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_bytes()[:-3])
    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav")[0], decoded(wav_bytes())[:-1])


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_U8"], ids=["even size", "odd size"])
def test_tags_after_the_audio_are_not_audio(tmp_path, subtype):
    plain = wav_bytes(AUDIO[:, :1], subtype)
    tagged = plain + b"LIST" + struct.pack("<I", 16) + b"INFOINAM" + struct.pack("<I", 4) + b"call"
    (tmp_path / "a.wav").write_bytes(tagged)
    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav")[0], decoded(plain))
    np.testing.assert_array_equal(piped(io.BytesIO(tagged)), decoded(plain))


class Trickle(io.BytesIO):
    """A pipe that hands over a few bytes at a time."""

    def __init__(self, data, step_bytes):
        super().__init__(data)
        self.step_bytes = step_bytes

    def read1(self, size):
        return self.read(min(size, self.step_bytes))


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(SUBTYPES), st.integers(1, 50))
def test_a_pipe_gives_the_same_audio_however_its_bytes_arrive(subtype, step_bytes):
    data = wav_bytes(AUDIO[:100], subtype)
    np.testing.assert_array_equal(piped(Trickle(with_stated_length(data, 0), step_bytes)), decoded(data))


@pytest.mark.parametrize("channels", [3, 6, 8])
@pytest.mark.parametrize("container", ["WAV", "WAVEX", "FLAC", "AIFF", "W64"])
def test_channels_are_never_mixed(tmp_path, container, channels):
    (tmp_path / "a").write_bytes(data := wav_bytes(np.resize(AUDIO, (12_001, channels)), "PCM_24", container))
    np.testing.assert_array_equal(read_audio(tmp_path / "a")[0], decoded(data))


@needs_ffmpeg
@pytest.mark.parametrize("form", ["-f wav", "-f wav -rf64 always", "-f flac", "-f matroska -c:a flac"])
def test_what_ffmpeg_writes_to_a_pipe_is_read_whole(tmp_path, form):
    command = ["ffmpeg", "-v", "error", "-i", "pipe:0", *form.split(), "pipe:1"]
    (tmp_path / "a").write_bytes(subprocess.run(command, input=wav_bytes(), capture_output=True, check=True).stdout)
    np.testing.assert_array_equal(read_audio(tmp_path / "a")[0], decoded(wav_bytes()))
    np.testing.assert_array_equal(piped(io.BytesIO((tmp_path / "a").read_bytes())), decoded(wav_bytes()))
    assert not warnings_of(tmp_path / "a")


@needs_ffmpeg
def test_variable_rate_mp3_without_a_length_tag_is_read_whole(tmp_path):
    loud_then_silent = np.pad(AUDIO, ((0, 60_000), (0, 0)))
    command = ["ffmpeg", "-v", "error", "-i", "pipe:0", "-q:a", "2", "-write_xing", "0", tmp_path / "a.mp3"]
    subprocess.run(command, input=wav_bytes(loud_then_silent), check=True)
    assert len(read_audio(tmp_path / "a.mp3")[0]) >= len(loud_then_silent) and not warnings_of(tmp_path / "a.mp3")


def test_mp3_has_no_seams_between_blocks(tmp_path):
    """Against another decoder, which rounds differently."""
    soundfile.write(tmp_path / "a.mp3", AUDIO / 4, 16000)
    np.testing.assert_allclose(read_audio(tmp_path / "a.mp3")[0], soundfile.read(tmp_path / "a.mp3")[0], atol=1e-5)


@needs_ffmpeg
@pytest.mark.parametrize("suffix", [".aac", ".ts", ".flv", ".wma"])
def test_whatever_else_ffmpeg_reads_is_read(tmp_path, suffix):
    soundfile.write(tmp_path / "a.wav", np.sin(np.arange(44100) / 20) / 2, 44100)
    subprocess.run(["ffmpeg", "-v", "error", "-i", tmp_path / "a.wav", tmp_path / f"a{suffix}"], check=True)
    audio, rate_hz = read_audio(tmp_path / f"a{suffix}")
    assert len(audio) / rate_hz == pytest.approx(1, abs=0.1) and audio.std() == pytest.approx(0.35, abs=0.03)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ts", "ffconcat version 1.0\nfile b.wav\n"),
        ("a.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{folder}/b.wav\n#EXT-X-ENDLIST\n"),
        ("a.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nhttp://127.0.0.1:{port}/b.wav\n#EXT-X-ENDLIST\n"),
    ],
)
def test_a_playlist_opens_no_file_and_no_address(tmp_path, monkeypatch, name, text):
    monkeypatch.chdir(tmp_path)
    soundfile.write("b.wav", AUDIO, 16000)
    with socket.create_server(("127.0.0.1", 0)) as server:
        (tmp_path / name).write_text(text := text.format(folder=tmp_path, port=server.getsockname()[1]))
        for read in (lambda: read_audio(name), lambda: piped(io.BytesIO(text.encode()))):
            with pytest.raises(UnechoError, match="not an audio file"):
                read()
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".aiff", ".mp3", ".ogg", ".opus", ".webm", ".mka"])
def test_a_file_that_ends_early_is_read_up_to_there_with_a_warning(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write_audio(path, np.resize(AUDIO / 4, 80_000), 16000)
    whole = path.read_bytes()
    for share in (1, 0.7):
        path.write_bytes(whole[: round(share * len(whole))])
        assert ["ends early" in warning for warning in warnings_of(path)] == [True] * (share < 1)


def test_streams_that_are_joined_end_to_end_are_all_read(tmp_path):
    for name, rate_hz in (("a.ts", 48000), ("b.ts", 32000)):
        write_audio(tmp_path / name, np.resize(AUDIO / 4, 2 * rate_hz), rate_hz)
    (tmp_path / "c.ts").write_bytes(b"".join((tmp_path / name).read_bytes() for name in ("a.ts", "a.ts", "b.ts")))
    audio, rate_hz = read_audio(tmp_path / "c.ts")
    assert len(audio) / rate_hz == pytest.approx(6, abs=0.2)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(st.integers(0, 79), st.integers(0, 255), max_size=4), st.integers(0, 700))
def test_a_damaged_header_gives_audio_or_a_plain_error(tmp_path_factory, damage, length):
    data = bytearray(wav_bytes(AUDIO[:100], "PCM_24", "WAVEX"))
    for position, value in damage.items():
        data[position] = value
    path = tmp_path_factory.getbasetemp() / "damaged.wav"
    path.write_bytes(data[:length])
    try:
        audio, rate_hz = read_audio(path)
    except UnechoError as error:
        assert "damaged.wav" in str(error)
    else:
        assert rate_hz > 0 and audio.size and np.isfinite(audio).all()
