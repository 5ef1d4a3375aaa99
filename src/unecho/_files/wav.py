"""What FFmpeg leaves undone in a WAV file: finding where its audio really ends, and keeping a recorder's own chunks.

A recorder writes the length last. One that is killed, or writes to a pipe, leaves a length that is zero, stale or a
placeholder. FFmpeg either believes it, or takes the tags after the audio for sound.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Literal

MAGICS = (b"RIFF", b"RF64", b"BW64", b"RIFX")  # The last is big-endian.

_READ_BYTES = 1 << 16
_LEAST_PLACEHOLDER_BYTES = 0x7FFF0000  # recorders on a pipe state a length near 2 or 4 GB, or zero
_MAX_CHUNK_BYTES = 1 << 24  # room for a cover; a larger size is damage, or sound
_CHUNK_OR_TAG = re.compile(rb"\0?([\w ]{4}...\0|ID3|TAG)", re.DOTALL)  # after any pad to an even size
_RECORDERS_CHUNK = re.compile(rb"(iXML|axml|_PMX|cue |smpl|cart|id3 |ID3 )|LIST....adtl", re.DOTALL)


def read_header(stream: IO[bytes], magic: bytes) -> tuple[bytes, int | None]:
    """Read on from `magic` up to the first sample. Returns all of that, and the audio's length if one is stated."""
    header, rf64_bytes = magic + stream.read(8), 0
    order: Literal["big", "little"] = "big" if magic == b"RIFX" else "little"
    for chunk in _chunks(stream, order) if magic in MAGICS else ():
        header += chunk
        if chunk.startswith(b"ds64"):
            rf64_bytes = int.from_bytes(chunk[16:24], "little", signed=True)
    size = int.from_bytes(header[-4:], order)
    is_placeholder = any(0 <= size - each <= 0x20000 for each in (_LEAST_PLACEHOLDER_BYTES, 0xFFFF0000))
    return header, rf64_bytes if rf64_bytes > 0 else None if is_placeholder else size


def is_stale(file: IO[bytes]) -> bool:
    """Whether this is a WAV file whose audio goes on past its stated length. It is left at its start."""
    header, stated_bytes = read_header(file, file.read(4))
    size_bytes = file.seek(0, os.SEEK_END)
    file.seek(size_bytes if stated_bytes is None else min(len(header) + stated_bytes, size_bytes))
    following = file.read(9)
    file.seek(0)
    return header.startswith(MAGICS) and _is_audio(following)


def _is_audio(nine_bytes: bytes) -> bool:
    return len(nine_bytes) == 9 and not _CHUNK_OR_TAG.match(nine_bytes)


def read_samples(stream: IO[bytes], stride_bytes: int, stated_bytes: int | None, pending: bytes) -> Iterator[bytes]:
    """Whole samples as they arrive, to the stream's end, or to `stated_bytes` if tags follow there."""
    read, left = getattr(stream, "read1", stream.read), -1 if stated_bytes is None else stated_bytes
    while True:
        if whole := len(pending) - len(pending) % stride_bytes:
            yield pending[:whole]
        arrived = read(left if 0 < left < _READ_BYTES else _READ_BYTES) if left else stream.read(9)
        if not arrived or not (left or _is_audio(arrived)):
            return
        left, pending = left - len(arrived), pending[whole:] + arrived


def append_recorders_chunks(original: Path, output: IO[bytes]) -> None:
    """Markers, a field recorder's scene and take, and ID3 tags. `output` is a finished WAV file, open at its end."""
    with original.open("rb") as stream:
        if (magic := stream.read(4)) not in MAGICS[:-1]:
            return
        stated_bytes, start = read_header(stream, magic)[1] or 0, stream.tell()
        for position in (12, start + stated_bytes + stated_bytes % 2):
            stream.seek(position)
            output.write(b"".join(filter(_RECORDERS_CHUNK.match, _chunks(stream))))
    size = output.tell() - 8
    output.seek(0)
    position, width = (20, 8) if output.read(4) == b"RF64" else (4, 4)
    output.seek(position)
    output.write(size.to_bytes(width, "little"))


def _chunks(stream: IO[bytes], order: Literal["big", "little"] = "little") -> Iterator[bytes]:
    """Whole chunks, up to and with the start of the one that holds the audio."""
    while start := stream.read(8):
        size = int.from_bytes(start[4:], order)
        if start.startswith(b"data") or size > _MAX_CHUNK_BYTES or not start[0]:
            yield start
            return
        yield start + stream.read(size + size % 2)
