"""Advice for a stream whose reference comes after its echo."""

import math

from unecho._runtime.limits import MAX_HOLD_MS, HoldMs
from unecho._runtime.stream.canceller import EchoCanceller

_MARGIN_MS = 20  # For jitter.


def late_reference_advice(canceller: EchoCanceller, rate_hz: int, hold_ms: HoldMs, setting: str) -> str | None:
    """What to tell the user, or None if nothing is for them to do. `setting` is what they type before the number."""
    late_ms = canceller.stats.ref_late_ms
    if late_ms is None:
        return None
    problem = f"the reference comes {late_ms:.0f} ms after its echo, which therefore stays"
    too_late = f"{problem}; no hold is long enough, so hand the reference over sooner"
    if isinstance(hold_ms, str):
        return too_late if 1000 * canceller.latency_samples / rate_hz > MAX_HOLD_MS else None
    if hold_ms + late_ms > MAX_HOLD_MS:
        return too_late
    needed_ms = min(MAX_HOLD_MS, 10 * math.ceil((hold_ms + late_ms + _MARGIN_MS) / 10))
    return f"{problem}; set {setting}{needed_ms}"
