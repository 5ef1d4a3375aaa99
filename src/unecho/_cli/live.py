"""`unecho live`: a microphone, as it runs."""

import math
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, cast

import typer
from rich.console import Console
from rich.live import Live
from rich.text import Text

from unecho._cli.console import printable, tell
from unecho._cli.options import BackgroundOption, CombineMicsOption, LinearOption, ModelOption, StrengthOption
from unecho._cli.signals import stop_on_signal
from unecho._errors import UnechoError
from unecho._files.container import Container, SoundTrack
from unecho._files.reading import open_file
from unecho._files.source import Source
from unecho._files.writing import write_file, write_pipe
from unecho._late_reference import late_reference_advice
from unecho._live.devices import find_device
from unecho._live.display import device_lines, status_line
from unecho._live.loop import SILENT_DEVICE_S, Loop, Routing
from unecho._overwriting import check_not_an_input
from unecho._runtime.limits import (
    MAX_CHANNELS,
    MAX_HOLD_MS,
    MAX_SAMPLE_RATE_HZ,
    Background,
    HoldMs,
    check_background,
    check_channels,
    check_sample_rate,
)
from unecho._runtime.samples import Samples
from unecho._runtime.stream.canceller import EchoCanceller

_STATUS_INTERVAL_S = 0.5
# Every dropout moves the echo in time, so the buffers must outlast a busy moment of the machine.
_DEFAULT_BUFFER_MS = 40
_HOLD_MARGIN_MS = 20  # The filter needs the reference a little before its echo.


class _Listener(EchoCanceller):
    """Follows the echo, for the status line, and leaves it in."""

    def capture(self, mic_chunk: Any) -> Any:
        super().capture(mic_chunk)
        return mic_chunk


def live(
    list_devices: Annotated[bool, typer.Option("--list", help="List the sound devices and exit.")] = False,
    play: Annotated[Path | None, typer.Option(metavar="FILE", help="Play this file, and cancel its echo.")] = None,
    loopback: Annotated[
        str | None, typer.Option(metavar="DEVICE", help="Cancel the echo of this input, which carries what is played.")
    ] = None,
    mic: Annotated[str | None, typer.Option(metavar="DEVICE", help="The microphone, if not the default.")] = None,
    speaker: Annotated[str | None, typer.Option(metavar="DEVICE", help="Where to --play, if not the default.")] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="OUT", help="Record the clean mic; - is raw 16-bit PCM on stdout."),
    ] = None,
    forward: Annotated[str | None, typer.Option(metavar="DEVICE", help="Send the clean mic to this output.")] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="Stop after this long.")] = None,
    rate: Annotated[int | None, typer.Option(metavar="HZ", help="Every device's rate; by default the mic's.")] = None,
    channels: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=MAX_CHANNELS, help="The mic's channels; by default 1, or all to combine."),
    ] = None,
    model: ModelOption = "default",
    linear: LinearOption = False,
    strength: StrengthOption = 0.5,
    background: BackgroundOption = "auto",
    combine_mics: CombineMicsOption = False,
    untouched: Annotated[
        bool, typer.Option("--untouched", help="Give the mic as it is, echo and all, to tune a model on.")
    ] = False,
    buffer_ms: Annotated[
        int, typer.Option(metavar="MS", min=10, max=500, help="Each device's buffer; raise it if dropouts climb.")
    ] = _DEFAULT_BUFFER_MS,
    hold_ms: Annotated[
        str | None,
        typer.Option(
            metavar="MS",
            help="Hold the mic back by 0 to 1000 ms, or auto to grow as needed. By default a buffer and 20 ms with"
            " --loopback, else 0.",
        ),
    ] = None,
) -> None:
    """Cancel the echo in a live microphone. A DEVICE is a number from --list, or words of its name."""
    if list_devices:
        _print_devices()
        return
    _check_options(play, loopback, speaker, output, seconds, rate)
    if untouched and combine_mics:
        raise UnechoError("--untouched gives the mics as they are, so it cannot go with --combine-mics")
    check_background(background)
    hold = None if hold_ms is None else _parse_hold(hold_ms)
    source = play and open_file(play)
    if source:
        check_sample_rate(source.sample_rate_hz, f"the sample rate of {source.name}")
        check_channels(source.channels, source.name)
    mic_device = find_device(mic, "input")
    channels = channels or (min(mic_device.input_channels, MAX_CHANNELS) if combine_mics else 1)
    routing = Routing(
        mic=mic_device,
        mic_channels=channels,
        output_channels=1 if combine_mics else channels,
        sample_rate_hz=rate or min(mic_device.sample_rate_hz, MAX_SAMPLE_RATE_HZ),
        buffer_s=buffer_ms / 1000,
        play=(source, find_device(speaker, "output")) if source else None,
        loopback=None if loopback is None else find_device(loopback, "input"),
        forward=None if forward is None else find_device(forward, "output"),
    )
    if routing.loopback == routing.mic:
        raise UnechoError(f"{mic_device.name} is both the mic and the loopback, which would cancel the voice too")
    # A loopback delivers audio after it was played, up to a buffer after the mic has its echo.
    usual_hold_ms = buffer_ms + _HOLD_MARGIN_MS if routing.loopback else 0
    hold = usual_hold_ms if hold is None else hold
    canceller = (_Listener if untouched else EchoCanceller)(
        routing.sample_rate_hz,
        model,
        not linear,
        strength=strength,
        background=cast(Background, background),
        hold_ms=hold,
        combine_mics=combine_mics,
    )
    canceller._start_hold(usual_hold_ms)
    _run(routing, canceller, hold, output, seconds)


