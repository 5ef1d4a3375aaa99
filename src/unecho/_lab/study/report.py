"""A study's results beside the paper's."""

from collections.abc import Mapping

from unecho._lab.evaluation.report import Table, summarise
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
        pairs = zip(result.erle_db, rows[0][1].erle_db, strict=True)
        gains_db = [None if own is None or first is None else own - first for own, first in pairs]
        erle = [_with_interval(result.erle_db), f"{row.paper_erle_db:.2f}", _with_interval(gains_db)]
        table.append([row.name, str(result.steps or ""), *erle, _with_interval(result.pesq), f"{row.paper_pesq:.2f}"])
    return table


def _with_interval(values: list[float | None]) -> str:
    summary = summarise(values)
    return f"{summary.mean:.2f} ± {summary.interval:.2f}" if summary else ""
