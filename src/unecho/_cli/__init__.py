"""The `unecho` command. Each subcommand is one function, in a module of its name."""

import io
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from unecho._cli.batch import batch
from unecho._cli.cancel import cancel
from unecho._cli.console import describe_error, tell
from unecho._cli.demo import demo
from unecho._cli.evaluate import evaluate
from unecho._cli.inspect import inspect
from unecho._cli.live import live
from unecho._cli.models import models
from unecho._cli.simulate import simulate
from unecho._cli.study import study
from unecho._cli.train import train
from unecho._errors import UnechoError

EXIT_INTERRUPTED = 128 + signal.SIGINT  # as shells report it


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Let `kill` unwind the stack as Ctrl-C does, so that unfinished outputs are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    number = getattr(signal, "SIGBREAK", signal.SIGTERM)  # Windows has no SIGTERM to catch, but Ctrl-Break
    previous = signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


class _PlainErrors(TyperGroup):
    """Ends every expected failure of every command in one line and a non-zero exit."""

    def invoke(self, ctx: Any) -> Any:
        try:
            with _termination_as_interrupt():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # the reader left, as `head` does: Typer exits quietly
        except (UnechoError, OSError) as error:
            tell(f"error: {describe_error(error)}")
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            tell("interrupted")
            raise typer.Exit(EXIT_INTERRUPTED) from None


app = typer.Typer(
    cls=_PlainErrors, no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)


def _print_version(wanted: bool) -> None:
    if wanted:
        try:
            print(f"unecho {metadata.version('unecho')}")
        except metadata.PackageNotFoundError:
            print("unecho (run from source, not installed)")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Remove a loudspeaker's echo from a microphone's signal, and keep the person's voice."""


# In the order of the help text.
app.command()(demo)
app.command()(cancel)
app.command()(batch)
app.command()(live)
app.command()(models)
app.command()(inspect)
app.command()(simulate)
app.command()(train)
app.command()(evaluate)
app.command()(study)


def main(args: Sequence[str] | None = None) -> int:
    """Run the command line, by default that of this process, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Redirected on Windows, it has a code page that lacks most letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Typer would treat arguments as patterns on Windows, and take "call[1].wav" for "call1.wav".
        app(args, prog_name="unecho", windows_expand_args=False)
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0
