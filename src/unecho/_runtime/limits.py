"""What unecho accepts. Each limit is checked before anything is allocated."""

from numbers import Real
from typing import Literal, get_args

from unecho._errors import UnechoError

MIN_SAMPLE_RATE_HZ = 8_000
MAX_SAMPLE_RATE_HZ = 96_000
MAX_CHANNELS = 8
MAX_MODEL_BYTES = 64 * 2**20
MAX_HOLD_MS = 1000

HoldMs = float | Literal["auto"]
Background = Literal["auto", "keep", "remove"]
BACKGROUNDS: tuple[Background, ...] = get_args(Background)


def check_sample_rate(rate_hz: float, name: str) -> None:
    if not isinstance(rate_hz, Real) or not MIN_SAMPLE_RATE_HZ <= rate_hz <= MAX_SAMPLE_RATE_HZ or rate_hz % 1:
        raise UnechoError(
            f"{name} must be a whole number from {MIN_SAMPLE_RATE_HZ} to {MAX_SAMPLE_RATE_HZ} Hz, not {rate_hz!r}"
        )


def check_channels(count: int, name: str) -> None:
    if not 1 <= count <= MAX_CHANNELS:
        raise UnechoError(f"{name} has {count} channels; the limit is 1 to {MAX_CHANNELS}, as (samples, channels)")


def check_strength(strength: float) -> None:
    if not isinstance(strength, Real) or not 0 <= strength <= 1:
        raise UnechoError(f"strength must be from 0 (keep most voice) to 1 (suppress most), not {strength!r}")


def check_background(background: str) -> None:
    if not isinstance(background, str) or background not in BACKGROUNDS:
        raise UnechoError(f"background must be one of {', '.join(map(repr, BACKGROUNDS))}, not {background!r}")


def check_hold(hold_ms: HoldMs) -> None:
    if isinstance(hold_ms, str) and hold_ms == "auto":
        return
    if not isinstance(hold_ms, Real) or not 0 <= hold_ms <= MAX_HOLD_MS:
        raise UnechoError(f"hold_ms must be from 0 to {MAX_HOLD_MS}, or 'auto', not {hold_ms!r}")
