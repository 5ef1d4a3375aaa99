"""Audio on its way to an output device."""

from collections import deque

import numpy as np

from unecho._runtime.samples import Samples


class SampleQueue:
    """One thread puts and another takes. Each has its own counter, so a device's callback never waits for a lock."""

    def __init__(self, channels: int) -> None:
        self.channels = channels
        self._blocks: deque[Samples] = deque()
        self._put_samples = self._taken_samples = 0

    def __len__(self) -> int:
        return self._put_samples - self._taken_samples

    def put(self, block: Samples) -> None:
        self._blocks.append(block)
        self._put_samples += len(block)

    def take(self, count: int) -> Samples:
        """Return the next `count` samples, made up with silence."""
        taken = np.zeros((count, self.channels), np.float32)
        filled, available = 0, min(count, len(self))
        while filled < available:
            block = self._blocks.popleft()
            used = min(len(block), available - filled)
            taken[filled : filled + used] = block[:used]
            filled += used
            if used < len(block):
                self._blocks.appendleft(block[used:])
        self._taken_samples += filled
        return taken
