"""Cancelling the echo from two sources into a file or a pipe."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import IO

from unecho._errors import UnsuitableInput
from unecho._files.inputs import Inputs
from unecho._files.overwriting import check_not_an_input
from unecho._files.pcm import PcmLayout
from unecho._files.piping import PipeCanceller
from unecho._files.source import Source
from unecho._files.writing import Write, file_writer, pipe_writer
from unecho._runtime.recording.offline import RecordingCanceller, Settings
from unecho._runtime.report.summary import Report, describe_one_signal, make_report


def clean(
    inputs: Inputs,
    output: Path | IO[bytes],
    settings: Settings,
    on_progress: Callable[[int], None] = lambda samples: None,
) -> Report:
    """Write the mic without the reference's echo: sample-aligned, at the mic's length, in bounded memory."""
    if isinstance(output, Path):
        check_not_an_input(output, (inputs.mic.origin, inputs.ref.origin))
    with _writer(output, inputs.mic) as write:  # first, so that a bad output is refused before a long look ahead
        canceller = _canceller(inputs, settings)
        for block in filter(len, canceller.blocks()):
            write(block)
            on_progress(len(block))
    return report_on(inputs, canceller)


def report_on(inputs: Inputs, canceller: PipeCanceller | RecordingCanceller) -> Report:
    if isinstance(canceller, PipeCanceller):
        mic, ref = canceller.excerpts
    else:
        mic, ref = inputs.mic.as_recording(), inputs.ref.as_recording()
    report = make_report(canceller.findings, canceller.meter, mic, ref, inputs.names, inputs.is_pipe)
    damage = dict.fromkeys(warning for source in (inputs.mic, inputs.ref) for warning in source.warnings.values())
    return replace(report, warnings=(*damage, *report.warnings))


def _writer(output: Path | IO[bytes], mic: Source) -> AbstractContextManager[Write]:
    if isinstance(output, Path):
        layout = PcmLayout(mic.sample_rate_hz, mic.channels, mic.subtype)
        return file_writer(output, layout, mic.expected_samples, replacing=mic)
    return nullcontext(pipe_writer(output))


def _canceller(inputs: Inputs, settings: Settings) -> PipeCanceller | RecordingCanceller:
    if inputs.is_pipe:
        return PipeCanceller(inputs.mic, inputs.ref, settings)
    canceller = RecordingCanceller(inputs.mic.as_recording(), inputs.ref.as_recording(), settings)
    if (kept := canceller.findings.kept) and kept.route == "same":
        raise UnsuitableInput(f"{describe_one_signal(inputs.names)}: give what the loudspeaker played as REF")
    return canceller
