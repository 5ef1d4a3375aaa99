"""What the lab does with its results: refusing a bad place for them early, and printing tables."""

import os
from collections.abc import Iterable
from pathlib import Path

from unecho._errors import UnechoError
from unecho._overwriting import check_not_an_input
from unecho._printable import printable

PathLike = str | os.PathLike


def check_output(path: Path, inputs: Iterable[PathLike], suffixes: tuple[str, ...]) -> None:
    """Raise before the work, not after it."""
    if path.suffix.lower() not in suffixes:
        raise UnechoError(f"the output {path} must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise UnechoError(f"the output {path} is a folder")
    check_not_an_input(path, inputs)
    path.parent.mkdir(parents=True, exist_ok=True)


def markdown_table(rows: list[list[str]]) -> str:
    """Aligned for a terminal, and ready to paste into a page. The first row is the heading."""
    escapes = str.maketrans({letter: "\\" + letter for letter in "\\|<[*`"})
    cells = [[printable(cell).translate(escapes) for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in cells)
