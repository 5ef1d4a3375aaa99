"""What a user chooses for `cancel`, whether of arrays, files or pipes."""

import os
from dataclasses import dataclass

from unecho._runtime.limits import Background
from unecho._runtime.models.model_file import load_model
from unecho._runtime.stream.engine import Engine


@dataclass(frozen=True)
class Settings:
    model: str | os.PathLike[str] = "default"
    suppress: bool = True
    strength: float = 0.5
    background: Background = "auto"
    assume_echo: bool = False

    def engine(self, sample_rate_hz: int, mic_channels: int, ref_channels: int) -> Engine:
        return Engine(
            load_model(self.model),
            sample_rate_hz,
            mic_channels=mic_channels,
            ref_channels=ref_channels,
            suppress=self.suppress,
            strength=self.strength,
            background=self.background,
        )

    def check(self) -> None:
        """Raise now what would otherwise be raised for every recording."""
        self.engine(16_000, 1, 1)
