"""Opening a file with PyAV, and what it holds. PyAV is slow to import, so each function that needs it imports it."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from unecho._errors import UnechoError, postponed_failure
from unecho._files import wav
from unecho._files.formats import depth_bits


@dataclass(frozen=True)
class SoundTrack:
    """How a sound is stored, in FFmpeg's names."""

    sample_rate_hz: int
    channels: int
    codec: str = "pcm_s16le"
    bits: int = 16  # that hold its samples: see `depth_bits`
    layout: str = ""  # which loudspeaker each channel is labelled with
    number: int = 1  # among its file's sound tracks
    stream: int = 0  # among all of its file's streams
    title: str = ""

    @property
    def label(self) -> str:
        return f'track {self.number} "{self.title}"' if self.title else f"track {self.number}"


@dataclass(frozen=True)
class Container:
    name: str
    path: Path | None  # None if it cannot be opened again, or has no header
    tracks: tuple[SoundTrack, ...]
    duration_s: float = 0.0  # as the header has it, which may be wrong
    tags: tuple[tuple[str, str], ...] = ()
    chapters: tuple[Any, ...] = ()
    pixel_aspects: tuple[float, ...] = ()  # of each picture; a cover is none

    @staticmethod
    def of(file: Any, name: str, path: Path | None) -> "Container":
        sounds, is_ogg = [each for each in file.streams.audio if is_readable(each)], file.format.name == "ogg"
        if not sounds:
            raise UnechoError(f"{name} is not an audio file, or has no audio track that can be read")
        tracks = tuple(_track(stream, number, is_ogg) for number, stream in enumerate(sounds, 1))
        tags = tuple((sounds[0] if is_ogg else file).metadata.items())
        aspects = pixel_aspects(file)
        return Container(name, path, tracks, (file.duration or 0) / 1e6, tags, tuple(file.chapters()), aspects)

    def describe_tracks(self) -> str:
        return "; ".join(
            f"{each.label}: {each.codec}, {each.channels} channel(s), {each.sample_rate_hz} Hz" for each in self.tracks
        )


def is_readable(stream: Any) -> bool:
    return bool(stream.codec_context and (stream.type != "audio" or (stream.rate and stream.channels)))


def is_cover(stream: Any) -> bool:
    return "attached_pic" in (flag.name for flag in stream.disposition)


def pixel_aspects(file: Any) -> tuple[float, ...]:
    return tuple(float(each.sample_aspect_ratio or 1) for each in file.streams.video if not is_cover(each))


def _track(stream: Any, number: int, is_ogg: bool) -> SoundTrack:
    codec, rate_hz = stream.codec.canonical_name, stream.rate
    if is_ogg and codec == "opus":  # It decodes at 48 kHz, and its header has the rate that it was recorded at.
        recorded_hz = int.from_bytes(stream.extradata[12:16], "little")
        rate_hz = recorded_hz if recorded_hz in (8000, 12000, 16000, 24000) else rate_hz
    is_exact = stream.codec.lossless and stream.format and codec != "dts"
    bits = depth_bits(codec) if codec.startswith("pcm_") else 0
    bits = bits or ({"s32": 24, "flt": depth_bits("pcm_f32")}.get(stream.format.packed.name, 16) if is_exact else 16)
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    handler = tags.get("handler_name", "")  # MP4's place for a title, which most writers fill with their own name
    is_stock = any(word in handler.lower() for word in ("handler", "core media", "iso media"))
    title = tags.get("title") or tags.get("name") or ("" if is_stock else handler)
    return SoundTrack(rate_hz, stream.channels, codec, bits, stream.layout.name, number, stream.index, title)


@contextmanager
def opened(data: Path | Iterable[bytes], name: str | Path) -> Iterator[Any]:
    """Yield a file, or bytes as they arrive, as PyAV's `InputContainer`."""
    import av

    with data.open("rb", buffering=0) if isinstance(data, Path) else _as_file(data) as file:
        # With no protocol allowed, a playlist or a script cannot make FFmpeg open another file or an address.
        options, stream = {"protocol_whitelist": "none"}, file
        if isinstance(data, Path) and wav.is_stale(file):
            # If it could seek, FFmpeg would search the audio for tags, and take minutes to pass a long silence.
            options["ignore_length"], stream = "1", SimpleNamespace(read=file.read)
        try:
            container = av.open(stream, "r", container_options=options, metadata_errors="surrogateescape")
        except (av.FFmpegError, OSError) as error:
            raise UnechoError(f"{name} is not an audio file that unecho can read, or is damaged") from error
        with container:
            yield container


@contextmanager
def _as_file(chunks: Iterable[bytes]) -> Iterator[Any]:
    """Ctrl-C would be lost in PyAV's callback. So a failure ends the bytes, and is raised once PyAV has returned."""

    def pieces() -> Generator[bytes, int, None]:
        size = yield b""
        with postponing():
            for chunk in chunks:
                while chunk:
                    piece, chunk = chunk[:size], chunk[size:]
                    size = yield piece
        while True:
            yield b""

    with postponed_failure() as postponing:
        next(reader := pieces())
        yield SimpleNamespace(read=reader.send)


def packets(file: Any) -> Iterator[Any]:
    """Of every stream that is not discarded, up to the end or to damage that cannot be passed."""
    import av

    with suppress(av.FFmpegError):
        yield from (packet for packet in file.demux() if packet.size)
