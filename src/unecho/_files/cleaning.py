"""Cancelling the echo from two sources into a file or a pipe."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from unecho._errors import UnechoError
from unecho._files.checks import Witness, find_warnings
from unecho._files.pcm import PcmLayout
from unecho._files.piping import PipeCanceller
from unecho._files.source import Source
from unecho._files.writing import Write, file_writer, pipe_writer
from unecho._runtime.limits import check_channels, check_sample_rate, check_strength
from unecho._runtime.models.model_file import load_model
from unecho._runtime.recording.offline import RecordingCanceller


@dataclass(frozen=True)
class Settings:
    model: str
    suppress: bool
    strength: float

    def check(self) -> None:
        """Raise now what would otherwise be raised for every recording."""
        check_strength(self.strength)
        load_model(self.model)


@dataclass(frozen=True)
class Report:
    """How one recording went."""

    duration_s: float
    delay_ms: float | None
    warnings: tuple[str, ...]


def clean(
    mic: Source,
    ref: Source,
    output: Path | IO[bytes],
    settings: Settings,
    on_progress: Callable[[int], None] = lambda samples: None,
) -> Report:
    """Write `mic` without the echo of `ref`: sample-aligned, at the mic's length, in bounded memory."""
    for source in (mic, ref):
        check_sample_rate(source.sample_rate_hz, f"the sample rate of {source.name}")
        check_channels(source.channels, source.name)
        if isinstance(output, Path) and _is_same_file(source, output):
            raise UnechoError(f"the output {output} is also an input, and unecho never overwrites one")
    mic_witness, ref_witness = Witness(mic), Witness(ref)
    samples = 0
    with _writer(output, mic) as write:  # first, so that a bad output is refused before a long look ahead
        canceller = _canceller(mic_witness.source, ref_witness.source, settings)
        for block in canceller.blocks():
            write(block)
            samples += len(block)
            on_progress(len(block))
    delay_ms = canceller.stats.delay_ms  # at the end, since the echo may start later than the look ahead reaches
    return Report(samples / mic.sample_rate_hz, delay_ms, find_warnings(mic_witness, ref_witness, delay_ms))


def _is_same_file(source: Source, path: Path) -> bool:
    return source.file_status is not None and path.exists() and os.path.samestat(source.file_status, path.stat())


def _writer(output: Path | IO[bytes], mic: Source) -> AbstractContextManager[Write]:
    if isinstance(output, Path):
        return file_writer(output, PcmLayout(mic.sample_rate_hz, mic.channels, mic.subtype), mic.expected_samples)
    return nullcontext(pipe_writer(output))


def _canceller(mic: Source, ref: Source, settings: Settings) -> PipeCanceller | RecordingCanceller:
    options = settings.model, settings.suppress, settings.strength
    if mic.is_pipe or ref.is_pipe:
        return PipeCanceller(mic, ref, *options)
    return RecordingCanceller(mic.blocks, ref.blocks, mic.sample_rate_hz, ref.sample_rate_hz, *options)
