"""The formats that libsndfile lacks, through the ffmpeg program."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from unecho._errors import UnechoError
from unecho._files.pcm import PcmLayout, read_pcm, send
from unecho._files.source import Source

# Without playlists among the formats, a file cannot make ffmpeg open another file or an address.
_INPUT_OPTIONS = ("-protocol_whitelist", "file", "-format_whitelist", "mov,matroska,mp3")


def open_with_ffmpeg(path: Path) -> Source:
    """The first audio track of `path`."""
    source = (*_INPUT_OPTIONS, "-i", f"file:{path}")
    entries = "stream=sample_rate,channels,bits_per_raw_sample:format=duration"
    query = [*source, "-select_streams", "a:0", "-show_entries", entries, "-of", "json"]
    with _running("ffprobe", query, f"read {path}") as output:
        answer = output.read()
    found = json.loads(answer)
    track = (found.get("streams") or [{}])[0]
    layout = PcmLayout(int(track.get("sample_rate", 0)), int(track.get("channels", 0)), "FLOAT")
    if not (layout.sample_rate_hz and layout.channels):
        raise UnechoError(f"{path} has no audio track")
    duration_s = float(found.get("format", {}).get("duration", 0))

    def decode() -> Iterator[np.ndarray]:
        with _running("ffmpeg", [*source, "-map", "0:a:0", *_pcm_options(layout), "pipe:1"], f"read {path}") as output:
            yield from read_pcm(output, layout)

    subtype = "PCM_24" if track.get("bits_per_raw_sample") == "24" else "PCM_16"
    samples = round(duration_s * layout.sample_rate_hz) or None
    return Source(str(path), layout.sample_rate_hz, layout.channels, subtype, samples, decode)


@contextmanager
def ffmpeg_writer(scratch: Path, name: str, layout: PcmLayout) -> Iterator[Callable[[np.ndarray], object]]:
    """Yield a function that encodes blocks into `scratch`, with ffmpeg's choice of codec for its extension."""
    arguments = [*_pcm_options(layout), "-i", "pipe:0", "-xerror", "-y", f"file:{scratch}"]
    with _running("ffmpeg", arguments, f"write {name}", feed=True) as pipe:
        yield lambda block: send(pipe, np.clip(block, -1, 1).astype("<f4").tobytes())


def has_ffmpeg() -> bool:
    return bool(shutil.which("ffmpeg") and shutil.which("ffprobe"))


def _pcm_options(layout: PcmLayout) -> tuple[str, ...]:
    return "-f", "f32le", "-ar", str(layout.sample_rate_hz), "-ac", str(layout.channels)


@contextmanager
def _running(program: str, arguments: list[str], task: str, *, feed: bool = False) -> Iterator[IO[bytes]]:
    """Yield the program's stdout, or with `feed` its stdin. It never outlives the block, and its failure is raised."""
    if not has_ffmpeg():
        raise UnechoError(f"cannot {task}: this format needs ffmpeg and ffprobe, which are not installed or on PATH")
    stdin, stdout = (subprocess.PIPE, subprocess.DEVNULL) if feed else (subprocess.DEVNULL, subprocess.PIPE)
    with tempfile.TemporaryFile() as log:  # a pipe would fill up, and stall the program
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
        if process.returncode:
            log.seek(0)
            last_line = log.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise UnechoError(f"cannot {task}: {last_line.rpartition(': ')[2] or 'it failed'} (says {program})")
