"""A training configuration: the model's tables, plus [data] and [training]."""

import json
import math
import re
import tomllib
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from unecho._errors import UnechoError
from unecho._lab.text import read_lines
from unecho._runtime.models.config import FilterConfig, ModelConfig, NetworkConfig, StftConfig, SuppressorConfig
from unecho._runtime.models.migration import current_table
from unecho._runtime.models.settings import parse_settings, within

FORMAT_VERSION = 1


@dataclass(frozen=True)
class DataConfig:
    """Scene sets, relative to the working directory."""

    train: tuple[str, ...] = ()
    validation: tuple[str, ...] = ()


@dataclass(frozen=True)
class TrainingConfig:
    """Defaults are the paper's recipe."""

    loss: Literal["fd-mse", "td-mse", "fd-erle", "td-erle", "balanced-erle", "compressed-spectrum"] = "td-erle"
    optimiser: Literal["adam", "soap"] = "adam"
    learning_rate: float = within(1e-3, 1e-9, 1)
    weight_decay: float = within(0.0, 0, 1)
    schedule: Literal["plateau", "decay"] = "plateau"
    halve_after_epochs: int = within(5, 1, 10**6)
    stop_after_epochs: int = within(20, 1, 10**6)
    gradient_clip: float = within(0.5, 1e-9, 1e9)
    batch_scenes: int = within(4, 1, 4096)
    sampled_bins: int | None = within(None, 1, 1024)
    epochs: int = within(60, 1, 10**6)
    steps_per_epoch: int | None = within(None, 1, 10**9)
    minutes: float | None = within(None, 1e-4, 1e7)
    clock: Literal["wall", "cpu"] = "wall"
    seed: int = within(0, 0, 2**32 - 1)
    compile: bool = False
    start_from: str | None = None


@dataclass(frozen=True)
class RunConfig:
    """With a [suppressor] table, the suppressor is trained, behind the filter of `training.start_from`."""

    format_version: int = FORMAT_VERSION
    description: str = ""
    stft: StftConfig = field(default_factory=StftConfig)
    filter: FilterConfig = field(default_factory=FilterConfig)
    network: NetworkConfig | None = None
    suppressor: SuppressorConfig | None = None
    data: DataConfig = field(default_factory=DataConfig)
    training: TrainingConfig = field(default_factory=TrainingConfig)

    def __post_init__(self) -> None:
        for key, paths in (("train", self.data.train), ("validation", self.data.validation)):
            if not paths:
                raise UnechoError(f"data.{key} must list at least one scene set")
        if (self.training.loss == "compressed-spectrum") != (self.suppressor is not None):
            raise UnechoError("training.loss = 'compressed-spectrum' and a [suppressor] table go together")
        if self.suppressor:
            self._check_suppressor_run()
        else:
            self._check_control_run()

    @property
    def model(self) -> ModelConfig:
        """The model that a control's run trains."""
        return ModelConfig(self.stft, self.filter, self.network)

    def fixed_settings(self) -> dict[str, Any]:
        """What a resumed run may not change. It may change its data, budget and rates."""
        tables = json.loads(json.dumps(asdict(self)))
        fixed = {key: tables[key] for key in ("stft", "filter", "network", "suppressor")}
        return fixed | {f"training.{key}": tables["training"][key] for key in ("loss", "optimiser", "schedule")}

    def with_minutes(self, minutes: float | None) -> "RunConfig":
        return replace(self, training=replace(self.training, minutes=minutes or self.training.minutes))

    def _check_suppressor_run(self) -> None:
        if self.training.start_from is None:
            raise UnechoError("a suppressor needs training.start_from: the model whose filter it follows")
        plain_filter = FilterConfig(self.filter.control, self.filter.taps) if self.filter.is_long else FilterConfig()
        if self.network or self.filter != plain_filter or self.stft != StftConfig() or self.training.sampled_bins:
            raise UnechoError(
                "a suppressor's run takes no [stft], [filter], [network] or training.sampled_bins, "
                "but for a 'long-kalman' filter's control and taps"
            )

    def _check_control_run(self) -> None:
        network = self.model.network
        if network is None:
            raise UnechoError(f"filter.control = {self.filter.control!r} has nothing to train")
        self._check_loss_has_its_bins()
        if self.training.sampled_bins and network.structure == "broadband":
            raise UnechoError("a broadband network needs every bin: leave training.sampled_bins out")

    def _check_loss_has_its_bins(self) -> None:
        if self.training.sampled_bins and (loss := self.training.loss).startswith("td-"):
            raise UnechoError(f"training.loss = {loss!r} needs every bin: leave training.sampled_bins out")


@dataclass(frozen=True)
class OwnRunConfig(RunConfig):
    """The run of a user's control, which stands in for the [network] table."""

    weight_shapes: str = ""

    def fixed_settings(self) -> dict[str, Any]:
        return super().fixed_settings() | {"control": self.weight_shapes}

    def _check_control_run(self) -> None:
        self._check_loss_has_its_bins()
        if self.training.start_from or self.training.compile:
            raise UnechoError("a Control takes no start_from or compile: call its own load() or compile() first")


@dataclass(frozen=True)
class Epoch:
    """How a run stands after an epoch. `progress` goes from 0 to 1."""

    number: int
    steps: int
    progress: float
    loss: float
    validation_loss: float
    loss_name: str = ""
    start_loss: float = math.inf
    """The starting model's validation loss."""

    def __str__(self) -> str:
        losses = f"loss {self.loss:.4f}, validation {with_unit(self.validation_loss, self.loss_name)}"
        verdict = ", worse than the starting model" if self.validation_loss > self.start_loss else ""
        return f"{self.progress:4.0%}  epoch {self.number}, step {self.steps}: {losses}{verdict}"


def with_unit(loss: float, loss_name: str) -> str:
    units = {"erle": f"bels (ERLE {-10 * loss:.1f} dB)", "mse": "(mean power)"}
    return f"{loss:.4f} {units.get(loss_name.rpartition('-')[2], '(no unit)')}"


def load_run_config(path: Path, **changes: dict[str, Any]) -> RunConfig:
    """`changes` gives keys that take the place of the file's own, by table."""
    lines = read_lines(path)
    try:
        tables = tomllib.loads("\n".join(lines))
        if (version := tables.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise UnechoError(f"its format version is {version!r}; upgrade unecho to read it")
        if "suppressor" in tables:
            tables["suppressor"] = current_table(tables["suppressor"])
        for name, keys in changes.items():
            if isinstance(table := tables.setdefault(name, {}), dict):
                table.update(keys)
        return parse_settings(RunConfig, tables)
    except tomllib.TOMLDecodeError as error:
        # Escapes show what an editor hides, such as a no-break space or a curly quote.
        shown = f": {lines[int(at[1]) - 1]!a}" if (at := re.search(r"at line (\d+)", str(error))) else ""
        raise UnechoError(f"{str(path)!r}: {error}{shown}") from None
    except UnechoError as error:
        raise UnechoError(f"{str(path)!r}: {error}") from None
