"""Opening audio files and pipes, whatever they hold. The content decides the format, not the extension."""

import os
import stat
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from unecho._errors import UnechoError
from unecho._files.ffmpeg import has_ffmpeg, open_with_ffmpeg
from unecho._files.formats import RAW_SUFFIXES
from unecho._files.pcm import PcmLayout, read_pcm
from unecho._files.sndfile import SequentialFile
from unecho._files.source import BLOCK_SAMPLES, Source
from unecho._files.wav_header import WAV_MAGICS, read_wav_header, states_its_length

_MATROSKA_MAGIC = b"\x1a\x45\xdf\xa3"  # WebM is a kind of Matroska
_SMALLEST_PLACEHOLDER_BYTES = 0x7FFF0000  # recorders on a pipe state a length near 2 or 4 GB, or zero
_WINDOWS_PIPES = "\\\\.\\pipe\\"
_SMALLEST_CODED_BYTES = 1024
_LARGEST_OGG_PAGE_BYTES = 65_307
_UNKNOWN_LENGTH = 2**63 - 1  # as libsndfile reports it


def read_audio(path: str | os.PathLike[str]) -> tuple[np.ndarray, int]:
    """A whole file as float32 `(samples, channels)`, and its rate in Hz."""
    source = open_file(Path(path))
    return np.concatenate(list(source.blocks())), source.sample_rate_hz


def open_file(path: Path, raw_layout: PcmLayout | None = None) -> Source:
    """Open a regular file. `raw_layout` describes it if its extension says that it has no header."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise UnechoError(f"{path} is {'a folder, ' if path.is_dir() else ''}not an audio file")
    if not status.st_size:
        raise UnechoError(f"{path} is empty")
    if path.suffix.lower() in RAW_SUFFIXES:
        source = _open_pcm(path, _require_layout(raw_layout, str(path)), 0)
    else:
        source = _open_by_content(path, status.st_size)
    return replace(source, origin=path)


def is_named_pipe(name: str) -> bool:
    """Also true of the shell's `<(command)`. On Windows, asking a pipe for its status would use up its connection."""
    return name.replace("/", "\\").lower().startswith(_WINDOWS_PIPES) or Path(name).is_fifo()


def open_pipe(stream: IO[bytes], name: str, raw_layout: PcmLayout | None) -> Source:
    """Open a stream of uncompressed WAV, or else of raw samples as `raw_layout` describes them."""
    start, limit_bytes = stream.read(4), sys.maxsize
    if not start:
        raise UnechoError(f"{name} is empty")
    if start in WAV_MAGICS and (header := read_wav_header(stream)):
        layout, start = header.layout, b""
        if 0 < header.data_bytes < _SMALLEST_PLACEHOLDER_BYTES:
            limit_bytes = header.data_bytes  # a whole file was piped in, and tags may follow its audio
    elif start in (*WAV_MAGICS, _MATROSKA_MAGIC, b"fLaC", b"OggS", b"ID3\x03", b"ID3\x04"):
        raise UnechoError(f"{name} is compressed or damaged: a pipe must carry raw PCM or uncompressed WAV")
    else:
        layout = _require_layout(raw_layout, name)
    decode = partial(read_pcm, stream, layout, start, limit_bytes)
    source = Source(name, layout.sample_rate_hz, layout.channels, layout.subtype, None, decode)
    return replace(source, is_pipe=True, origin=_descriptor_of(stream))


def _descriptor_of(stream: IO[bytes]) -> int | None:
    try:
        return stream.fileno()
    except OSError:  # a stream in memory
        return None


def _require_layout(layout: PcmLayout | None, name: str) -> PcmLayout:
    if layout is None:
        raise UnechoError(f"{name} has no header: for raw PCM, give its rate with --rate")
    return layout


def _open_by_content(path: Path, file_bytes: int) -> Source:
    with path.open("rb") as stream:
        start = stream.read(8)
        stream.seek(4)
        if start.startswith(WAV_MAGICS) and (header := read_wav_header(stream)):
            offset_bytes = stream.tell()
            if not states_its_length(stream, header, file_bytes):
                return _open_pcm(path, header.layout, offset_bytes)
    if start.startswith(_MATROSKA_MAGIC) or start[4:] == b"ftyp":
        return open_with_ffmpeg(path)
    try:
        source = _open_with_libsndfile(path)
    except UnechoError as error:
        if not has_ffmpeg():
            raise UnechoError(f"{error}; with ffmpeg and ffprobe on PATH, unecho reads more formats") from None
        if file_bytes < _SMALLEST_CODED_BYTES:
            raise
        try:
            return open_with_ffmpeg(path, is_usual_format=False)
        except UnechoError:
            raise error from None
    if source.subtype == "MPEG_LAYER_III" and not _has_mp3_length_tag(path) and has_ffmpeg():
        return open_with_ffmpeg(path)  # libsndfile guesses the length from the first frame's bit rate, and stops there
    return source


def _has_mp3_length_tag(path: Path) -> bool:
    with path.open("rb") as stream:
        start = stream.read(4096)
    return b"Xing" in start or b"Info" in start


def _is_cut_short(path: Path, file: soundfile.SoundFile, samples_read: int) -> bool:
    """Lossy decoders stop without a word where the data does."""
    if file.format == "MP3":
        return _has_mp3_length_tag(path) and samples_read < file.frames - file.samplerate // 10
    if file.format != "OGG":
        return False
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - _LARGEST_OGG_PAGE_BYTES))
        page = stream.read().rpartition(b"OggS\0")[2]
    # After the version: a byte of flags, in which 4 marks the last page; 20 more; and the segments' count and sizes.
    if len(page) < 22 or not page[0] & 4:
        return True
    return len(page) < 22 + page[21] + sum(page[22 : 22 + page[21]])


def _open_pcm(path: Path, layout: PcmLayout, offset_bytes: int) -> Source:
    def decode() -> Iterator[np.ndarray]:
        with path.open("rb") as stream:
            stream.seek(offset_bytes)
            yield from read_pcm(stream, layout)

    samples = (path.stat().st_size - offset_bytes) // layout.stride_bytes
    return Source(str(path), layout.sample_rate_hz, layout.channels, layout.subtype, samples, decode)


def _open_with_libsndfile(path: Path) -> Source:
    warnings: dict[str, str] = {}

    def decode() -> Iterator[np.ndarray]:
        try:
            with SequentialFile(path) as file:
                samples = 0
                while len(block := file.read(BLOCK_SAMPLES, dtype="float32", always_2d=True)):
                    samples += len(block)
                    yield block
                if _is_cut_short(path, file, samples):
                    warnings["damage"] = f"{path} ends early, after {samples / file.samplerate:.1f} s: it was cut off"
        except soundfile.LibsndfileError as error:
            raise UnechoError(f"{path} is damaged: {error.error_string.removeprefix('Error : ')}") from error

    try:
        with SequentialFile(path) as file:
            samples = None if file.frames == _UNKNOWN_LENGTH else file.frames
            return Source(str(path), file.samplerate, file.channels, file.subtype, samples, decode, warnings=warnings)
    except soundfile.LibsndfileError as error:
        raise UnechoError(f"{path} is not an audio file that unecho can read, or is damaged") from error
