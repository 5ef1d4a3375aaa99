"""The scores of several systems, and what can be done with them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from unecho._errors import UnechoError
from unecho._lab.evaluation import report
from unecho._lab.evaluation.change_plot import plot_erle_around_change
from unecho._lab.evaluation.scoring import Score
from unecho._lab.evaluation.systems import System
from unecho._lab.outputs import PathLike, check_output, markdown_table
from unecho._lab.plotting import FIGURE_SUFFIXES

SCORE_SUFFIXES = (".csv", ".json")


class Results:
    """Every system's figures on every clip, as `evaluate` returns them. Printing it gives the tables."""

    def __init__(self, systems: Sequence[System], scores: Sequence[Score], notes: Sequence[str] = ()) -> None:
        self._systems, self._scores, self._notes = systems, scores, notes

    def __str__(self) -> str:
        tables = report.quality_table(self._systems, self._scores), report.cost_table(self._systems, self._scores)
        return "\n".join([*(markdown_table(table) for table in tables if len(table) > 1), *self._notes]).rstrip()

    @property
    def records(self) -> list[dict[str, Any]]:
        """One for each system and clip. A measure is None where it does not apply."""
        return report.records(self._scores)

    def mean(self, system: str, measure: str = "erle_db") -> float:
        check_scored(system, self._systems)
        summary = report.summarise([score.measures.get(measure) for score in self._scores if score.system == system])
        if summary is None:
            measures = ", ".join(report.measure_names(self._scores))
            raise UnechoError(f"no clip has a figure for {measure!r}; the measures are {measures}")
        return summary.mean

    def against(self, system: str) -> str:
        """A table of each other system less this one, paired clip by clip, with 95% confidence intervals."""
        check_scored(system, self._systems)
        return markdown_table(report.gap_table(self._systems, self._scores, system))

    def save(self, path: PathLike) -> None:
        """Write `records` as .csv or .json."""
        check_output(Path(path), [], SCORE_SUFFIXES)
        report.write_records(Path(path), self.records)

    def plot(self, path: PathLike) -> None:
        """Draw ERLE around the echo path's change, as .png, .svg or .pdf."""
        if all(score.powers_around_change is None for score in self._scores):
            raise UnechoError("this plot needs a scene set that records its path changes, as `simulate` writes")
        check_output(Path(path), [], FIGURE_SUFFIXES)
        plot_erle_around_change(Path(path), self._scores)


def check_scored(name: str, systems: Sequence[System]) -> None:
    if name not in (names := [system.name for system in systems]):
        raise UnechoError(f"{name!r} is not among the systems: {', '.join(map(repr, names))}")
