"""A training configuration: the model's tables, plus [data] and [training]."""

import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from unecho._errors import UnechoError
from unecho._lab.text import read_lines
from unecho._runtime.models.config import FilterConfig, ModelConfig, NetworkConfig, StftConfig, SuppressorConfig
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

    def with_minutes(self, minutes: float | None) -> "RunConfig":
        return replace(self, training=replace(self.training, minutes=minutes or self.training.minutes))

    def _check_suppressor_run(self) -> None:
        if self.training.start_from is None:
            raise UnechoError("a suppressor needs training.start_from: the model whose filter it follows")
        if self.network or self.filter != FilterConfig() or self.stft != StftConfig() or self.training.sampled_bins:
            raise UnechoError("a suppressor's run takes no [stft], [filter], [network] or training.sampled_bins")

    def _check_control_run(self) -> None:
        network, training = self.model.network, self.training
        if network is None:
            raise UnechoError(f"filter.control = {self.filter.control!r} has nothing to train")
        if training.sampled_bins and training.loss.startswith("td-"):
            raise UnechoError(f"training.loss = {training.loss!r} needs every bin: leave training.sampled_bins out")
        if training.sampled_bins and network.structure == "broadband":
            raise UnechoError("a broadband network needs every bin: leave training.sampled_bins out")


def load_run_config(path: Path) -> RunConfig:
    text = "\n".join(read_lines(path))
    try:
        tables = tomllib.loads(text)
        if (version := tables.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise UnechoError(f"its format version is {version!r}; upgrade unecho to read it")
        return parse_settings(RunConfig, tables)
    except (tomllib.TOMLDecodeError, UnechoError) as error:
        raise UnechoError(f"{str(path)!r}: {error}") from None
