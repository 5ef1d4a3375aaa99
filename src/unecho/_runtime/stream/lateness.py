"""Advice for a stream whose reference comes after its echo."""

import logging
import math

from unecho._runtime.limits import MAX_HOLD_MS, HoldMs

_logger = logging.getLogger("unecho")

_MARGIN_MS = 20  # For jitter.


def advice_for(late_ms: float, latency_ms: float, hold_ms: HoldMs, setting: str) -> str | None:
    """What to tell the user, or None if nothing is for them to do. `setting` is what they type before the number."""
    problem = f"the reference comes {late_ms:.0f} ms after its echo, which therefore stays"
    too_late = f"{problem}; no hold is long enough, so hand the reference over sooner"
    if isinstance(hold_ms, str):
        return too_late if latency_ms > MAX_HOLD_MS else None
    if hold_ms + late_ms > MAX_HOLD_MS:
        return too_late
    needed_ms = min(MAX_HOLD_MS, 10 * math.ceil((hold_ms + late_ms + _MARGIN_MS) / 10))
    return f"{problem}; unless that is the far side sending the person's voice back, set {setting}{needed_ms}"


def warn_of_lateness(rate_hz: int, hold_ms: HoldMs, late_ms: float, latency_samples: int) -> bool:
    """Returns whether there was anything to say."""
    if advice := advice_for(late_ms, 1000 * latency_samples / rate_hz, hold_ms, "hold_ms="):
        _logger.warning("unecho: %s", advice)
    return bool(advice)
