"""A corpus's manifest.csv, as people and spreadsheets save it."""

import csv
import os
import re
import unicodedata
from pathlib import Path

from unecho._errors import UnechoError
from unecho._lab.text import read_lines

_SEPARATORS = ",;\t|"
_DECLARED_SEPARATOR = re.compile(r'\s*"?sep=(.)', re.IGNORECASE)


class Manifest:
    """Which group each file belongs to. A folder without a manifest has no groups."""

    def __init__(self, folder: Path | None = None) -> None:
        self._groups: dict[str, str] = {}
        for file in sorted(folder.iterdir()) if folder else []:
            if file.name.lower() == "manifest.csv" and file.is_file():
                for path, group in read_groups(file):
                    self._groups[_path_key(file.parent / path.replace("\\", "/"))] = group

    def group_of(self, path: Path) -> str:
        """A file that is not listed is a group of its own."""
        return self._groups.get(_path_key(path), str(path))


def read_groups(file: Path) -> list[tuple[str, str]]:
    """Each row's path and group. Titles, notes and a `sep=` line may stand above the header."""
    lines = read_lines(file)
    declared = [match[1] for line in lines if (match := _DECLARED_SEPARATOR.match(line))]
    try:
        # A note can mention the columns too, so each line that names them heads the rows up to the next.
        headers = [
            (number, separator, names.index("path"), names.index("group"))
            for number, line in enumerate(lines)
            if "group" in line.lower()
            for separator in dict.fromkeys([*declared, *_SEPARATORS])
            if {"path", "group"} <= set(names := [cell.lower() for cell in _rows([line], separator)[0]])
        ]
        if not headers:
            raise UnechoError(f"no line of {str(file)!r} names the columns 'path' and 'group'")
        ends = [header[0] for header in headers[1:]] + [len(lines)]
        return [
            (row[path], row[group])
            for (number, separator, path, group), end in zip(headers, ends, strict=True)
            for row in _rows(lines[number + 1 : end], separator)
            if len(row) > max(path, group) and row[path] and row[group]
        ]
    except csv.Error as error:
        raise UnechoError(f"cannot read {str(file)!r}: {error}") from None


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return [[unicodedata.normalize("NFC", cell).strip() for cell in row] for row in rows]


def _path_key(path: Path) -> str:
    """macOS stores accents as separate characters, and a manifest may give a path in full."""
    return unicodedata.normalize("NFC", os.path.abspath(path))
