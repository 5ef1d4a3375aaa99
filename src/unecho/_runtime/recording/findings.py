"""What was learned of how a reference lies in a mic, for telling the user."""

from dataclasses import dataclass, replace
from typing import Literal

from unecho._runtime.stream.stats import Stats

ACROSS_A_TABLE_S, _ACROSS_A_HALL_S = 0.01, 0.05  # Sound travels 3.4 and 17 m.

Route = Literal["same", "wire", "room", "unknown"]
"""How the mic's sound reached the reference. "same" is a wire that carries everything, at once."""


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
    is_echo_by_wire: bool = False
    """The echo is an exact copy of the reference, so only its order says that it is one."""
    levels_offset_s: float | None = None
    """Set if only the levels match, and no waveform does."""

    @property
    def has_loudspeaker(self) -> bool:
        """Whether there is an echo that two mics in one room, on one clock, would not give."""
        is_mutual = self.kept is not None and self.kept.route != "wire" and abs(self.kept.lag_s) < _ACROSS_A_HALL_S
        return not is_mutual and any(abs(each.offset_s) > ACROSS_A_TABLE_S for each in self.stretches)

    def or_of_stream(self, stats: Stats, duration_s: float) -> "Findings":
        """With the echo that the engine has found, if these have none."""
        if self.stretches or stats.delay_ms is None:
            return self
        return replace(self, stretches=(Stretch(0.0, duration_s, stats.delay_ms / 1000),), drift_ppm=stats.drift_ppm)
