"""The formats that libsndfile lacks, through the ffmpeg program."""

import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np

from unecho._errors import UnechoError, naming_the_folder
from unecho._files.container import Container, SoundTrack
from unecho._files.formats import VIDEO_SUFFIXES
from unecho._files.pcm import PcmLayout, read_pcm, send
from unecho._files.source import Source

# Playlists, scripts and the like, with which a file could make ffmpeg open another file or an address.
_UNSAFE_FORMATS = {
    "avisynth",
    "concat",
    "dash",
    "hls",
    "image2",
    "imf",
    "rtp",
    "rtsp",
    "sap",
    "sdp",
    "vapoursynth",
    "vobsub",
}
_USUAL_FORMATS = "mov,matroska,mp3"
_ENCODERS = {"opus": "libopus", "vorbis": "libvorbis", "mp3": "libmp3lame"} | {
    name: name for name in ("aac", "ac3", "alac", "flac", "mp2", "pcm_f32le", "pcm_s16le", "pcm_s24le", "wmav2")
}
_LEAST_BIT_RATE = 96_000  # For each channel. The voice is coded a second time.
_WITH_BIT_RATE = ("aac", "opus")


def open_with_ffmpeg(path: Path, is_usual_format: bool = True) -> Source:
    """The first sound track of `path`."""
    formats = _USUAL_FORMATS if is_usual_format else _safe_formats()
    options = ("-protocol_whitelist", "file", "-format_whitelist", formats, "-i", f"file:{path}")
    with _running("ffprobe", [*options, "-show_streams", "-show_format", "-of", "json"], f"read {path}") as output:
        answer = output.read()
    container = Container.of_probe(path, options, json.loads(answer.decode(errors="replace")))
    if not container.tracks:
        raise UnechoError(f"{path} has no audio track")
    return open_track(container, container.tracks[0])


def open_track(container: Container, track: SoundTrack) -> Source:
    path, layout = container.path, PcmLayout(track.sample_rate_hz, track.channels, "FLOAT")
    name = str(path) if len(container.tracks) == 1 else f"{path} (track {track.number})"
    if not (layout.sample_rate_hz and layout.channels):
        raise UnechoError(f"{name} has no audio track that can be read")
    warnings: dict[str, str] = {}

    def on_complaint(complaint: str) -> None:
        warnings["damage"] = f"{path} ends early or is damaged, so audio may be missing: {complaint} (says ffmpeg)"

    def decode() -> Iterator[np.ndarray]:
        # Silence fills any hole in the timestamps, so that the track stays in step with the picture.
        arguments = [*container.input_options, "-map", f"0:{track.stream}", "-af", "aresample=async=1"]
        with _running("ffmpeg", [*arguments, *_pcm_options(layout), "pipe:1"], f"read {path}", on_complaint) as output:
            yield from read_pcm(output, layout)

    subtype = "PCM_24" if track.bits == 24 else "PCM_16"
    samples = round(container.duration_s * layout.sample_rate_hz) or None
    source = Source(name, layout.sample_rate_hz, layout.channels, subtype, samples, decode)
    return replace(source, origin=path, container=container, track=track, warnings=warnings)


@contextmanager
def ffmpeg_writer(
    scratch: Path, name: str, layout: PcmLayout, replacing: Source | None
) -> Iterator[Callable[[np.ndarray], object]]:
    """Yield a function that encodes blocks into `scratch`. A video gets all else that the file of `replacing` holds."""
    arguments = [*_pcm_options(layout), "-i", "pipe:0", "-xerror"]
    container, track = (replacing.container, replacing.track) if replacing else (None, None)
    if container and track and scratch.suffix.lower() in VIDEO_SUFFIXES and len(container.stream_kinds) > 1:
        arguments = _replacing_track(container, track, layout, scratch.suffix.lower())
        if scratch.suffix.lower() != container.path.suffix.lower():  # Not every container takes every codec.
            name += f" with the streams of a {container.path.suffix} file, which are copied as they are"
    with _running("ffmpeg", [*arguments, "-y", f"file:{scratch}"], f"write {name}", feed=True) as pipe:
        yield lambda block: send(pipe, np.clip(block, -1, 1).astype("<f4").tobytes())


