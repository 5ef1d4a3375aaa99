"""Hand-written gradients (`src/gradient/`), compiled once for each instruction set."""

from importlib import import_module
from typing import Any, Protocol, cast

import numpy as np

from unecho._runtime.stream.engine import instruction_sets

Tape = Any


class Gradient(Protocol):
    def create_control_tape(self, config: bytes, frames: int, scenes: int, bins: int, /) -> Tape: ...

    def create_band_tape(
        self, frames: int, scenes: int, inputs: int, units: int, layers: int, outputs: int, /
    ) -> Tape: ...

    def create_voice_tape(self, frames: int, scenes: int, bins: int, units: int, blocks: int, /, *layout: int) -> Tape:
        """`layout` is the floats in a row of the trace, before its first feature, and between features."""

    def forward(self, tape: Tape, /, *arrays: np.ndarray) -> None:
        """The arrays of the tape's batch, then the flat weights, then what is filled, as its header has them."""

    def backward(self, tape: Tape, /, *arrays: np.ndarray) -> None:
        """The same batch, then the outputs' gradient, then the gradients to fill."""


def load(instruction_set: str | None = None) -> Gradient:
    return cast(Gradient, import_module(f"{__name__}.{instruction_set or instruction_sets()[0]}"))