def _parse_hold(text: str) -> HoldMs:
    if text.strip().lower() == "auto":
        return "auto"
    with suppress(ValueError):
        if 0 <= int(text) <= MAX_HOLD_MS:
            return int(text)
    raise typer.BadParameter(f"{text!r} is not from 0 to {MAX_HOLD_MS}, or auto.", param_hint="'--hold-ms'")


def _print_devices() -> None:
    lines = device_lines()
    if not lines:
        raise UnechoError("there are no sound devices")
    # A device's name can hold letters that a pipe's encoding lacks, as it does on Windows.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(map(printable, lines)).encode(encoding, "backslashreplace").decode(encoding))


def _check_options(
    play: Path | None,
    loopback: str | None,
    speaker: str | None,
    output: str | None,
    seconds: float | None,
    rate_hz: int | None,
) -> None:
    if (play is None) == (loopback is None):
        raise UnechoError("give one reference: either --play FILE or --loopback DEVICE")
    if speaker is not None and play is None:
        raise UnechoError("--speaker is where --play plays; to send the clean mic to a device, use --forward")
    if seconds is not None and not 0 < seconds < math.inf:
        raise UnechoError(f"--seconds must be a positive number, not {seconds}")
    if rate_hz is not None:
        check_sample_rate(rate_hz, "--rate")
    if output == "-" and sys.stdout.isatty():
        raise UnechoError("stdout is a terminal: pipe the audio into a program, or give -o a file")
    if output and output != "-":
        check_not_an_input(output, [play])


def _run(
    routing: Routing, canceller: EchoCanceller, hold_ms: HoldMs, output: str | None, seconds: float | None
) -> None:
    rate_hz = routing.sample_rate_hz
    limit = sys.maxsize if seconds is None else round(min(seconds * rate_hz, sys.maxsize))
    loop = Loop(routing, canceller)
    samples = 0

    def blocks() -> Generator[Samples, None, None]:
        nonlocal samples
        status_due, warned = 0, False
        with _status_display() as show, loop.running():
            for block in loop.clean_blocks(stop.is_set):
                yield block[: limit - samples]
                samples = min(limit, samples + len(block))
                if samples == limit:
                    break
                if samples >= status_due:
                    stats = canceller.stats
                    if not warned and (advice := late_reference_advice(canceller, rate_hz, hold_ms, "--hold-ms ")):
                        tell(f"warning: {advice}")
                        warned = True
                    show(status_line(samples / rate_hz, stats, loop.dropouts))
                    status_due += round(_STATUS_INTERVAL_S * rate_hz)

    with stop_on_signal(lambda: None) as stop, closing(blocks()) as recording:
        track = SoundTrack(rate_hz, routing.output_channels)
        sound = replace(Source.of(track, lambda: recording, Container("the recording", None, ())), is_pipe=True)
        if output is None:
            deque(recording, maxlen=0)
        elif output == "-":
            write_pipe(sys.stdout.buffer, sound)
        else:
            write_file(Path(output), sound)
    tell(status_line(samples / rate_hz, canceller.stats, loop.dropouts))
    for warning in routing.play[0].warnings if routing.play else ():
        tell(f"warning: {warning}")
    if output not in (None, "-"):
        tell(f"wrote {output} ({samples / rate_hz:.1f} s at {rate_hz} Hz)")
    if loop.mic_lost:
        raise UnechoError(f"the mic {routing.mic.name} delivered no audio for {SILENT_DEVICE_S:.0f} s")


@contextmanager
def _status_display() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows the status: in place on a terminal, and line by line in a log."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield tell
        return
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as display:
        yield lambda line: display.update(Text(line), refresh=True)
