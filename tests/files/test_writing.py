"""Outputs keep their depth, saturate on overload, and are whole or absent. A live one is kept."""

import os
from contextlib import contextmanager
from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest
import soundfile

from unecho._errors import UnechoError
from unecho._files import read_audio, write_audio
from unecho._files.container import Container, SoundTrack
from unecho._files.formats import MUXERS
from unecho._files.reading import open_file
from unecho._files.source import Source
from unecho._files.writing import write_file

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 48_000).astype(np.float32)


def sound(blocks, is_pipe=False, duration_s=0):
    source = Source.of(SoundTrack(16000, 1), lambda: iter(blocks), Container("sound", None, (), duration_s))
    return replace(source, is_pipe=is_pipe)


def failing(error):
    yield NOISE[:, None]
    raise error


@contextmanager
def room_for(size_bytes):
    resource = pytest.importorskip("resource", reason="a limit on file size stands in for the full disk")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def tone(rate_hz):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(rate_hz) / rate_hz)


@pytest.mark.parametrize(
    ("suffix", "mic_codec", "subtype"),
    [
        (".wav", "pcm_u8", "PCM_U8"),
        (".wav", "pcm_s24be", "PCM_24"),
        (".wav", "pcm_s32le", "PCM_32"),
        (".wav", "pcm_f32le", "FLOAT"),
        (".wav", "pcm_mulaw", "ULAW"),
        (".wav", "mp3", "PCM_16"),
        (".aiff", "pcm_u8", "PCM_S8"),
        (".aiff", "pcm_f32le", "FLOAT"),
        (".au", "pcm_f64le", "DOUBLE"),
        (".caf", "pcm_s24le", "PCM_24"),
        (".w64", "pcm_s16le", "PCM_16"),
        (".rf64", "pcm_s16le", "PCM_16"),
        (".FLAC", "pcm_s24le", "PCM_24"),
        (".flac", "pcm_f32le", "PCM_24"),
        (".flac", "pcm_mulaw", "PCM_16"),
    ],
)
def test_depth_is_the_nearest_that_the_format_has(tmp_path, suffix, mic_codec, subtype):
    write_audio(path := tmp_path / f"a{suffix}", NOISE[:101], 16000, mic_codec)
    assert soundfile.info(path).subtype == subtype
    np.testing.assert_allclose(soundfile.read(path)[0], NOISE[:101], atol=0.02)


@pytest.mark.parametrize("codec", ["pcm_u8", "pcm_s16le", "pcm_s24le", "pcm_s32le", "pcm_mulaw", "pcm_alaw"])
def test_overload_saturates(tmp_path, codec):
    overload = np.array([1, 1.001, 3, 1e30, -1, -1.001, -3, -1e30])
    write_audio(tmp_path / "a.wav", overload, 16000, codec)
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav")[0][:, 0], np.sign(overload), atol=0.02)


@pytest.mark.parametrize("suffix", sorted(MUXERS.keys() - {".raw", ".pcm"}))
def test_every_extension_is_written_and_read(tmp_path, suffix):
    write_audio(tmp_path / f"a{suffix}", tone(16000), 16000)
    audio, rate_hz = read_audio(tmp_path / f"a{suffix}")
    assert len(audio) / rate_hz == pytest.approx(1, abs=0.1) and audio.std() == pytest.approx(0.35, abs=0.03)


@pytest.mark.parametrize("suffix", [".m4a", ".mka", ".opus", ".ogg"])
@pytest.mark.parametrize("channels", [3, 6, 8])
def test_each_mic_keeps_its_place_and_its_band(tmp_path, suffix, channels):
    tones = 0.3 * np.sin(2 * np.pi * np.outer(np.arange(40_000) / 16000, 500 * np.arange(1, channels + 1)))
    write_audio(tmp_path / f"a{suffix}", tones, 16000)
    assert np.abs(read_audio(tmp_path / f"a{suffix}")[0] - tones).mean(axis=0).max() < 0.02


def test_samples_round_to_the_nearest_step(tmp_path):
    write_audio(tmp_path / "a.wav", np.array([-1.6, -0.4, 0.4, 0.6]) / 32768, 16000)
    assert soundfile.read(tmp_path / "a.wav", dtype="int16")[0].tolist() == [-2, 0, 0, 1]


