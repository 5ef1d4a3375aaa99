"""What a system made of a clip."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Output:
    samples: np.ndarray
    cpu_s: float | None = None
    chunk_cpu_s: np.ndarray | None = None
    """What each 10 ms cost, of a system that streams."""
    doubt: str | None = None
    """Why its score may mean nothing."""
