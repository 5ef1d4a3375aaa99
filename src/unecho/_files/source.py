"""Audio that arrives in blocks, from wherever."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from unecho._errors import UnechoError
from unecho._files.container import Container, SoundTrack
from unecho._runtime.feed import Recording

# Large enough that Python's cost for each block vanishes, small enough to stay in the processor's cache.
BLOCK_SAMPLES = 16384


@dataclass(frozen=True)
class Source:
    """Some or all channels of a sound track. Opening one reads its header and none of its audio."""

    name: str
    sample_rate_hz: int
    channels: int
    decode: Callable[[], Iterator[np.ndarray]]
    track: SoundTrack
    container: Container
    is_pipe: bool = False  # it can be read only once
    origin: Path | int | None = None  # its file or descriptor, which no output may replace
    warnings: set[str] = field(default_factory=set)  # reading it to its end may add some

    @staticmethod
    def of(track: SoundTrack, decode: Callable[[], Iterator[np.ndarray]], container: Container) -> "Source":
        name = container.name if len(container.tracks) < 2 else f"{container.name} (track {track.number})"
        return Source(name, track.sample_rate_hz, track.channels, decode, track, container, origin=container.path)

    @property
    def expected_samples(self) -> int | None:
        return round(self.container.duration_s * self.sample_rate_hz) or None

    def blocks(self) -> Iterator[np.ndarray]:
        """Finite float32 `(samples, channels)` blocks, from the start; at least one, and none empty."""
        samples = 0
        for block in self.decode():
            if not np.isfinite(block).all():
                at_s = (samples + np.argmin(np.isfinite(block).all(axis=1))) / self.sample_rate_hz
                raise UnechoError(f"{self.name} has NaN or infinite samples, the first at {at_s:.2f} s")
            samples += len(block)
            if len(block):
                yield block
        if not samples:
            doubt = ", or needs seeking, as most MP4 files do" * (self.is_pipe and self.container.duration_s > 0)
            raise UnechoError(f"{self.name} is empty: it holds no samples{doubt}")

    def as_recording(self) -> Recording:
        return Recording(self.blocks, self.sample_rate_hz, self.channels)
