"""Hand-written gradients (`src/gradient/`), compiled once for each instruction set."""

from importlib import import_module
from typing import Any, Protocol, cast

import numpy as np

from unecho._runtime.stream.engine import instruction_sets

Activations = Any


class Gradient(Protocol):
    def create_control_activations(self, config: bytes, frames: int, scenes: int, bins: int, /) -> Activations: ...

    def create_band_activations(
        self, frames: int, scenes: int, inputs: int, units: int, layers: int, outputs: int, /
    ) -> Activations: ...

    def create_voice_activations(
        self, frames: int, scenes: int, bins: int, units: int, blocks: int, /, *layout: int
    ) -> Activations:
        """`layout` is the floats in a row of the trace, before its first feature, and between features."""

    def forward(self, saved: Activations, /, *arrays: np.ndarray) -> None:
        """The arrays of the batch, then the flat weights, then what is filled, as the C header has them."""

    def backward(self, saved: Activations, /, *arrays: np.ndarray) -> None:
        """The same batch, then the outputs' gradient, then the gradients to fill."""


def load(instruction_set: str | None = None) -> Gradient:
    return cast(Gradient, import_module(f"{__name__}.{instruction_set or instruction_sets()[0]}"))
