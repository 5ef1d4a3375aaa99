"""Advice for a stream whose reference comes after its echo."""

import math

from unecho._runtime.limits import MAX_HOLD_MS
from unecho._runtime.stream.stats import Stats

_MARGIN_MS = 20  # For jitter.


def late_reference_advice(stats: Stats, hold_ms: float, setting: str) -> str | None:
    """What to tell the user, or None if the reference is in time. `setting` is what they type before the number."""
    if stats.ref_late_ms is None:
        return None
    problem = f"the reference comes {stats.ref_late_ms:.0f} ms after its echo, which therefore stays"
    if hold_ms + stats.ref_late_ms > MAX_HOLD_MS:
        return f"{problem}; no hold is long enough, so hand the reference over sooner"
    needed_ms = min(MAX_HOLD_MS, 10 * math.ceil((hold_ms + stats.ref_late_ms + _MARGIN_MS) / 10))
    return f"{problem}; set {setting}{needed_ms}"
