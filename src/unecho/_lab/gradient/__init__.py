"""The paper's control with a hand-written gradient (`src/gradient/`), compiled once for each instruction set."""

from importlib import import_module
from typing import Any, Protocol, cast

import numpy as np

from unecho._runtime.stream.engine import instruction_sets

Tape = Any


class Gradient(Protocol):
    def create_tape(self, config: bytes, frames: int, scenes: int, bins: int, /) -> Tape: ...

    def tape_forward(self, tape: Tape, /, *arrays: np.ndarray) -> None:
        """The arrays of a `Batch` (`nlms_tape.h`), then the flat weights, then the estimate to fill."""

    def tape_backward(self, tape: Tape, /, *arrays: np.ndarray) -> None:
        """The same batch, then the estimate's gradient, then the weights' gradient to fill."""


def load(instruction_set: str | None = None) -> Gradient:
    return cast(Gradient, import_module(f"{__name__}.{instruction_set or instruction_sets()[0]}"))
