"""Starting a run, from a configuration or a user's control. Lightning is slow to import, so it comes last."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unecho._errors import UnechoError
from unecho._lab.outputs import PathLike, check_output
from unecho._lab.scenes.scene_file import SceneFile, SceneSource, path_of
from unecho._lab.training.config import Epoch, OwnRunConfig, RunConfig, load_run_config
from unecho._runtime.models.settings import parse_settings

if TYPE_CHECKING:
    from unecho._lab.own.control import Control


def train(
    what: "Control | PathLike",
    output: PathLike | None = None,
    *,
    scenes: SceneSource | Sequence[SceneSource] | None = None,
    validation: SceneSource | Sequence[SceneSource] | None = None,
    resume: bool = False,
    processes: int = 1,
    machines: int = 1,
    on_epoch: Callable[[Epoch], None] | None = None,
    **settings: Any,
) -> None:
    """Train a `Control` end to end through the filter, or the model of a configuration file.

    `settings` are the keys of a configuration's [training] table, such as `minutes=3`; they, `scenes` and `validation`
    take the place of a file's own. The weights with the lowest validation loss go to `output`, with a checkpoint
    beside it. A control is left holding them, so it needs no `output`. The `unecho` logger gets the starting model's
    validation loss, and a warning if that of the result is higher.
    """
    data = {key: _paths(sets) for key, sets in (("train", scenes), ("validation", validation)) if sets is not None}
    options: dict[str, Any] = {"resume": resume, "processes": processes, "machines": machines, "report": on_epoch}
    if min(processes, machines) < 1:
        raise UnechoError("processes and machines must be 1 or more")
    if output is None and (isinstance(what, PathLike) or resume or processes * machines > 1):
        raise UnechoError("give an output: only a new run of a Control in one process can do without")
    if isinstance(what, PathLike):
        assert output is not None
        _fit(load_run_config(Path(what), data=data, training=settings), Path(output), [what], options)
    elif len(data) < 2:
        raise UnechoError("training a Control needs both scenes= and validation=")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            _train_own(what, Path(output or Path(scratch, "control.safetensors")), data, settings, options)


def _train_own(control: "Control", output: Path, data: dict, settings: dict, options: dict[str, Any]) -> None:
    from unecho._lab.own.filter import check_control, filter_config

    config = filter_config(check_control(control))
    shapes = str({name: tuple(value.shape) for name, value in control.state_dict().items()})
    tables = {"stft": asdict(config.stft), "filter": asdict(config.filter), "data": data, "training": settings}
    run = parse_settings(OwnRunConfig, tables | {"weight_shapes": shapes})
    from unecho._lab.own.task import OwnTask

    _fit(run, output, [], options | {"make_task": partial(OwnTask, control)})
    if output.exists():  # Of several machines, only the first has the file.
        control.load(output)


def _fit(run: RunConfig, output: Path, inputs: list[PathLike], options: dict[str, Any]) -> None:
    start = [run.training.start_from] if run.training.start_from else []
    check_output(output, [*inputs, *run.data.train, *run.data.validation, *start], (".safetensors",))
    from unecho._lab.training.train import fit

    fit(run, output, **options)


def _paths(sets: SceneSource | Sequence[SceneSource]) -> list[str]:
    return [str(path_of(each)) for each in ([sets] if isinstance(sets, SceneFile | PathLike) else sets)]
