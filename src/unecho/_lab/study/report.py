"""A study's results beside the paper's."""

from collections.abc import Mapping

from unecho._lab.evaluation.report import Table, paired_gaps, summarise, with_interval
from unecho._lab.study.findings import FINDINGS
from unecho._lab.study.rows import Result
from unecho._lab.study.tables import PAPER_FRAME_TIME_MS, TABLES


def study_table(number: int, results: Mapping[str, Result]) -> Table:
    """Figures are means with their 95% confidence interval over the scenes.

    Scenes differ far more than rows do, so "ERLE less first row" is paired scene by scene: it is the column that
    tells whether two rows differ. It does not cover the luck of a training run.
    """
    rows = [(row, results[row.name]) for row in TABLES[number]]
    if number == 1:
        return [["Row", "Parameters", "ms a frame", "Paper"]] + [
            [row.name, f"{r.parameter_count:,}", f"{r.frame_time_ms:.3f}", f"{PAPER_FRAME_TIME_MS[row.name]:.2f}"]
            for row, r in rows
        ]
    table = [["Row", "Steps", "ERLE dB", "Paper", "ERLE less first row", "PESQ", "Paper"]]
    for row, result in rows:
        gains_db = paired_gaps([result.erle_db], [rows[0][1].erle_db])
        erle = [with_interval(result.erle_db), f"{row.paper_erle_db:.2f}", with_interval(gains_db)]
        table.append([row.name, str(result.steps or ""), *erle, with_interval(result.pesq), f"{row.paper_pesq:.2f}"])
    return table


def findings_table(results: Mapping[str, Result]) -> Table:
    """The findings whose rows have all been run. Gaps are paired scene by scene."""
    table = [["Finding", "ERLE gap dB", "Paper", "PESQ gap", "Verdict"]]
    for finding in (finding for finding in FINDINGS if {*finding.first, *finding.second} <= results.keys()):
        sides = [[results[name] for name in names] for names in (finding.first, finding.second)]
        erle_gaps_db = paired_gaps(*([result.erle_db for result in side] for side in sides))
        pesq_gaps = paired_gaps(*([result.pesq for result in side] for side in sides))
        if gap := summarise(erle_gaps_db):
            figures = [with_interval(erle_gaps_db), f"{finding.paper_gap_db:.2f}", with_interval(pesq_gaps)]
            table.append([finding.claim, *figures, finding.verdict(gap.mean - gap.interval, gap.mean + gap.interval)])
    return table
