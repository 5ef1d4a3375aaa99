import json
import shutil
from pathlib import Path

import pytest

from unecho._lab.study.findings import FINDINGS, Finding
from unecho._lab.study.report import findings_table
from unecho._lab.study.rows import Result, RowJob
from unecho._lab.study.tables import TABLES, Variant
from unecho._lab.training.config import load_run_config

FORMATS = Path(__file__).parents[1] / "formats"


def test_the_studys_rows_are_valid_and_shared(write_config):
    variants = [row.system for number in (2, 3, 4, 5) for row in TABLES[number] if isinstance(row.system, Variant)]
    assert (len(variants), len({variant.name for variant in variants})) == (44, 36)
    base = load_run_config(write_config())
    assert len({(run.network, run.training.loss) for run in (variant.run_config(base) for variant in variants)}) == 36


def test_a_study_goes_on_where_it_stopped(run, write_config, scenes):
    arguments = ["study", write_config(training="epochs = 1"), scenes, "-o", "study", "--jobs", 1, "--table", 1]
    assert "0 of 5 rows are done; 3 networks" in run(*arguments).stderr
    Path("study/kalman.json").unlink()
    assert "4 of 5 rows are done; 0 networks" in run(*arguments).stderr
    result = run(*arguments, "--table", 3)
    assert "5 of 9 rows are done; 4 networks" in result.stderr
    assert Path("study/table-3.md").read_text() in result.stdout.decode() and "| 14.67 |" in result.stdout.decode()
    assert "another budget" in run(*arguments, "--minutes", 1).error
    assert "III: magnitudes beat their logs" in Path("study/findings.md").read_text()
    write_config(training="epochs = 1\nseed = 1")
    assert "other settings" in run(*arguments).error


def test_a_row_of_format_1_is_not_run_again(tmp_path):
    shutil.copy(FORMATS / "study-row-1.json", tmp_path / "kalman.json")
    job = RowJob(TABLES[1][1], load_run_config(FORMATS / "run-1.toml"), Path("scenes-1.h5"), tmp_path)
    assert job.finished().erle_db == json.loads((FORMATS / "study-row-1.json").read_text())["result"]["erle_db"]


def test_the_papers_own_figures_bear_out_its_findings():
    assert all(abs(f.paper_gap_db) < 0.25 if f.alike else f.paper_gap_db > 0 for f in FINDINGS)


@pytest.mark.parametrize(
    ("alike", "low_db", "high_db", "verdict"),
    [
        (False, 0.2, 0.9, "held"),
        (False, 0.05, 0.9, "cannot tell"),
        (False, -0.9, -0.05, "cannot tell"),
        (False, -0.9, -0.2, "failed"),
        (True, -0.2, 0.2, "held"),
        (True, -0.2, 0.4, "cannot tell"),
        (True, -0.4, 0.2, "cannot tell"),
        (True, 0.4, 0.5, "failed"),
        (True, -0.5, -0.4, "failed"),
    ],
)
def test_verdicts(alike, low_db, high_db, verdict):
    assert Finding("", (), (), alike).verdict(low_db, high_db) == verdict


def test_gaps_are_paired_over_the_scenes_that_have_figures():
    erle_db = {"HB-uyed-magnitude-td-erle": [1.0, 11.0, 21.0, 5.0], "oracle-grad-nlms": [3.0, 13.0, 23.0, None]}
    results = {name: Result(values, [None] * 4, None, None, None) for name, values in erle_db.items()}
    assert findings_table(results)[1:] == [
        ["IV: the best network beats Oracle-Grad-NLMS", "-2.00 ± 0.00", "0.43", "", "failed"]
    ]