def _replacing_track(container: Container, track: SoundTrack, layout: PcmLayout, suffix: str) -> list[str]:
    """Options that copy every stream, in order, but take one sound track from stdin."""
    options = [*container.input_options, "-itsoffset", f"{track.start_s:.6f}", *_pcm_options(layout), "-i", "pipe:0"]
    # A data stream, such as a time code, is seldom allowed in a copy, and only Matroska has attachments.
    kinds = ("video", "audio", "subtitle", *["attachment"] * (suffix == ".mkv"))
    streams = [stream for stream, kind in enumerate(container.stream_kinds) if kind in kinds]
    for place, stream in enumerate(streams):
        options += ["-map", "1:0" if stream == track.stream else f"0:{stream}"]
        options += [f"-map_metadata:s:{place}", f"0:s:{stream}"]
        if stream != track.stream:
            options += [f"-c:{place}", "copy"]
    place = streams.index(track.stream)
    options += [f"-disposition:{place}", "default" if track.is_default else "0"]
    if track.codec in _ENCODERS:
        options += [f"-c:{place}", _ENCODERS[track.codec]]
    if track.codec in _WITH_BIT_RATE:
        options += [f"-b:{place}", str(max(track.bit_rate // track.channels, _LEAST_BIT_RATE) * layout.channels)]
    return options


@cache
def _safe_formats() -> str:
    with _running("ffprobe", ["-demuxers"], "list the formats") as output:
        listed = output.read().decode(errors="replace")
    names = re.findall(r"^ D {1,3}(\w+)", listed, re.MULTILINE)
    return ",".join(name for name in names if name not in _UNSAFE_FORMATS)


def has_ffmpeg() -> bool:
    return bool(shutil.which("ffmpeg") and shutil.which("ffprobe"))


def _pcm_options(layout: PcmLayout) -> tuple[str, ...]:
    return "-f", "f32le", "-ar", str(layout.sample_rate_hz), "-ac", str(layout.channels)


@contextmanager
def _running(
    program: str,
    arguments: list[str],
    task: str,
    on_complaint: Callable[[str], None] | None = None,
    *,
    feed: bool = False,
) -> Iterator[IO[bytes]]:
    """Yield the program's stdout, or with `feed` its stdin. It never outlives the block, and its failure is raised."""
    if not has_ffmpeg():
        raise UnechoError(f"cannot {task}: this format needs ffmpeg and ffprobe, which are not installed or on PATH")
    stdin, stdout = (subprocess.PIPE, subprocess.DEVNULL) if feed else (subprocess.DEVNULL, subprocess.PIPE)
    with naming_the_folder(None, "a temporary file"):
        log = tempfile.TemporaryFile()  # noqa: SIM115
    with log:  # a pipe would fill up, and stall the program
        process = subprocess.Popen([program, "-v", "error", *arguments], stdin=stdin, stdout=stdout, stderr=log)
        pipe = process.stdin or process.stdout
        assert pipe is not None
        try:
            try:
                with suppress(BrokenPipeError):  # the program has failed, and its log says why
                    yield pipe
            finally:
                with suppress(OSError):  # closing tries again to send what it would not take
                    pipe.close()
            process.wait()
        finally:
            process.kill()
            process.wait()
        log.seek(0)
        lines = [line for line in log.read(2**16).decode(errors="replace").splitlines() if line[:1].strip()]
        # A writer's first complaint is the cause, and a reader's last.
        said = re.sub(r"^\[.*?\] ", "", lines[0] if feed else lines[-1].rpartition(": ")[2]) if lines else ""
        if process.returncode:
            raise UnechoError(f"cannot {task}: {said or 'it failed'} (says {program})")
        if said and on_complaint:
            on_complaint(said)
