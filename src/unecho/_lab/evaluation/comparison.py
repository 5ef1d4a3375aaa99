"""Scoring systems side by side."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from unecho._errors import UnechoError
from unecho._lab.evaluation import report
from unecho._lab.evaluation.agent import agent_scorer, echo_only
from unecho._lab.evaluation.clips import SceneClip, find_clips
from unecho._lab.evaluation.results import Results
from unecho._lab.evaluation.scoring import Scorer, score_all, score_clip
from unecho._lab.evaluation.systems import System, expand_grid, find_system
from unecho._lab.outputs import PathLike
from unecho._lab.scenes.scene_file import SceneSource, path_of
from unecho._printable import printable

if TYPE_CHECKING:
    from unecho._lab.evaluation.systems import Given

    Systems = Sequence[Given] | Mapping[str, Given]


def evaluate(
    data: SceneSource,
    systems: "Systems",
    *,
    linear: bool | None = None,
    grid: Sequence[str] = (),
    agent: bool = False,
    speech: PathLike | None = None,
    seed: int = 0,
    detector: PathLike | None = None,
    recogniser: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Results:
    """Score `systems` on a scene set or a folder of recordings, as `unecho evaluate` does.

    A system is a function `(mic, ref) -> output` at 16 kHz, a folder of outputs, a `Control`, a model's name or file,
    an oracle or a peer. A mapping gives them other names.
    Models are linear on a scene set and suppress on recordings, unless `linear` says otherwise.
    """
    if not agent and (speech or detector or recogniser):
        raise UnechoError("--speech, --detector and --recogniser go with --agent")
    clips = echo_only(path_of(data)) if agent else find_clips(path_of(data))
    has_truth = isinstance(clips[0], SceneClip)
    suppress = not (has_truth if linear is None else linear)
    found = [system.with_outputs_of(clips) for system in find_systems(systems, suppress, grid)]
    notes: list[str] = []
    scorer: Scorer = score_clip
    if agent:
        scorer, notes = agent_scorer(found, speech, detector, recogniser, seed)
    if any(system.function is not None for system in found):
        jobs = jobs or 1  # It may hold a GPU, a library's handle or anything else that no other process can take.
    scores = score_all(found, clips, scorer, scheduler=scheduler, workers=jobs, on_progress=on_progress)
    notes += [printable(f"Warning: {score.doubt}") for score in scores if score.doubt]
    if any(system.control is not None for system in found) and (suppress or not has_truth):
        notes.append("A Control runs without the models' aligner and suppressor.")
    for name in (system.name for system in found if (system.model or system.peer) and os.path.isdir(system.name)):
        notes.append(printable(f"{name} is not the folder of that name; for that, give ./{name}"))
    if grid and has_truth:
        notes.append(f"Highest ERLE: {printable(report.best_system(scores))}")
    return Results(found, scores, notes)


def find_systems(systems: "Systems", suppress: bool, grid: Sequence[str] = ()) -> list[System]:
    if isinstance(systems, Mapping):
        named = [replace(find_system(system, suppress), name=str(name)) for name, system in systems.items()]
    elif isinstance(systems, Sequence) and not isinstance(systems, str):
        distinct = {os.fspath(each) if isinstance(each, str | Path) else id(each): each for each in systems}
        named = [find_system(system, suppress) for system in distinct.values()]
    else:
        raise UnechoError("systems must be a list, or a mapping from names to systems")
    if len({system.name for system in named}) < len(named):
        raise UnechoError("two systems have the same name; give a mapping from names to systems")
    if not named:
        raise UnechoError("there are no systems to evaluate")
    return [each for system in named for each in expand_grid(system, [grid] if isinstance(grid, str) else grid)]
