"""The compiled engine. `src/engine/unecho.h` has each call's contract."""

from collections.abc import Callable
from typing import Any

import numpy as np

class Canceller:
    def __init__(
        self,
        model: object,
        sample_rate_hz: int,
        ref_sample_rate_hz: int,
        mic_channels: int,
        ref_channels: int,
        suppress: bool,
        strength: float,
        background: int,
        hold_ms: float,
        follow: int,
        instruction_set: str | None,
        combine_mics: bool,
    ) -> None:
        """A channel count of 0 is left to `set_channels`; until then that side takes no chunk."""

    def playback(self, ref: np.ndarray | bytes, /) -> bool:
        """False, with nothing done, unless `ref` is mono bytes or C-contiguous float32 or int16 of the set channels."""

    def clean(self, mic: np.ndarray | bytes, out: np.ndarray | None, ref: np.ndarray | bytes | None, /) -> Any:
        """Capture, or with `ref` process, into `out` or new bytes. Returns those, or None where `playback` is False."""

    def discard(self) -> None: ...
    def channels(self) -> tuple[int, int]: ...
    def set_channels(self, mic: int, ref: int, /) -> tuple[int, int]: ...
    def set_ref_rate(self, rate_hz: int, /) -> None: ...
    def stats(self) -> tuple[Any, ...]:
        """The fields of `Stats`, with NaN for None."""

    def latency_samples(self) -> int: ...
    def first_working_mic(self) -> int: ...
    def set_strength(self, strength: float, /) -> None: ...
    def watch_lateness(self, on_late: Callable[[float, int], bool] | None, /) -> None:
        """While the reference is late, `clean` calls `on_late(late_ms, latency_samples)`, until that returns True."""

    def start_hold(self, hold_ms: float, /) -> None: ...
    def stamp(self, event: int, time_s: float, samples: int, /) -> tuple[float, bool]: ...
    def slip(self, samples: int, /) -> None: ...
    def rewind(self, samples: int, /) -> None: ...
    def trace(self, rows: np.ndarray = ..., /) -> int: ...

def create_model(config: bytes, weights: bytes, /) -> object: ...
def instruction_set(index: int, /) -> str | None: ...
