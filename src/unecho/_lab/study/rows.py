"""Training and evaluating one row, and keeping its result so that an interrupted study goes on."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from unecho._atomic import atomic_path
from unecho._errors import UnechoError
from unecho._lab.evaluation.clips import find_clips
from unecho._lab.evaluation.report import frame_time_ms, real_time_factor
from unecho._lab.evaluation.scoring import score_all
from unecho._lab.evaluation.systems import find_system
from unecho._lab.study.tables import Row, Variant
from unecho._lab.training.config import DataConfig, RunConfig
from unecho._runtime.models.settings import still_agrees

RESULT_VERSION = 1
_RECIPE_KEYS = ("schedule", "halve_after_epochs", "stop_after_epochs", "weight_decay", "gradient_clip", "seed")
_FILTER_KEYS = ("regularisation", "ref_smoothing", "max_rescale")


@dataclass(frozen=True)
class Result:
    erle_db: list[float | None]
    pesq: list[float | None]
    parameter_count: int | None
    frame_time_ms: float | None
    steps: int | None


@dataclass(frozen=True)
class RowJob:
    """Workers on other machines must see the same paths."""

    row: Row
    base: RunConfig
    test_set: Path
    folder: Path

    @property
    def run(self) -> RunConfig | None:
        return self.row.system.run_config(self.base) if isinstance(self.row.system, Variant) else None

    def finished(self) -> Result | None:
        if not self._result_path.exists():
            return None
        try:
            stored = json.loads(self._result_path.read_text(encoding="utf-8"))
            if stored["format_version"] != RESULT_VERSION:
                raise UnechoError(f"{self._result_path} has a newer format; upgrade unecho to read it")
            result, is_same = Result(**stored["result"]), still_agrees(stored["conditions"], self._conditions())
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise UnechoError(f"{self._result_path} is damaged; delete it to evaluate that row again") from None
        if not is_same:
            raise UnechoError(f"{self._result_path} comes from other settings or another budget; use a new folder")
        return result

    def complete(self) -> Result:
        system_name, run = self.row.name, self.run
        if run:
            from unecho._lab.training.train import fit

            system_name = str(self.folder / f"{self.row.name}.safetensors")
            fit(run, Path(system_name), resume=True)
        system = find_system(system_name)
        scores = score_all([system], find_clips(self.test_set), workers=1)
        factor = real_time_factor(scores)
        result = Result(
            [score.measures["erle_db"] for score in scores],
            [score.measures["pesq"] for score in scores],
            system.parameter_count,
            factor and frame_time_ms(system, factor),
            system.model.training.get("steps") if system.model else None,
        )
        stored = {"format_version": RESULT_VERSION, "conditions": self._conditions(), "result": asdict(result)}
        with atomic_path(self._result_path) as scratch:
            scratch.write_text(json.dumps(stored), encoding="utf-8")
        return result

    @property
    def _result_path(self) -> Path:
        return self.folder / f"{self.row.name}.json"

    def _conditions(self) -> dict[str, Any]:
        """What every row must share. Sets count by name, so that a study's folder can move to another machine."""
        base = self.base
        assert base.network
        return {
            "sets": [Path(path).name for path in (*base.data.train, *base.data.validation, str(self.test_set))],
            "sizes": [
                base.network.state_units,
                base.network.layers,
                base.filter.taps,
                base.stft.frame_ms,
                base.stft.hop_ms,
            ],
            "budget": [base.training.minutes, base.training.clock, base.training.epochs, base.training.steps_per_epoch],
            "optimiser": [base.training.optimiser, base.training.learning_rate, base.training.batch_scenes],
            "recipe": [getattr(base.training, key) for key in _RECIPE_KEYS],
            "filter": [getattr(base.filter, key) for key in _FILTER_KEYS],
            "every_frames": base.network.every_frames,
        }


def with_absolute_paths(run: RunConfig) -> RunConfig:
    train, validation = (
        tuple(str(Path(p).resolve()) for p in paths) for paths in (run.data.train, run.data.validation)
    )
    return replace(run, data=DataConfig(train, validation))
