"""What commands say beside their results. It all goes to stderr, because stdout may carry audio."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from unecho._errors import UnechoError
from unecho._printable import printable


def tell(message: str) -> None:
    """Print one line as it is, with no markup and no wrapping."""
    print(printable(message), file=sys.stderr, flush=True)


def describe_error(error: BaseException) -> str:
    """The cause of `error` in a user's words."""
    if isinstance(error, OSError) and error.strerror:
        named = isinstance(error.filename, str | bytes | os.PathLike)
        return f"{os.fsdecode(error.filename)}: {error.strerror}" if named else error.strerror
    if isinstance(error, UnechoError | OSError):
        return str(error)
    return f"{type(error).__name__}: {error}"


@contextmanager
def progress_bar(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar by some amount of `total`. Only a terminal shows the bar."""
    console = Console(stderr=True, soft_wrap=True)
    if not console.is_terminal:
        yield lambda amount: None
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(printable(label), total=total)
        yield lambda amount: progress.advance(task, amount)
