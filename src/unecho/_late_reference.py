"""For the callers who tell of a late reference in their own way, in place of the canceller's warning."""

from unecho._runtime.limits import HoldMs
from unecho._runtime.stream.canceller import EchoCanceller
from unecho._runtime.stream.lateness import advice_for


def late_reference_advice(canceller: EchoCanceller, rate_hz: int, hold_ms: HoldMs, setting: str) -> str | None:
    """What to tell the user now, or None. `setting` is what they type before the number."""
    late_ms = canceller.stats.ref_late_ms
    if late_ms is None:
        return None
    return advice_for(late_ms, 1000 * canceller.latency_samples / rate_hz, hold_ms, setting)
