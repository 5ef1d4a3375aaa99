"""Opening audio files and pipes, whatever they hold. The content decides the format, not the extension."""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from unecho._errors import UnechoError
from unecho._files import wav
from unecho._files.container import Container, SoundTrack, opened
from unecho._files.decoding import decode_pcm, decode_track, frames_of
from unecho._files.formats import CODECS, RAW_SUFFIXES
from unecho._files.source import Source
from unecho._runtime.feed import Recording

_CODED_MAGICS = (b"\x1a\x45\xdf\xa3", b"fLaC", b"OggS", b"ID3\x03", b"ID3\x04")  # never taken for raw samples


def read_audio(path: str | os.PathLike[str]) -> tuple[np.ndarray, int]:
    """A whole file as float32 `(samples, channels)`, and its rate in Hz."""
    source = open_file(Path(path))
    return np.concatenate(list(source.blocks())), source.sample_rate_hz


def open_file(path: Path, raw: SoundTrack | None = None) -> Source:
    """The first sound track of a regular file. `raw` describes it if its extension says that it has no header."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise UnechoError(f"{path} is {'a folder, ' if path.is_dir() else ''}not an audio file")
    if not status.st_size:
        raise UnechoError(f"{path} is empty")
    header, stated_bytes = b"", None
    if path.suffix.lower() in RAW_SUFFIXES:
        if raw is None:
            raise UnechoError(f"{path} has no header: for raw PCM, give its rate with --rate")
        container = Container(str(path), None, (raw,), status.st_size / 2 / raw.channels / raw.sample_rate_hz)
    else:
        with opened(path, path) as file, path.open("rb") as stream:
            container = Container.of(file, str(path), path)
            header, stated_bytes = wav.read_header(stream, stream.read(4))
        if not (plain := _as_plain(header, container)):
            return open_track(container, container.tracks[0])
        container = plain

    def decode() -> Iterator[np.ndarray]:
        with path.open("rb") as stream:
            stream.seek(len(header))
            yield from decode_pcm(stream, source, stated_bytes)

    source = replace(Source.of(container.tracks[0], decode, container), origin=path)
    return source


def _as_plain(header: bytes, container: Container) -> Container | None:
    """`container` as a WAV `header` has it, if uncompressed samples follow. FFmpeg mistakes the byte order of RIFX."""
    track, codec = container.tracks[0], container.tracks[0].codec.replace("be", "le")
    if not (header.startswith(wav.MAGICS) and header[-8:-4] == b"data" and codec in CODECS["wav"]):
        return None
    codec = codec.replace("le", "be") if header.startswith(b"RIFX") else codec
    return replace(container, tracks=(replace(track, codec=codec),))


def open_track(container: Container, track: SoundTrack) -> Source:
    def decode() -> Iterator[np.ndarray]:
        assert container.path
        with opened(container.path, container.name) as file:
            yield from decode_track(file, source)

    source = Source.of(track, decode, container)
    return source


def start_s(source: Source) -> float:
    """When a track's first sample is heard, on its file's clock."""
    if source.container.path is None:
        return 0.0
    with opened(source.container.path, source.name) as file:
        return next((frame.time or 0.0 for frame in frames_of(file, source)), 0.0)


def on_one_clock(sources: list[Source], from_s: float | None = None) -> list[Recording]:
    """Tracks of one file, to compare them: from a time, or from the first one's start. NaN in one fails no other."""

    def placed(source: Source, delay_s: float) -> Recording:
        return replace(source.as_recording(), read=lambda: map(np.nan_to_num, source.decode())).delayed(delay_s)

    starts_s = [start_s(source) for source in sources]
    from_s = min(starts_s) if from_s is None else from_s
    return [placed(source, each_s - from_s) for source, each_s in zip(sources, starts_s, strict=True)]


def open_pipe(stream: IO[bytes], name: str, raw: SoundTrack | None, stack: ExitStack) -> Source:
    """The first sound track of a stream, which stays open in `stack`. `raw` describes it if it has no header."""
    if not (start := stream.read(4)):
        raise UnechoError(f"{name} is empty")
    source: Source
    container, stated_bytes = None, None
    if start in wav.MAGICS:  # FFmpeg gets the header alone, since it would hold back seconds of audio to probe them.
        start, stated_bytes = wav.read_header(stream, start)
        with suppress(UnechoError), opened([start], name) as header:
            container = _as_plain(start, Container.of(header, name, None))
        start = b"" if container else start
    elif raw and start not in _CODED_MAGICS:
        container = Container(name, None, (raw,))
    if container:
        source = Source.of(container.tracks[0], lambda: decode_pcm(stream, source, stated_bytes, start), container)
    else:
        try:
            file = stack.enter_context(opened(wav.read_samples(stream, 1, None, start), name))
            container = Container.of(file, name, None)
        except UnechoError as error:
            raise UnechoError(f"{error}: for raw PCM, give its rate with --rate") from None
        source = Source.of(container.tracks[0], lambda: decode_track(file, source), container)
    source = replace(source, is_pipe=True)
    with suppress(OSError):  # A stream in memory has no descriptor.
        source = replace(source, origin=stream.fileno())
    return source
