"""Cancelling the echo from two sources into a file or a pipe."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import tee
from pathlib import Path
from typing import IO

import numpy as np

from unecho._errors import UnsuitableInput
from unecho._files.formats import VIDEO_SUFFIXES
from unecho._files.inputs import Inputs
from unecho._files.reading import on_one_clock, open_track, start_s
from unecho._files.source import Source
from unecho._files.writing import check_destination, write_file, write_pipe
from unecho._overwriting import check_not_an_input
from unecho._runtime.feed import Feed
from unecho._runtime.multitrack.mixes import find_mixes, without_echo
from unecho._runtime.pipe.canceller import PipeCanceller
from unecho._runtime.recording.offline import RecordingCanceller
from unecho._runtime.report.summary import Report, describe_no_loudspeaker, describe_one_signal, make_report
from unecho._runtime.settings import Settings


@dataclass(frozen=True)
class Cleaned:
    report: Report
    notes: tuple[str, ...]  # what else of the input was changed


def clean(
    inputs: Inputs,
    output: Path | IO[bytes],
    settings: Settings,
    on_progress: Callable[[int], None] = lambda samples: None,
) -> Cleaned:
    """Write the mic without the reference's echo: sample-aligned, at the mic's length, in bounded memory."""
    mic, notes = inputs.mic, []
    if isinstance(output, Path):  # first, so that a bad output is refused before a long look ahead
        check_not_an_input(output, (mic.origin, inputs.ref.origin))
        check_destination(output)
    canceller, cleaned = _canceller(inputs, settings), replace(mic, channels=settings.output_channels(mic.channels))

    def blocks() -> Iterator[np.ndarray]:
        for block in filter(len, canceller.blocks()):
            yield block
            on_progress(len(block))

    if isinstance(output, Path):
        mixes = _mixes(mic, inputs.ref) if output.suffix.lower() in VIDEO_SUFFIXES and not inputs.is_pipe else []
        copies = list(tee(blocks(), 1 + len(mixes)))
        others = [_cleaned_mix(mix, gains, mic, copies.pop()) for mix, gains in mixes]
        notes = [f"{mix.track.label} is a mix that holds the mic, and lost its echo too" for mix in others]
        notes += write_file(output, replace(cleaned, decode=copies.pop), others)
    else:
        write_pipe(output, replace(cleaned, decode=blocks))
    return Cleaned(report_on(inputs, canceller), tuple(notes))


def _mixes(mic: Source, ref: Source) -> list[tuple[Source, np.ndarray]]:
    """The other tracks that hold the mic, each with its gains."""
    parts = [mic, ref] if ref.container is mic.container else [mic]
    others = [open_track(mic.container, t) for t in mic.container.tracks if all(t != part.track for part in parts)]
    found = find_mixes(*(on_one_clock(each, start_s(mic)) for each in (parts, others))) if others else {}
    return [(others[index], gains) for index, gains in found.items()]


def _cleaned_mix(mix: Source, gains: np.ndarray, mic: Source, cleaned: Iterator[np.ndarray]) -> Source:
    heard = Feed(mic.as_recording(), mic.sample_rate_hz)
    removed = replace(mic.as_recording(), read=lambda: (heard.take(len(block)) - block for block in cleaned))
    return replace(mix, decode=lambda: without_echo(mix.as_recording(), gains, removed, start_s(mic) - start_s(mix)))


def report_on(inputs: Inputs, canceller: PipeCanceller | RecordingCanceller) -> Report:
    if isinstance(canceller, PipeCanceller):
        mic, ref = canceller.excerpts
    else:
        mic, ref = inputs.mic.as_recording(), inputs.ref.as_recording()
    report = make_report(canceller.findings, canceller.meter, mic, ref, inputs.names, inputs.is_pipe)
    return replace(report, warnings=(*sorted(inputs.mic.warnings | inputs.ref.warnings), *report.warnings))


def _canceller(inputs: Inputs, settings: Settings) -> PipeCanceller | RecordingCanceller:
    mic, ref = inputs.mic.as_recording(), inputs.ref.as_recording()
    if inputs.is_pipe:
        return PipeCanceller(mic, ref, settings)
    canceller = RecordingCanceller(mic, ref, settings)
    if (kept := canceller.findings.kept) and kept.route == "same":
        raise UnsuitableInput(f"{describe_one_signal(inputs.names)}: give what the loudspeaker played as REF")
    if inputs.is_guessed and not (settings.assume_echo or canceller.findings.has_loudspeaker):
        raise UnsuitableInput(describe_no_loudspeaker(canceller.findings, inputs.names))
    return canceller
