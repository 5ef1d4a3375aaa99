"""Scoring systems side by side, and what can be done with the scores."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unecho._errors import UnechoError
from unecho._lab.evaluation import report
from unecho._lab.evaluation.change_plot import plot_erle_around_change
from unecho._lab.evaluation.clips import SceneClip, find_clips
from unecho._lab.evaluation.scoring import Score, score_all
from unecho._lab.evaluation.systems import System, expand_grid, find_system
from unecho._lab.outputs import PathLike, check_output, markdown_table
from unecho._lab.plotting import FIGURE_SUFFIXES
from unecho._lab.scenes.scene_file import SceneSource, path_of
from unecho._printable import printable

if TYPE_CHECKING:
    from unecho._lab.own.control import Control

    Systems = Sequence[Control | PathLike] | Mapping[str, Control | PathLike]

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


def evaluate(
    data: SceneSource,
    systems: "Systems",
    *,
    linear: bool | None = None,
    grid: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Results:
    """Score `systems` on a scene set or a folder of recordings, as `unecho evaluate` does.

    A system is a `Control`, a model's name or file, an oracle or a peer. A mapping gives them other names.
    Models are linear on a scene set and suppress on recordings, unless `linear` says otherwise.
    """
    clips = find_clips(path_of(data))
    has_truth = isinstance(clips[0], SceneClip)
    suppress = not (has_truth if linear is None else linear)
    found = find_systems(systems, suppress, grid)
    scores = score_all(found, clips, scheduler=scheduler, workers=jobs, on_progress=on_progress)
    notes = []
    if any(system.control is not None for system in found) and (suppress or not has_truth):
        notes.append("A Control runs without the models' aligner and suppressor.")
    if grid and has_truth:
        notes.append(f"Highest ERLE: {printable(report.best_system(scores))}")
    return Results(found, scores, notes)


def find_systems(systems: "Systems", suppress: bool, grid: Sequence[str] = ()) -> list[System]:
    if not isinstance(systems, Mapping):
        if isinstance(systems, str) or not isinstance(systems, Sequence):
            raise UnechoError("systems must be a list, or a mapping from names to systems")
        distinct = dict.fromkeys(os.fspath(each) if isinstance(each, PathLike) else each for each in systems)
        systems = {each if isinstance(each, str) else type(each).__name__: each for each in distinct}
        if len(systems) < len(distinct):
            raise UnechoError("two systems have the same name; give a mapping from names to systems")
    if not systems:
        raise UnechoError("there are no systems to evaluate")
    named = [replace(find_system(system, suppress), name=str(name)) for name, system in systems.items()]
    return [each for system in named for each in expand_grid(system, [grid] if isinstance(grid, str) else grid)]


def check_scored(name: str, systems: Sequence[System]) -> None:
    if name not in (names := [system.name for system in systems]):
        raise UnechoError(f"{name!r} is not among the systems: {', '.join(map(repr, names))}")
