"""Writing audio in the format that a file's extension names. The file is whole, or not there."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import soundfile
import soxr

from unecho._atomic import atomic_path
from unecho._errors import UnechoError
from unecho._files.ffmpeg import ffmpeg_writer
from unecho._files.formats import AUDIO_SUFFIXES, FFMPEG_SUFFIXES, RAW_SUFFIXES, SOUNDFILE_FORMATS, Format
from unecho._files.pcm import FLOAT_SUBTYPES, SAMPLE_BYTES, PcmLayout, encode_pcm16, quantise, send
from unecho._files.sndfile import SequentialFile
from unecho._files.source import BLOCK_SAMPLES, Source

Write = Callable[[np.ndarray], object]  # takes float32 (samples, channels)

_MAX_WAV_BYTES = 2**32 - 2**16  # a WAV header counts in 32 bits; the rest is room for the header
_PEAK = 1 - 2**-15  # libsndfile's µ-law and A-law encoders wrap round at exactly -1
_PROBE_BYTES = 1 << 16  # more than a file system's block, which may have room to spare on a full disk
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NEAREST_SUBTYPES = {
    "PCM_U8": ("PCM_S8",),
    "PCM_S8": ("PCM_U8",),
    "PCM_32": ("PCM_24",),
    "FLOAT": ("PCM_24",),
    "DOUBLE": ("PCM_24",),
    "ALAC_20": ("PCM_24",),
    "ALAC_24": ("PCM_24",),
    "ALAC_32": ("PCM_32", "PCM_24"),
}


def write_audio(path: Path, audio: np.ndarray, sample_rate_hz: int, subtype: str = "PCM_16") -> None:
    """Write a whole float `(samples,)` or `(samples, channels)` array."""
    audio = np.asarray(audio, np.float32).reshape(len(audio), -1)
    with file_writer(path, PcmLayout(sample_rate_hz, audio.shape[1], subtype), len(audio)) as write:
        for start in range(0, len(audio), BLOCK_SAMPLES):
            write(audio[start : start + BLOCK_SAMPLES])


def pipe_writer(stream: IO[bytes]) -> Write:
    """A function that sends each block down `stream` at once, as raw 16-bit PCM."""
    return lambda block: send(stream, encode_pcm16(block))


@contextmanager
def file_writer(
    path: Path, layout: PcmLayout, expected_samples: int | None = None, replacing: Source | None = None
) -> Iterator[Write]:
    """Yield a function that appends a block to `path`, in the layout's subtype if the format has it.

    If `replacing` is a video's sound track and `path` names a video, the rest of that video is copied.
    """
    _check_destination(path)
    with atomic_path(path) as scratch:
        try:
            scratch.touch()
            try:
                with _encoder(scratch, path, layout, expected_samples, replacing) as write:
                    yield write
            except (soundfile.LibsndfileError, UnechoError) as error:
                _check_room(scratch)
                if isinstance(error, UnechoError):
                    raise
                raise UnechoError(f"cannot write {path}: {error.error_string}") from error
            _check_room(scratch)
        except OSError as error:
            if error.filename is None and error.errno in _NO_ROOM:  # Any other is an input's, or names its own file.
                error.filename = str(scratch)
            raise


def _check_destination(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise UnechoError(f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}")
    if not path.parent.is_dir():
        raise UnechoError(f"cannot write {path}: there is no folder {path.parent}")
    if path.suffix.lower() not in (known := (*AUDIO_SUFFIXES, *RAW_SUFFIXES)):
        raise UnechoError(f"cannot write {path}: its extension must be one of {' '.join(known)}")
    if sys.platform == "win32" and path.exists():
        path.open("r+b").close()  # Windows cannot replace a file that a player holds open: say so before the work.


def _check_room(scratch: Path) -> None:
    """Raise the system's own error if the disk is full. libsndfile hides it, and in its last write ignores it."""
    size = scratch.stat().st_size
    with scratch.open("ab") as file:
        file.write(bytes(_PROBE_BYTES))
    os.truncate(scratch, size)


def _encoder(
    scratch: Path, path: Path, layout: PcmLayout, samples: int | None, replacing: Source | None
) -> AbstractContextManager[Write]:
    suffix = path.suffix.lower()
    if suffix in RAW_SUFFIXES:
        return _raw_writer(scratch)
    if suffix in FFMPEG_SUFFIXES:
        return ffmpeg_writer(scratch, str(path), layout, replacing)
    form = SOUNDFILE_FORMATS[suffix]
    if form.stereo_at_most and layout.channels > 2:
        raise UnechoError(f"cannot write {path}: {form.container} holds 1 or 2 channels, not {layout.channels}")
    return _libsndfile_writer(scratch, form, layout, samples)


@contextmanager
def _raw_writer(scratch: Path) -> Iterator[Write]:
    with scratch.open("wb") as file:
        yield pipe_writer(file)


@contextmanager
def _libsndfile_writer(scratch: Path, form: Format, layout: PcmLayout, samples: int | None) -> Iterator[Write]:
    container, subtype = form.container, form.codec or _closest_subtype(form.container, layout.subtype)
    if container == "WAV" and (samples or 0) * layout.channels * SAMPLE_BYTES[subtype] > _MAX_WAV_BYTES:
        container = "RF64"
    rate_hz = layout.sample_rate_hz
    if form.rates_hz:
        rate_hz = min((rate for rate in form.rates_hz if rate >= rate_hz), default=max(form.rates_hz))
    with SequentialFile(scratch, "w", rate_hz, layout.channels, subtype, format=container) as file:
        if rate_hz == layout.sample_rate_hz:
            yield lambda block: file.write(_fit(block, subtype))
        else:
            resampler = soxr.ResampleStream(layout.sample_rate_hz, rate_hz, layout.channels)
            yield lambda block: file.write(_fit(resampler.resample_chunk(block), subtype))
            file.write(_fit(resampler.resample_chunk(np.zeros((0, layout.channels), np.float32), last=True), subtype))


def _closest_subtype(container: str, wanted: str) -> str:
    for subtype in (wanted, *_NEAREST_SUBTYPES.get(wanted, ())):
        if subtype in SAMPLE_BYTES and soundfile.check_format(container, subtype):
            return subtype
    return "PCM_16"


def _fit(block: np.ndarray, subtype: str) -> np.ndarray:
    """Bring `block` into the subtype's range. Floats have no limit, so they keep an overload."""
    if subtype in FLOAT_SUBTYPES:
        return block
    if subtype.startswith("PCM_"):
        return quantise(block, 8 * SAMPLE_BYTES[subtype])
    return np.clip(block, -_PEAK, _PEAK)
