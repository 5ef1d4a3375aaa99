"""`unecho cancel`: one recording, from files or pipes."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, cast

import typer

from unecho._cli.console import progress_bar, tell
from unecho._cli.options import BackgroundOption, LinearOption, ModelOption, StrengthOption
from unecho._errors import UnechoError
from unecho._files.cleaning import clean
from unecho._files.pcm import PcmLayout
from unecho._files.reading import is_named_pipe, open_file, open_pipe
from unecho._files.source import Source, split_channels
from unecho._files.wording import describe_alignment, usual_delay_ms
from unecho._runtime.limits import MAX_CHANNELS, Background, check_sample_rate
from unecho._runtime.recording.offline import Settings

_STANDARD_STREAM = "-"


def cancel(
    mic: Annotated[str, typer.Argument(metavar="MIC", help="What the microphone heard; - is stdin.")],
    output: Annotated[
        str,
        typer.Option(
            "--output", "-o", metavar="OUT", help="The extension picks the format; - is raw 16-bit PCM on stdout."
        ),
    ],
    ref: Annotated[
        str | None,
        typer.Argument(metavar="REF", help="What the loudspeaker played. Leave it out if it is a channel of MIC."),
    ] = None,
    model: ModelOption = "default",
    linear: LinearOption = False,
    strength: StrengthOption = 0.5,
    background: BackgroundOption = "auto",
    ref_channel: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N", help="Without REF: the reference's channel, from 1; by default the last. Repeat for stereo."
        ),
    ] = None,
    rate: Annotated[int | None, typer.Option(metavar="HZ", help="The sample rate of raw 16-bit PCM input.")] = None,
    channels: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=2 * MAX_CHANNELS, help="The channels of raw input; by default 1, or 2 without REF."
        ),
    ] = None,
) -> None:
    """Remove the echo of REF from the recording MIC.

    Files may start at any times, and have gaps. From a pipe, the echo must come 0 to 1 s after its reference.
    """
    if mic == ref == _STANDARD_STREAM:
        raise UnechoError("stdin can be only one input: send mic and reference as its channels, and leave out REF")
    if ref is not None and ref_channel:
        raise UnechoError("--ref-channel is for one input that holds both mic and reference: leave out REF")
    if output == _STANDARD_STREAM and sys.stdout.isatty():
        raise UnechoError("stdout is a terminal: pipe the audio into a program, or give -o a file")
    settings = Settings(model, not linear, strength, cast(Background, background))
    settings.check()
    raw_layout = None
    if rate is not None:
        check_sample_rate(rate, "--rate")
        raw_layout = PcmLayout(rate, channels or (2 if ref is None else 1))

    with ExitStack() as stack:
        mic_source = _open(mic, raw_layout, stack)
        if ref is None:
            mic_source, ref_source = split_channels(mic_source, ref_channel or [])
        else:
            ref_source = _open(ref, raw_layout, stack)
        destination = sys.stdout.buffer if output == _STANDARD_STREAM else Path(output)
        with progress_bar("Cancelling", mic_source.expected_samples) as advance:
            report = clean(mic_source, ref_source, destination, settings, advance)

    for line in describe_alignment(report.findings):
        tell(line)
    for warning in report.warnings:
        tell(f"warning: {warning}")
    if output != _STANDARD_STREAM:
        delay_ms = usual_delay_ms(report.findings)
        delay = "" if delay_ms is None else f", echo delay {delay_ms} ms"
        tell(f"wrote {output} ({report.duration_s:.1f} s{delay})")


def _open(name: str, raw_layout: PcmLayout | None, stack: ExitStack) -> Source:
    if name == _STANDARD_STREAM:
        if sys.stdin.isatty():
            raise UnechoError("stdin is a terminal: pipe audio into it, or name a file")
        return open_pipe(sys.stdin.buffer, "stdin", raw_layout)
    if is_named_pipe(name):
        return open_pipe(stack.enter_context(Path(name).open("rb")), name, raw_layout)
    return open_file(Path(name), raw_layout)
