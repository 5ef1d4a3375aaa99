"""Headerless, interleaved, little-endian samples: what pipes carry, and the body of a WAV file."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import IO

import numpy as np
import soundfile

from unecho._files.source import BLOCK_SAMPLES

SAMPLE_BYTES = {
    "PCM_S8": 1,
    "PCM_U8": 1,
    "ULAW": 1,
    "ALAW": 1,
    "PCM_16": 2,
    "PCM_24": 3,
    "PCM_32": 4,
    "FLOAT": 4,
    "DOUBLE": 8,
}
FLOAT_SUBTYPES = ("FLOAT", "DOUBLE")


@dataclass(frozen=True)
class PcmLayout:
    """What a header would say."""

    sample_rate_hz: int
    channels: int
    subtype: str = "PCM_16"

    @property
    def stride_bytes(self) -> int:
        """The size of one sample of every channel."""
        return self.channels * SAMPLE_BYTES[self.subtype]


def read_pcm(
    stream: IO[bytes], layout: PcmLayout, already_read: bytes = b"", limit_bytes: int = sys.maxsize
) -> Iterator[np.ndarray]:
    """Decode `stream` to its end. A pipe's audio is passed on as it arrives, without waiting for a full block."""
    read = getattr(stream, "read1", stream.read)
    pending = already_read
    while True:
        whole = len(pending) - len(pending) % layout.stride_bytes
        if whole:
            yield _decode(pending[:whole], layout.subtype).reshape(-1, layout.channels)
        if not (arrived := read(min(BLOCK_SAMPLES * layout.stride_bytes, limit_bytes))):
            return
        limit_bytes -= len(arrived)
        pending = pending[whole:] + arrived


def send(stream: IO[bytes], data: bytes) -> None:
    """Write at once. A reader that has left raises `BrokenPipeError`, also on Windows, which calls that EINVAL."""
    try:
        stream.write(data)
        stream.flush()
    except OSError as error:
        if error.errno == errno.EINVAL:
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
        raise


def quantise(block: np.ndarray, bits: int) -> np.ndarray:
    """Round to `bits` bits, saturating at full scale. They are the top bits of the int32 result."""
    full_scale = 2 ** (bits - 1)
    steps = np.clip(np.rint(block.astype(np.float64) * full_scale), -full_scale, full_scale - 1)
    return steps.astype(np.int32) << (32 - bits)


def encode_pcm16(block: np.ndarray) -> bytes:
    return (quantise(block, 16) >> 16).astype("<i2").tobytes()


def _decode(data: bytes, subtype: str) -> np.ndarray:
    width = SAMPLE_BYTES[subtype]
    if subtype in FLOAT_SUBTYPES:
        return np.frombuffer(data, f"<f{width}").astype(np.float32)
    octets = np.frombuffer(data, np.uint8)
    if width == 1:
        return _byte_values(subtype)[octets]
    widened = np.zeros((len(octets) // width, 4), np.uint8)
    widened[:, 4 - width :] = octets.reshape(-1, width)
    return widened.view("<i4")[:, 0].astype(np.float32) / np.float32(2**31)


@cache
def _byte_values(subtype: str) -> np.ndarray:
    """What each of the 256 codes of a one-byte encoding stands for."""
    codes = io.BytesIO(bytes(range(256)))
    return soundfile.read(codes, dtype="float32", format="RAW", subtype=subtype, samplerate=8000, channels=1)[0]
