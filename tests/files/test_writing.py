"""Outputs keep their depth, saturate on overload, and are whole or absent."""

import shutil

import numpy as np
import pytest
import soundfile

from unecho._errors import UnechoError
from unecho._files import read_audio, write_audio
from unecho._files.pcm import PcmLayout
from unecho._files.writing import file_writer

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 48_000).astype(np.float32)


def with_ffmpeg(suffix):
    return pytest.param(suffix, marks=pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed"))


def tone(rate_hz):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(rate_hz) / rate_hz)


@pytest.mark.parametrize(
    ("suffix", "mic_subtype", "subtype"),
    [
        *((".wav", same, same) for same in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "ULAW")),
        (".wav", "VORBIS", "PCM_16"),
        (".wav", "MPEG_LAYER_III", "PCM_16"),
        (".FLAC", "PCM_24", "PCM_24"),
        (".flac", "FLOAT", "PCM_24"),
        (".flac", "PCM_U8", "PCM_S8"),
        (".flac", "ULAW", "PCM_16"),
    ],
)
def test_depth_is_the_nearest_that_the_format_has(tmp_path, suffix, mic_subtype, subtype):
    write_audio(tmp_path / f"a{suffix}", NOISE[:100], 16000, mic_subtype)
    assert soundfile.info(tmp_path / f"a{suffix}").subtype == subtype


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW"])
def test_overload_saturates(tmp_path, subtype):
    overload = np.array([1, 1.001, 3, 1e30, -1, -1.001, -3, -1e30])
    write_audio(tmp_path / "a.wav", overload, 16000, subtype)
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav")[0][:, 0], np.sign(overload), atol=0.02)


def test_samples_round_to_the_nearest_step(tmp_path):
    write_audio(tmp_path / "a.wav", np.array([-1.6, -0.4, 0.4, 0.6]) / 32768, 16000)
    assert soundfile.read(tmp_path / "a.wav", dtype="int16")[0].tolist() == [-2, 0, 0, 1]


@pytest.mark.parametrize("suffix", [".ogg", ".opus", ".mp3", with_ffmpeg(".m4a"), with_ffmpeg(".webm")])
@pytest.mark.parametrize("rate_hz", [44100, 96000])
def test_lossy_formats_keep_the_sound_and_its_timing_at_any_rate(tmp_path, suffix, rate_hz):
    write_audio(tmp_path / f"a{suffix}", tone(rate_hz), rate_hz)
    audio, stored_hz = read_audio(tmp_path / f"a{suffix}")
    assert len(audio) / stored_hz == pytest.approx(1, abs=0.03)
    assert np.corrcoef(audio[:stored_hz, 0], tone(stored_hz)[: len(audio)])[0, 1] > 0.99


def test_audio_too_long_for_wav_becomes_rf64(tmp_path):
    with file_writer(tmp_path / "a.wav", PcmLayout(48000, 1), expected_samples=2**31) as write:
        write(NOISE[:, None])
    assert soundfile.info(tmp_path / "a.wav").format == "RF64"


def test_mp3_refuses_more_than_two_channels(tmp_path):
    with pytest.raises(UnechoError, match="1 or 2 channels, not 3"):
        write_audio(tmp_path / "a.mp3", NOISE.reshape(-1, 3), 16000)


@pytest.mark.parametrize("suffix", [".wav", with_ffmpeg(".m4a")])
def test_an_interruption_keeps_the_old_file(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), file_writer(path, PcmLayout(16000, 1)) as write:
        write(NOISE[:, None])
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".ogg", ".mp3", ".raw", with_ffmpeg(".m4a")])
@pytest.mark.parametrize("share", [0.5, 0.999], ids=["midway", "at the last bytes"])
def test_a_full_disk_is_reported_and_leaves_nothing(tmp_path, suffix, share):
    resource = pytest.importorskip("resource", reason="a limit on file size stands in for the full disk")
    path = tmp_path / f"a{suffix}"
    write_audio(path, NOISE, 16000)
    room_bytes = int(path.stat().st_size * share)
    path.unlink()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
    try:
        with pytest.raises(OSError, match=path.name) as raised:
            write_audio(path, NOISE, 16000)
        assert raised.value.filename == str(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())
