"""The rule that an output is never one of the inputs."""

import os
from collections.abc import Iterable
from pathlib import Path

from unecho._errors import UnechoError


def check_not_an_input(output: Path | str, inputs: Iterable[os.PathLike | str | int | None]) -> None:
    """Raise if `output` is, under any name, one of `inputs`, which are paths or open descriptors."""
    if any(other is not None and _is_same_file(output, other) for other in inputs):
        raise UnechoError(f"the output {output} is also an input, and unecho never overwrites one")


def _is_same_file(path: Path | str, other: os.PathLike | str | int) -> bool:
    if not (os.path.exists(path) and os.path.exists(other)):
        return False
    if (status := os.stat(path)).st_ino:
        return os.path.samestat(status, os.stat(other))
    # Some network and cloud drives on Windows give every file the number 0.
    return not isinstance(other, int) and Path(path).resolve() == Path(other).resolve()
