"""The table of `unecho batch --report`."""

import csv
import io
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

from unecho._atomic import atomic_path
from unecho._batch.folders import Job
from unecho._errors import UnechoError, naming_the_folder
from unecho._files.cleaning import Cleaned

_VERSION = "2"  # Version 1 has no column for it, and is otherwise the same.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_TEXT_COLUMNS = ("recording", "mic", "reference", "output", "message", "warning")


@dataclass(frozen=True)
class Row:
    recording: str
    status: str  # "cleaned", "already done", "skipped" or "failed"
    mic: str
    reference: str = ""
    output: str = ""
    seconds: str = ""
    delay_ms: str = ""
    stretches: str = ""
    drift_ppm: str = ""
    echo_quieter_db: str = ""
    message: str = ""
    warning: str = ""
    report_version: str = _VERSION

    @staticmethod
    def of_job(job: Job, status: str, message: str = "") -> "Row":
        output = str(job.output) if status in ("cleaned", "already done") else ""
        return Row(job.name, status, str(job.mic), str(job.ref or ""), output, message=message)

    @staticmethod
    def of_cleaned(job: Job, cleaned: Cleaned) -> "Row":
        report, stretches = cleaned.report, cleaned.report.findings.stretches
        return replace(
            Row.of_job(job, "cleaned"),
            seconds=f"{report.duration_s:.1f}",
            delay_ms=str(round(1000 * stretches[0].offset_s)) if stretches else "",
            stretches=str(len(stretches)),
            drift_ppm=str(round(report.findings.drift_ppm)) if stretches else "",
            echo_quieter_db="" if report.echo_quieter_db is None else f"{report.echo_quieter_db:.1f}",
            message=" | ".join(filter(None, (job.note, *cleaned.notes))),
            warning=" | ".join(report.warnings),
        )


def check_report_path(path: Path, output_folder: Path) -> None:
    """Before the work. The extension also keeps it from replacing a recording."""
    if path.suffix.lower() != ".csv" or path.is_dir():
        raise UnechoError(f"the report {path} must be a file whose name ends in .csv")
    if not path.parent.is_dir() and path.parent.resolve() != output_folder.resolve():
        raise UnechoError(f"cannot write {path}: there is no folder {path.parent}")
    _read(path)


def write_report(path: Path, rows: list[Row]) -> None:
    """Add to the file. An earlier row gives way only to later work on the same recording."""
    names, earlier, delimiter = _read(path)
    table = [asdict(row) for row in rows]
    for cells in table:  # A spreadsheet would run a name that starts like a formula.
        cells |= {name: "'" + cells[name] for name in _TEXT_COLUMNS if cells[name].startswith(_FORMULA_STARTS)}
    places = {_files_of(cells): place for place, cells in enumerate(table)}
    retried = {(mic, ""): place for (mic, _), place in places.items()}
    for old in earlier:
        if (place := (places if old.get("output") else retried).pop(_files_of(old), None)) is None:
            table.append(old)
        else:  # The user's own columns stay.
            table[place] = old if old["output"] and table[place]["status"] == "already done" else old | table[place]
    with (
        naming_the_folder(path.parent, path.name),
        atomic_path(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.DictWriter(file, names, delimiter=delimiter)
        writer.writeheader()
        table.sort(key=lambda cells: (cells["recording"], cells["mic"]))
        writer.writerows(cells | {"report_version": _VERSION} for cells in table)


def _files_of(cells: dict[str, str]) -> tuple[str, str]:
    mic, output = (cells.get(name, "").encode(errors="backslashreplace").decode() for name in ("mic", "output"))
    return os.path.abspath(mic), output and os.path.abspath(output)


def _read(path: Path) -> tuple[list[str], list[dict[str, str]], str]:
    """The columns, rows and delimiter of the report so far, which a spreadsheet may have saved again."""
    names = [each.name for each in fields(Row)]
    with suppress(UnicodeDecodeError, csv.Error):
        text = (path.read_bytes() if path.is_file() else b"").decode("utf-8-sig").strip() or ",".join(names)
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        reader = csv.DictReader(io.StringIO(text, newline=""), restkey="", restval="", delimiter=delimiter)
        rows, found = [row for row in reader if any(row.values())], list(reader.fieldnames or ())
        is_whole = {*names[:5]} <= {*found} and len({*found}) == len(found) and all(len(r) == len(found) for r in rows)
        if is_whole and all(row.get("report_version", "") in ("", _VERSION) for row in rows):
            return list(dict.fromkeys(found + names)), rows, delimiter
    raise UnechoError(f"{path} is not a UTF-8 report that this unecho can add to: give --report another name")
