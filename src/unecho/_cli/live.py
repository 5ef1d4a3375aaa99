"""`unecho live`: a microphone, as it runs."""

import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.live import Live
from rich.text import Text

from unecho._cli.console import printable, tell
from unecho._cli.options import LinearOption, ModelOption, StrengthOption
from unecho._errors import UnechoError
from unecho._files.pcm import PcmLayout
from unecho._files.reading import open_file
from unecho._files.writing import Write, file_writer, pipe_writer
from unecho._live.devices import find_device
from unecho._live.display import device_lines, status_line
from unecho._live.loop import SILENT_DEVICE_S, Loop, Routing
from unecho._runtime.limits import MAX_CHANNELS, MAX_SAMPLE_RATE_HZ, check_channels, check_sample_rate
from unecho._runtime.stream.canceller import EchoCanceller

_STATUS_INTERVAL_S = 0.5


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
    channels: Annotated[int, typer.Option(metavar="N", min=1, max=MAX_CHANNELS, help="The mic's channels.")] = 1,
    model: ModelOption = "default",
    linear: LinearOption = False,
    strength: StrengthOption = 0.5,
) -> None:
    """Cancel the echo in a live microphone. A DEVICE is a number from --list, or words of its name."""
    if list_devices:
        _print_devices()
        return
    _check_options(play, loopback, speaker, output, seconds, rate)
    source = play and open_file(play)
    if source:
        check_sample_rate(source.sample_rate_hz, f"the sample rate of {source.name}")
        check_channels(source.channels, source.name)
    mic_device = find_device(mic, "input")
    routing = Routing(
        mic=mic_device,
        mic_channels=channels,
        sample_rate_hz=rate or min(mic_device.sample_rate_hz, MAX_SAMPLE_RATE_HZ),
        play=(source, find_device(speaker, "output")) if source else None,
        loopback=None if loopback is None else find_device(loopback, "input"),
        forward=None if forward is None else find_device(forward, "output"),
    )
    if routing.loopback == routing.mic:
        raise UnechoError(f"{mic_device.name} is both the mic and the loopback, which would cancel the voice too")
    canceller = EchoCanceller(routing.sample_rate_hz, model, not linear, strength=strength)
    _run(routing, canceller, output, seconds)


def _print_devices() -> None:
    lines = device_lines()
    if not lines:
        raise UnechoError("there are no sound devices")
    print("\n".join(map(printable, lines)))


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
    if play and output and os.path.exists(output) and play.samefile(output):
        raise UnechoError(f"the output {output} is also the file to play, and unecho never overwrites an input")


def _run(routing: Routing, canceller: EchoCanceller, output: str | None, seconds: float | None) -> None:
    rate_hz = routing.sample_rate_hz
    limit = sys.maxsize if seconds is None else round(min(seconds * rate_hz, sys.maxsize))
    loop = Loop(routing, canceller)
    samples = status_due = 0
    with ExitStack() as stack:
        stop = stack.enter_context(_stop_on_signal())
        write = stack.enter_context(_recorder(output, PcmLayout(rate_hz, routing.mic_channels, "PCM_16")))
        show = stack.enter_context(_status_display())
        stack.enter_context(loop.running())
        for block in loop.clean_blocks(stop.is_set):
            write(block[: limit - samples])
            samples = min(limit, samples + len(block))
            if samples == limit:
                break
            if samples >= status_due:
                show(status_line(samples / rate_hz, canceller.stats, loop.dropouts))
                status_due += round(_STATUS_INTERVAL_S * rate_hz)
    tell(status_line(samples / rate_hz, canceller.stats, loop.dropouts))
    if output not in (None, "-"):
        tell(f"wrote {output} ({samples / rate_hz:.1f} s at {rate_hz} Hz)")
    if loop.mic_lost:  # Raised only now, so that what was recorded is kept.
        raise UnechoError(f"the mic {routing.mic.name} delivered no audio for {SILENT_DEVICE_S:.0f} s")


def _recorder(output: str | None, layout: PcmLayout) -> AbstractContextManager[Write]:
    if output is None:
        return nullcontext(lambda block: None)
    return nullcontext(pipe_writer(sys.stdout.buffer)) if output == "-" else file_writer(Path(output), layout)


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """Make Ctrl-C and `kill` the normal end of a recording, which is kept. A second one abandons it."""
    stop = threading.Event()

    def request_stop(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, request_stop))
        yield stop


@contextmanager
def _status_display() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows the status: in place on a terminal, and line by line in a log."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield tell
        return
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as display:
        yield lambda line: display.update(Text(line), refresh=True)