@pytest.mark.parametrize("suffix", [".ogg", ".opus", ".mp3", ".webm"])
@pytest.mark.parametrize("rate_hz", [44100, 96000])
def test_lossy_formats_keep_the_sound_and_its_timing_at_any_rate(tmp_path, suffix, rate_hz):
    write_audio(tmp_path / f"a{suffix}", tone(rate_hz), rate_hz)
    audio, stored_hz = read_audio(tmp_path / f"a{suffix}")
    assert len(audio) / stored_hz == pytest.approx(1, abs=0.03)
    assert np.corrcoef(audio[:stored_hz, 0], tone(stored_hz)[: len(audio)])[0, 1] > 0.99


@pytest.mark.parametrize("form", [{"duration_s": 2**31 / 16000}, {"duration_s": 0}, {"duration_s": 3, "is_pipe": True}])
def test_a_wav_that_may_pass_4_gb_has_room_to_become_rf64(tmp_path, form):
    write_file(tmp_path / "a.wav", sound([NOISE[:, None]], **form))
    assert (tmp_path / "a.wav").read_bytes()[12:20] == b"JUNK\x1c\0\0\0"
    assert soundfile.info(tmp_path / "a.wav").frames == len(NOISE)


def test_a_long_wav_with_a_stale_length_has_that_room_too(tmp_path):
    soundfile.write(stale := tmp_path / "stale.wav", NOISE, 16000)
    short = open_file(stale)
    os.truncate(stale, 2**29)
    write_file(tmp_path / "a.wav", replace(short, decode=lambda: iter([NOISE[:, None]])))
    assert (tmp_path / "a.wav").read_bytes()[12:16] == b"JUNK"


def test_a_live_aiff_ends_whole_at_its_largest_size(tmp_path, monkeypatch):
    monkeypatch.setattr("unecho._files.writing._LARGEST_AIFF_BYTES", 100_000)
    with pytest.raises(UnechoError, match="4 GB"):
        write_file(tmp_path / "a.aiff", sound(repeat(NOISE[:, None]), is_pipe=True))
    assert soundfile.info(tmp_path / "a.aiff").frames == pytest.approx(50_000, rel=0.03)


@pytest.mark.parametrize(("suffix", "channels"), [(".mp3", 3), (".aac", 6)])
def test_a_format_that_would_lose_a_mic_is_refused(tmp_path, suffix, channels):
    with pytest.raises(UnechoError, match=f"whole channels, not {channels}"):
        write_audio(tmp_path / f"a{suffix}", NOISE.reshape(-1, channels), 16000)


@pytest.mark.parametrize("suffix", [".wav", ".m4a", ".ogg"])
def test_an_interruption_keeps_the_old_file(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_file(path, sound(failing(KeyboardInterrupt)))
    with pytest.raises(UnechoError, match="no samples"):
        write_file(path, sound([], is_pipe=True))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".ogg", ".mp3", ".raw", ".m4a"])
@pytest.mark.parametrize("share", [0.5, 0.999], ids=["midway", "at the last bytes"])
def test_a_full_disk_is_reported_and_leaves_nothing(tmp_path, suffix, share):
    path = tmp_path / f"a{suffix}"
    write_audio(path, NOISE, 16000)
    room_bytes = int(path.stat().st_size * share)
    path.unlink()
    with room_for(room_bytes), pytest.raises(OSError, match=path.name) as raised:
        write_audio(path, NOISE, 16000)
    assert raised.value.filename == str(tmp_path) and not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".ogg", ".mp3", ".m4a", ".mka"])
@pytest.mark.parametrize("failure", ["the input's", "a full disk"])
def test_a_live_sound_is_kept_as_a_whole_file_up_to_a_failure(tmp_path, suffix, failure):
    blocks = failing(OSError("the device is gone")) if failure == "the input's" else repeat(NOISE[:, None])
    with room_for(150_000), pytest.raises(OSError, match=r"gone|kept up to there"):
        write_file(path := tmp_path / f"a{suffix}", sound(blocks, is_pipe=True))
    kept = open_file(path)
    samples = sum(map(len, kept.blocks()))
    assert samples >= len(NOISE) and not kept.warnings and kept.expected_samples == pytest.approx(samples, rel=0.05)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "a.wav").touch()
    path.chmod(0o640)
    write_audio(path, NOISE, 16000)
    assert path.stat().st_mode & 0o777 == 0o640
