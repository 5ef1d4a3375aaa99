"""The one error that unecho raises for input it cannot use."""

import importlib.util
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path


class UnechoError(ValueError):
    """Bad audio, settings or files. The message is one line and names the cause."""


class UnsuitableInput(UnechoError):
    """Audio that holds no mic and reference. In a folder it is skipped, where other errors are failures."""


def require_extra(extra: str, *modules: str) -> None:
    """Raise with the install command unless every one of `modules` can be imported."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise UnechoError(
                f"this needs {module}, from the '{extra}' extra: in unecho's clone, pip install '.[{extra}]'"
            )


@contextmanager
def naming_the_folder(folder: Path | None, what: str) -> Iterator[None]:
    """A disk's error in this block names `folder`, by default the temporary one: that is what is full or read-only."""
    try:
        yield
    except OSError as error:
        if isinstance(error, BrokenPipeError) or not error.strerror or " (writing " in error.strerror:
            raise
        advice = "" if folder else "; set TMPDIR to another folder"
        name = os.path.abspath(folder or tempfile.gettempdir())
        raise OSError(error.errno, f"{error.strerror} (writing {what}{advice})", name) from error


@contextmanager
def postponed_failure() -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Yield a context manager in which an error or Ctrl-C ends only its own block. The first is raised at the end."""
    failures: list[BaseException] = []

    @contextmanager
    def postponing() -> Iterator[None]:
        try:
            yield
        except (Exception, KeyboardInterrupt) as failure:
            failures.append(failure)

    with postponing():
        yield postponing
    if failures:
        raise failures[0]
