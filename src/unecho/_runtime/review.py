"""What the kernels report every few frames."""

from typing import NamedTuple


class Review(NamedTuple):
    delay_samples: float
    best_lag: int
    """In hops: where the mic is most coherent with the reference."""
    best_score: float
    covered_score: float
    """The best score among the lags that the filter covers now."""
    mic_power: float
    error_power: float
    output_power: float
    clipped_samples: int
    ref_activity: float
