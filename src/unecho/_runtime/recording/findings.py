"""What was learned of how a reference lies in a mic, for telling the user."""

from dataclasses import dataclass
from typing import Literal

from unecho._runtime.stream.stats import Stats

Route = Literal["wire", "room", "unknown"]


@dataclass(frozen=True)
class KeptVoice:
    """Sound that is in both recordings and was kept, because it is no echo or may be none."""

    lag_s: float
    """How much later it is in the reference than in the mic."""
    route: Route


@dataclass(frozen=True)
class Stretch:
    """A part of the mic in which the echo was heard at one offset, drift aside."""

    start_s: float
    stop_s: float
    offset_s: float
    """At its start: how much later a sound is in the mic than in the reference."""


@dataclass(frozen=True)
class Findings:
    stretches: tuple[Stretch, ...] = ()
    """Empty if no echo was found."""
    unmatched_s: tuple[tuple[float, float], ...] = ()
    """Spans of the reference whose sound was not found in the mic."""
    drift_ppm: float = 0.0
    kept: KeptVoice | None = None
    levels_offset_s: float | None = None
    """Set if only the levels match, and no waveform does."""

    @staticmethod
    def of_stream(stats: Stats, duration_s: float) -> "Findings":
        if stats.delay_ms is None:
            return Findings()
        return Findings((Stretch(0.0, duration_s, stats.delay_ms / 1000),), drift_ppm=stats.drift_ppm)
