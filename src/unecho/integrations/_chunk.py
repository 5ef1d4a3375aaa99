"""Audio as frameworks pass it: interleaved int16, with its format stated in each frame."""

from dataclasses import dataclass

import numpy as np

from unecho._errors import UnechoError
from unecho._runtime.limits import check_channels, check_sample_rate


@dataclass(frozen=True)
class Chunk:
    """Interleaved int16 audio."""

    pcm: bytes
    rate_hz: int
    channels: int

    def __post_init__(self) -> None:
        check_sample_rate(self.rate_hz, "a frame's sample rate")
        check_channels(self.channels, "a frame")
        if len(self.pcm) % (2 * self.channels):
            raise UnechoError(
                f"a frame of {len(self.pcm)} bytes is not whole int16 samples of {self.channels} channels"
            )

    def __len__(self) -> int:
        return len(self.pcm) // (2 * self.channels)

    @property
    def duration_s(self) -> float:
        return len(self) / self.rate_hz

    def cut(self, start: int, stop: int) -> "Chunk":
        return Chunk(self.pcm[2 * self.channels * start : 2 * self.channels * stop], self.rate_hz, self.channels)

    def samples(self) -> np.ndarray:
        return np.frombuffer(self.pcm, np.int16).reshape(-1, self.channels)
