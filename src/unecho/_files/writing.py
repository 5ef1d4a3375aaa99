"""Writing a sound in the format that a file's extension names, with all else that its input held."""

import errno
import heapq
import io
import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np

from unecho._atomic import ReservingFile, atomic_path
from unecho._errors import UnechoError, naming_the_folder, postponed_failure
from unecho._files import remuxing, wav
from unecho._files.container import Container, SoundTrack, is_cover, opened
from unecho._files.encoding import add_track, choose_codec, quantise
from unecho._files.formats import MUXERS, VIDEO_SUFFIXES, depth_bits
from unecho._files.reading import start_s
from unecho._files.source import Source
from unecho._runtime.feed import Recording

_SURELY_WAV_SAMPLES = 2**28  # Past 4 GB a WAV file must become RF64, for which its header then keeps room.
_LARGEST_AIFF_BYTES = 2**32 - 2**25  # of audio, with room for tags and a cover
_LIVE_BLOCK_SAMPLES = 1024


def write_audio(path: Path, audio: np.ndarray, sample_rate_hz: int, codec: str = "pcm_s16le") -> None:
    """Write a whole float `(samples,)` or `(samples, channels)` array, in `codec` if the format has it."""
    recording = Recording.of_array(np.asarray(audio, np.float32).reshape(len(audio), -1), sample_rate_hz)
    track = SoundTrack(sample_rate_hz, recording.channels, codec, depth_bits(codec) or 16)
    write_file(path, Source.of(track, recording.read, Container(str(path), None, (), len(audio) / sample_rate_hz)))


def write_pipe(stream: IO[bytes], sound: Source) -> None:
    """Send each block at once, as raw 16-bit PCM."""
    for block in sound.decode():
        try:
            stream.write((quantise(block, 16) >> 16).astype("<i2").tobytes())
            stream.flush()
        except OSError as error:
            if error.errno == errno.EINVAL:  # Windows' word for a reader that has left
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            raise


