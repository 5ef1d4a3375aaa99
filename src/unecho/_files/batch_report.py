"""The table of `unecho batch --report`."""

import csv
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path

from unecho._atomic import atomic_path
from unecho._errors import UnechoError, naming_the_folder
from unecho._files.folders import Cleaned, Job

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

    @staticmethod
    def of_job(job: Job, status: str, message: str = "") -> "Row":
        output = str(job.output) if job.is_done else ""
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
            message=" | ".join(cleaned.notes),
            warning=" | ".join(report.warnings),
        )


def check_report_path(path: Path, output_folder: Path) -> None:
    """Before the work. The extension also keeps it from replacing a recording."""
    if path.suffix.lower() != ".csv" or path.is_dir():
        raise UnechoError(f"the report {path} must be a file whose name ends in .csv")
    if not path.parent.is_dir() and path.parent.resolve() != output_folder.resolve():
        raise UnechoError(f"cannot write {path}: there is no folder {path.parent}")


def write_report(path: Path, rows: list[Row]) -> None:
    """A recording that an earlier run cleaned keeps the row that it has in the file."""
    names, earlier = [each.name for each in fields(Row)], {}
    if path.is_file():
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            earlier = {row.get("output"): row for row in csv.DictReader(file) if row.get("status") == "cleaned"}
    with (
        naming_the_folder(path.parent, path.name),
        atomic_path(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.DictWriter(file, names, extrasaction="ignore")
        writer.writeheader()
        for row in sorted(rows, key=lambda row: (row.recording, row.mic)):
            cells = dict(zip(names, astuple(row), strict=True))
            # A spreadsheet would run a name that starts like a formula.
            cells |= {name: "'" + cells[name] for name in _TEXT_COLUMNS if cells[name].startswith(_FORMULA_STARTS)}
            writer.writerow(earlier.get(cells["output"], cells) if row.status == "already done" else cells)
