"""`unecho cancel`: one recording, from files or pipes."""

import sys
from pathlib import Path
from typing import Annotated, cast

import typer

from unecho._cli import options
from unecho._cli.console import progress_bar, tell
from unecho._cli.inputs import STANDARD_STREAM, opened_inputs
from unecho._cli.signals import end_pipes_on_signal
from unecho._errors import UnechoError
from unecho._files.cleaning import clean
from unecho._files.inputs import Selection
from unecho._runtime.limits import Background
from unecho._runtime.report.wording import describe_alignment, describe_result
from unecho._runtime.settings import Settings


def cancel(
    mic: Annotated[str, typer.Argument(metavar="MIC", help="What the microphone heard, or a video; - is stdin.")],
    output: Annotated[
        str,
        typer.Option(
            "--output", "-o", metavar="OUT", help="The extension picks the format; - is raw 16-bit PCM on stdout."
        ),
    ],
    ref: options.RefArgument = None,
    model: options.ModelOption = "default",
    linear: options.LinearOption = False,
    strength: options.StrengthOption = 0.5,
    background: options.BackgroundOption = "auto",
    assume_echo: options.AssumeEchoOption = False,
    combine_mics: options.CombineMicsOption = False,
    mic_track: options.MicTrackOption = None,
    ref_track: options.RefTrackOption = None,
    ref_channel: options.RefChannelOption = None,
    rate: options.RateOption = None,
    channels: options.ChannelsOption = None,
) -> None:
    """Remove the echo of REF from the recording MIC.

    Files may start at any times, and have gaps. Of a video, it finds the mic's sound track and the desktop's, and a
    video output keeps the rest. From a pipe, the echo must come 0 to 3 s after its reference.
    """
    if output == STANDARD_STREAM and sys.stdout.isatty():
        raise UnechoError("stdout is a terminal: pipe the audio into a program, or give -o a file")
    settings = Settings(model, not linear, strength, cast(Background, background), assume_echo, combine_mics)
    settings.check()
    with opened_inputs(mic, ref, Selection(mic_track, ref_track, tuple(ref_channel or ())), rate, channels) as inputs:
        for note in inputs.notes:
            tell(note)
        destination = sys.stdout.buffer if output == STANDARD_STREAM else Path(output)
        with (
            end_pipes_on_signal(inputs) as stop,
            progress_bar("Cancelling", None if inputs.mic.is_pipe else inputs.mic.expected_samples) as advance,
        ):
            cleaned = clean(inputs, destination, settings, advance)

    report = cleaned.report
    for line in (*cleaned.notes, *describe_alignment(report.findings)):
        tell(line)
    for warning in report.warnings:
        tell(f"warning: {warning}")
    if output != STANDARD_STREAM:
        tell(f"wrote {output} ({describe_result(report.duration_s, report.findings, report.echo_quieter_db)})")
    if stop.is_set():
        raise KeyboardInterrupt
