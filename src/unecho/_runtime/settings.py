"""What a user chooses for `cancel`, whether of arrays, files or pipes."""

import os
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from unecho._runtime.limits import Background
from unecho._runtime.models.model_file import Model, load_model, with_suppressor
from unecho._runtime.stream.engine import Engine

_unhurried: WeakKeyDictionary[Model, Model] = WeakKeyDictionary()  # So that each model is compiled once.


@dataclass(frozen=True)
class Settings:
    model: str | os.PathLike[str] = "default"
    suppress: bool = True
    strength: float = 0.5
    background: Background = "auto"
    assume_echo: bool = False
    combine_mics: bool = False

    def output_channels(self, mic_channels: int) -> int:
        return 1 if self.combine_mics else mic_channels

    def engine(self, sample_rate_hz: int, mic_channels: int, ref_channels: int) -> Engine:
        """For a whole recording."""
        return Engine(
            _with_full_window(load_model(self.model)),
            sample_rate_hz,
            mic_channels=mic_channels,
            ref_channels=ref_channels,
            suppress=self.suppress,
            strength=self.strength,
            background=self.background,
            combine_mics=self.combine_mics,
        )

    def check(self) -> None:
        """Raise now what would otherwise be raised for every recording."""
        self.engine(16_000, 1, 1)


def _with_full_window(model: Model) -> Model:
    """A short synthesis window trades sound for latency, which is worth nothing to a recording."""
    whole = with_suppressor(model)
    if not (suppressor := whole.config.suppressor) or suppressor.latency_ms is None:
        return model
    config = replace(whole.config, suppressor=replace(suppressor, latency_ms=None))
    return _unhurried.setdefault(model, replace(whole, config=config))
