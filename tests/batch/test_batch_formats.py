"""What `unecho batch` has stored opens whole."""

import csv
import shutil
from pathlib import Path

import pytest

from unecho._batch.origins import FILE_NAME, Origins
from unecho._batch.report import Row, write_report

FORMATS = Path(__file__).parents[1] / "formats"


def rows_of(path, delimiter=","):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


@pytest.mark.parametrize("version", [1, 2])
def test_a_report_keeps_every_row(tmp_path, version):
    stored = rows_of(shutil.copy(FORMATS / f"batch-report-{version}.csv", path := tmp_path / "report.csv"))
    done = Row("café", "already done", "in/café_mic.wav", "in/café_ref.wav", "out/café_clean.wav")
    write_report(path, [done, Row("z", "failed", "in/z_mic.wav")])
    *kept, added = rows_of(path)
    assert {row["status"] for row in stored} == {"cleaned", "skipped", "failed"}
    assert kept == [row | {"report_version": "2"} for row in stored] and added["recording"] == "z"


def test_a_report_from_a_spreadsheet_keeps_the_user_s_column(tmp_path):
    rows = [row | {"heard by": "Ann"} for row in rows_of(FORMATS / "batch-report-1.csv")]
    with (path := tmp_path / "report.csv").open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=";")
        writer.writeheader()
        writer.writerows(rows)
    write_report(path, [Row("lone", "cleaned", "in/lone_mic.wav", "in/lone_ref.wav", "out/lone_clean.wav")])
    assert [(row["heard by"], row["status"] == "failed") for row in rows_of(path, ";")] == [("Ann", False)] * len(rows)


def test_the_origins_of_version_1_still_tell_recordings_apart(tmp_path):
    shutil.copy(FORMATS / "batch-origins-1.jsonl", tmp_path / FILE_NAME)
    output, mic, ref = (tmp_path / f"a_{role}.wav" for role in ("clean", "mic", "ref"))
    output.touch()
    ref.write_bytes(b"the reference")
    for content, state in ((b"another mic", "another's"), (b"the mic", "done")):
        mic.write_bytes(content)
        assert Origins(tmp_path).judge(output, [mic, ref]) == state


def test_a_recording_that_was_skipped_and_is_now_done_says_so(tmp_path):
    done = Row("a", "already done", "in/a_host.wav", "in/a_guest.wav", "out/a_clean.wav")
    for row in (Row("a_host.wav", "skipped", done.mic, message="no name pairs it"), done):
        write_report(tmp_path / "report.csv", [row])
    assert [(row["status"], row["output"]) for row in rows_of(tmp_path / "report.csv")] == [(done.status, done.output)]
