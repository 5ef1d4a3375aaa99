"""The commands, their help, and how they end in an error."""

from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

from unecho._cli import EXIT_INTERRUPTED
from unecho._cli.batch import batch
from unecho._cli.cancel import cancel
from unecho._cli.console import describe_error, tell
from unecho._cli.demo import demo
from unecho._cli.evaluate import evaluate
from unecho._cli.inspect import inspect
from unecho._cli.live import live
from unecho._cli.models import models
from unecho._cli.signals import interrupt, stop_on_signal
from unecho._cli.simulate import simulate
from unecho._cli.study import study
from unecho._cli.train import train
from unecho._errors import UnechoError


class _PlainErrors(TyperGroup):
    """Ends every expected failure of every command in one line and a non-zero exit."""

    def invoke(self, ctx: Any) -> Any:
        try:
            with stop_on_signal(interrupt):  # The stack unwinds, so that unfinished outputs are removed.
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # the reader left, as `head` does: Typer exits quietly
        except (UnechoError, OSError) as error:
            tell(f"error: {describe_error(error)}")
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            tell("interrupted")
            raise typer.Exit(EXIT_INTERRUPTED) from None


class _PlainHelp(TyperCommand):
    """Shows an argument as `MIC` or `[REF]`, where Typer would add braces and a Python type."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        names = [each.metavar if each.required else f"[{each.metavar}]" for each in self._arguments()]
        return ["[OPTIONS]", *map(str, names)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = [(str(each.metavar), each.help or "") for each in self._arguments()]
        options = [each.get_help_record(ctx) for each in self.get_params(ctx) if not isinstance(each, TyperArgument)]
        for heading, rows in (("Arguments", arguments), ("Options", list(filter(None, options)))):
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)

    def _arguments(self) -> list[TyperArgument]:
        return [each for each in self.params if isinstance(each, TyperArgument)]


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
for command in (demo, cancel, batch, live, models, inspect, simulate, train, evaluate, study):
    app.command(cls=_PlainHelp)(command)
