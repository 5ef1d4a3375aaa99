"""Cancelling the echo from two sources into a file or a pipe."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from unecho._files.checks import Witness, find_warnings
from unecho._files.overwriting import check_not_an_input
from unecho._files.pcm import PcmLayout
from unecho._files.piping import PipeCanceller
from unecho._files.source import Source
from unecho._files.writing import Write, file_writer, pipe_writer
from unecho._runtime.limits import check_channels, check_sample_rate
from unecho._runtime.recording.findings import Findings
from unecho._runtime.recording.offline import RecordingCanceller, Settings


@dataclass(frozen=True)
class Report:
    """How one recording went."""

    duration_s: float
    findings: Findings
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
    if isinstance(output, Path):
        check_not_an_input(output, (mic.origin, ref.origin))
    mic_witness, ref_witness = Witness(mic), Witness(ref)
    samples = 0
    with _writer(output, mic) as write:  # first, so that a bad output is refused before a long look ahead
        canceller = _canceller(mic_witness.source, ref_witness.source, settings)
        for block in canceller.blocks():
            write(block)
            samples += len(block)
            on_progress(len(block))
    findings = canceller.findings
    return Report(samples / mic.sample_rate_hz, findings, find_warnings(mic_witness, ref_witness, findings))


def _writer(output: Path | IO[bytes], mic: Source) -> AbstractContextManager[Write]:
    if isinstance(output, Path):
        return file_writer(output, PcmLayout(mic.sample_rate_hz, mic.channels, mic.subtype), mic.expected_samples)
    return nullcontext(pipe_writer(output))


def _canceller(mic: Source, ref: Source, settings: Settings) -> PipeCanceller | RecordingCanceller:
    if mic.is_pipe or ref.is_pipe:
        return PipeCanceller(mic, ref, settings)
    return RecordingCanceller(mic.as_recording(), ref.as_recording(), settings)
