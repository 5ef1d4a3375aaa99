"""Just enough of the WAV header to read audio that the header fails to count.

A recorder writes the length last. One that is killed, or writes to a pipe, leaves a length that is zero, stale or a
placeholder, and libsndfile then reads too little or nothing.
"""

import struct
from dataclasses import dataclass
from typing import IO

from unecho._files.pcm import PcmLayout

WAV_MAGICS = (b"RIFF", b"RF64")

_CHUNK = struct.Struct("<4sI")
_FORMAT = struct.Struct("<HHIIHH")
_EXTENSIBLE_TAG = 0xFFFE
_SUBTYPES = {  # by format tag and bits per sample
    (1, 8): "PCM_U8",
    (1, 16): "PCM_16",
    (1, 24): "PCM_24",
    (1, 32): "PCM_32",
    (3, 32): "FLOAT",
    (3, 64): "DOUBLE",
    (6, 8): "ALAW",
    (7, 8): "ULAW",
}
_MAX_METADATA_BYTES = 1 << 24  # room for cover art; a larger size is damage, and must not be allocated


@dataclass(frozen=True)
class WavHeader:
    layout: PcmLayout
    data_bytes: int  # as stated


def read_wav_header(stream: IO[bytes]) -> WavHeader | None:
    """Read on from the four magic bytes up to the first sample. None unless this is sound, uncompressed WAV."""
    if stream.read(8)[4:] != b"WAVE":
        return None
    layout, rf64_data_bytes = None, None
    while len(chunk := stream.read(_CHUNK.size)) == _CHUNK.size:
        name, size = _CHUNK.unpack(chunk)
        if name == b"data":
            data_bytes = size if rf64_data_bytes is None else rf64_data_bytes
            return WavHeader(layout, data_bytes) if layout else None
        if size > _MAX_METADATA_BYTES or not _is_chunk_name(name):
            return None
        body = stream.read(size + size % 2)
        if name == b"fmt ":
            layout = _parse_format(body)
        elif name == b"ds64":
            rf64_data_bytes = int.from_bytes(body[8:16], "little")
    return None


def states_its_length(stream: IO[bytes], header: WavHeader, file_bytes: int) -> bool:
    """Whether the audio, at whose start `stream` stands, ends where the header says: at the file's end, or at tags."""
    end = stream.tell() + header.data_bytes
    if end > file_bytes:
        return False
    stream.seek(end)
    following = stream.read(_CHUNK.size + 1)
    if len(following) <= _CHUNK.size:
        return True
    if header.data_bytes % 2 and not following[0]:
        following = following[1:]  # the pad to an even size, which some writers leave out
    name, size = _CHUNK.unpack_from(following)
    return name.startswith((b"ID3", b"TAG")) or (_is_chunk_name(name) and size <= file_bytes - end)


def _is_chunk_name(name: bytes) -> bool:
    return name.isascii() and name.decode().isprintable()


def _parse_format(body: bytes) -> PcmLayout | None:
    if len(body) < _FORMAT.size:
        return None
    tag, channels, rate_hz, _, stride_bytes, bits = _FORMAT.unpack_from(body)
    if tag == _EXTENSIBLE_TAG:
        tag = int.from_bytes(body[24:26], "little")
    subtype = _SUBTYPES.get((tag, bits))
    if subtype is None or not channels or not rate_hz or stride_bytes * 8 != channels * bits:
        return None
    return PcmLayout(rate_hz, channels, subtype)
