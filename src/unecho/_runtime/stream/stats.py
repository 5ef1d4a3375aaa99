"""What a canceller reports about itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stats:
    """A snapshot of a canceller, for displays and for finding out why echo remains."""

    delay_ms: float | None = None
    """How long after the reference its echo reaches the mic. None until an echo is found."""
    drift_ppm: float = 0.0
    """How fast that delay grows, in microseconds a second: the two clocks' difference."""
    attenuation_db: float = 0.0
    """How much quieter the output is than the mic, over about the last second."""
    echo_detected: bool = False
    """The mic has lately carried the reference. It holds its value while the reference is silent."""
    ref_active: bool = False
    """The reference has carried sound within the last second."""
    mic_clipping: bool = False
    """The mic has reached full scale within the last second, which no linear filter can follow."""
    ref_queued_ms: float = 0.0
    """Reference given to `playback` that `capture` has not reached yet."""
    ref_dropped_ms: float = 0.0
    """Reference thrown away so far."""
    ref_late_ms: float | None = None
    """How much more `hold_ms` the stream needs. None unless the reference comes after its echo."""