def check_destination(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise UnechoError(f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}")
    if not path.parent.is_dir():
        raise UnechoError(f"cannot write {path}: there is no folder {path.parent}")
    if path.suffix.lower() not in MUXERS:
        raise UnechoError(f"cannot write {path}: its extension must be one of {' '.join(MUXERS)}")
    if sys.platform == "win32" and path.exists():
        path.open("r+b").close()  # Windows cannot replace a file that a player holds open: say so before the work.


def write_file(path: Path, sound: Source, others: Sequence[Source] = ()) -> list[str]:
    """Write the input of `sound`, with it and `others` in their tracks' places. Returns what could not be kept.

    The file is whole, or not there. But a pipe's sound cannot be had again, so it is kept up to any failure.
    """
    check_destination(path)
    notes: list[str] = []
    with postponed_failure() as postponing, atomic_path(path) as scratch:

        def until_failure(file: ReservingFile) -> Iterator[np.ndarray]:
            blocks = live.blocks()
            first = next(blocks)  # With no sound yet, an older file is worth more.
            with postponing():
                for block in chain([first], blocks):
                    for start in range(0, len(block), _LIVE_BLOCK_SAMPLES):
                        yield block[start : start + _LIVE_BLOCK_SAMPLES]
                        with naming_the_folder(path.parent, f"{path.name}, which is kept up to there"):
                            file.check_room()

        with ReservingFile(scratch, sound.channels) if sound.is_pipe else io.FileIO(scratch, "w+") as file:
            if isinstance(file, ReservingFile):
                live, sound = sound, replace(sound, decode=lambda: until_failure(file))
            try:
                notes = _write(file, path, [sound, *others])
            except (Exception, KeyboardInterrupt) as error:
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    error.filename = error.filename or str(scratch)
                with postponing() if isinstance(file, ReservingFile) and file.has_audio else nullcontext():
                    raise
    return notes


def _write(file: io.FileIO, path: Path, sounds: list[Source]) -> list[str]:
    import av

    container, suffix, mic = sounds[0].container, path.suffix.lower(), sounds[0]
    muxer, is_video = MUXERS[suffix], suffix in VIDEO_SUFFIXES
    stored_bytes = container.path.stat().st_size if container.path else 0  # A header's length may be stale, or absent.
    is_long = mic.is_pipe or max((mic.expected_samples or math.inf) * mic.channels, stored_bytes) > _SURELY_WAV_SAMPLES
    options = {"fflags": "+bitexact", "rf64": "always" if suffix == ".rf64" else "auto" if is_long else "never"}
    if muxer == "m4a":
        options["brand"] = "M4A "
    if mic.is_pipe:
        options |= {"flush_packets": "1", "cluster_size_limit": "8192"}
    coded_bytes = 0
    try:
        with ExitStack() as stack:
            original = container.path and stack.enter_context(opened(container.path, container.name))
            name = muxer.replace("m4a", "mp4")
            output = av.open(file, "w", name, container_options=options, metadata_errors="surrogateescape")
            stack.callback(_abandon, output)
            remuxing.copy_tags(container, output, muxer)
            feeds, lost, notes = _add_streams(output, original, muxer, is_video, sounds, stack)
            for packet in heapq.merge(*feeds, key=_time_s):
                coded_bytes += packet.size
                if muxer == "aiff" and coded_bytes > _LARGEST_AIFF_BYTES:  # FFmpeg would let the length wrap around.
                    raise UnechoError(f"{path} cannot grow past AIFF's 4 GB: use .wav, .caf or .flac")
                output.mux(packet)
            output.close()
    except (av.FFmpegError, ValueError) as error:
        if isinstance(error, UnechoError):
            raise
        advice = "; keep the input's extension, or use .mkv" * (is_video and bool(container.pixel_aspects))
        raise UnechoError(f"cannot write {path}: {getattr(error, 'strerror', error)}{advice}") from error
    if muxer == "w64":  # FFmpeg counts the padding after the audio as more of it.
        end = file.truncate(file.tell() - -coded_bytes % 8)
        for position, size in ((16, end), (end - coded_bytes - 8, coded_bytes + 24)):
            file.seek(position)
            file.write(size.to_bytes(8, "little"))
    if muxer == "wav" and container.path and not mic.is_pipe:
        file.seek(0, os.SEEK_END)
        wav.append_recorders_chunks(container.path, file)
    if (remuxing.lasting(container.tags) or container.chapters or container.pixel_aspects) and muxer != "s16le":
        with opened(Path(file.name), path) as written:
            lost += remuxing.left_out(container, written)
    return notes + [f"could not be kept in the {suffix} file: {', '.join(lost)}"] * bool(lost)


def _abandon(output: Any) -> None:
    with suppress(Exception):  # It would hide the first failure.
        output.close()


def _time_s(packet: Any) -> float:
    return (packet.dts or 0) * float(packet.time_base)


def _add_streams(
    output: Any, original: Any, muxer: str, is_video: bool, sounds: list[Source], stack: ExitStack
) -> tuple[list[Iterator[Any]], list[str], list[str]]:
    """Returns the packets of the new streams, the names of the streams that are left out, and notes."""
    new, feeds, copies, lost, notes = {sound.track.stream: sound for sound in sounds}, [], {}, [], []
    path = sounds[0].container.path
    is_same = bool(path and MUXERS.get(path.suffix.lower()) == muxer and muxer in original.format.name.split(","))
    shift_s = max(0, original.start_time or 0) / 1e6 if original else 0
    streams: dict[int, Any] = dict(enumerate(original.streams)) if original else dict.fromkeys(new)
    for index, stream in streams.items():
        if sound := new.get(index):
            codec = choose_codec(sound, muxer, is_same)
            if codec != sound.track.codec and (is_same or (is_video and sound.container.pixel_aspects)):
                notes.append(f"{sound.track.label} is now {codec}, since it cannot be written as {sound.track.codec}")
            added, feed = add_track(output, sound, codec, start_s(sound) - shift_s if is_video else 0, stack)
            feeds.append(feed)
        elif remuxing.is_written_anew(stream) or not (is_video or is_cover(stream)):
            continue  # An audio output has only the mic.
        elif path and is_cover(stream) and muxer in remuxing.WITH_ATTACHED_COVERS:
            remuxing.attach_cover(output, muxer, path, index)
            continue
        elif (added := remuxing.add_copy(output, muxer, stream, is_same)) is None:
            lost.append("the cover" if is_cover(stream) else f"{stream.type} stream {index}")
            continue
        else:
            copies[index] = added
        if stream:
            added.metadata.update(remuxing.lasting(stream.metadata))
            added.disposition = stream.disposition
    if sounds[0].is_pipe and is_video and sounds[0].container.pixel_aspects:
        lost.append("the picture of a pipe")
    output.start_encoding()
    return feeds + [remuxing.copied_packets(original, copies, shift_s)] * bool(copies), lost, notes
