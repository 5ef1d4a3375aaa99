"""The compiled kernels (`src/kernels/`), in the widest variant that this processor runs."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any, Protocol, cast

import numpy as np

Channel = Any
Tape = Any


class Kernels(Protocol):
    def create(self, settings: dict[str, float | bytes], /) -> Channel: ...

    def process(
        self,
        channel: Channel,
        mic: np.ndarray,
        ref: np.ndarray,
        out: np.ndarray,
        start: int,
        trace: np.ndarray = ...,
        /,
    ) -> tuple[int, tuple | None]:
        """Fill `out` from `start` until it is full or a review is due. Returns the position, and that review."""

    def steer(self, channel: Channel, drift: float, echo_detected: bool, /) -> None: ...

    def taps(self, channel: Channel, /) -> bytes:
        """The filter as complex64 (taps, reference channels, bins)."""

    def realign(self, channel: Channel, delay_samples: float, taps: bytes, uncertainty: float, frames: int, /) -> None:
        """Set the delay and the filter, then learn the last `frames` frames again."""

    def cross_spectrum(self, channel: Channel, lag: int, /) -> bytes:
        """Of the mic and the undelayed reference, as complex64 (reference channels, coherence bins)."""

    def slip_reference(self, channel: Channel, added: bytes, taken_back_samples: int, /) -> float:
        """Move the reference against the mic. Returns the delay, which has followed."""

    def rewind(self, channel: Channel, delay_samples: float, /) -> None: ...

    def create_tape(self, settings: dict[str, float | bytes], frames: int, scenes: int, bins: int, /) -> Tape: ...

    def tape_forward(self, tape: Tape, /, *arrays: np.ndarray) -> None:
        """The arrays of a `Batch` (`gradient/nlms_tape.h`), then the flat weights, then the estimate to fill."""

    def tape_backward(self, tape: Tape, /, *arrays: np.ndarray) -> None:
        """The same batch, then the estimate's gradient, then the weights' gradient to fill."""


def available_variants() -> list[str]:
    """Those that were built and that this processor runs, fastest first."""
    supported = import_module(f"{__name__}.baseline").supported_variants()
    return [name for name in supported if find_spec(f"{__name__}.{name}")]


def load(variant: str) -> Kernels:
    return cast(Kernels, import_module(f"{__name__}.{variant}"))


fastest = load(available_variants()[0])
