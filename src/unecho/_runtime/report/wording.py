"""Saying where the reference was found in the mic, and what was removed."""

from unecho._runtime.recording.findings import Findings
from unecho._runtime.report.meter import LEAST_DB, MOST_DB

_MOST_STRETCHES, _MOST_SPANS = 10, 3
_NOTABLE_DRIFT_PPM = 50


def usual_delay_ms(findings: Findings) -> int | None:
    """The echo's delay, if the two recordings started together and have no gaps."""
    if len(findings.stretches) == 1 and abs(offset_s := findings.stretches[0].offset_s) <= 1:
        return round(1000 * offset_s)
    return None


def describe_alignment(findings: Findings) -> list[str]:
    """A line for each stretch, unless `usual_delay_ms` says it all, and one for drift."""
    stretches = findings.stretches if usual_delay_ms(findings) is None else ()
    lines = [
        f"mic {_span(each.start_s, each.stop_s)} has the echo of the reference from "
        f"{_clock(each.start_s - each.offset_s)} (offset {each.offset_s:+.3f} s)"
        for each in stretches[:_MOST_STRETCHES]
    ]
    if rest := stretches[_MOST_STRETCHES:]:
        lines.append(f"mic {_span(rest[0].start_s, rest[-1].stop_s)} has {len(rest)} more such stretch(es)")
    if abs(findings.drift_ppm) > _NOTABLE_DRIFT_PPM:
        lines.append(f"the two clocks differ by about {findings.drift_ppm:.0f} ppm, which unecho takes out")
    return lines


def describe_result(duration_s: float, findings: Findings, echo_quieter_db: float | None) -> str:
    parts = [f"{duration_s:.1f} s"]
    if (delay_ms := usual_delay_ms(findings)) is not None:
        parts.append(f"echo delay {delay_ms} ms")
    if echo_quieter_db is not None:
        parts.append(f"echo {_quieter(echo_quieter_db)}")
    return ", ".join(parts)


def _quieter(figure_db: float) -> str:
    if figure_db < LEAST_DB:
        return f"only {figure_db:.0f} dB quieter, unless the person speaks throughout"
    return f"at least {MOST_DB} dB quieter" if figure_db >= MOST_DB else f"{figure_db:.0f} dB quieter"


def describe_spans(spans_s: tuple[tuple[float, float], ...]) -> str:
    listed, rest = ", ".join(_span(*each) for each in spans_s[:_MOST_SPANS]), spans_s[_MOST_SPANS:]
    return f"{listed} and {len(rest)} more place(s)" if rest else listed


def _span(start_s: float, stop_s: float) -> str:
    return f"{_clock(start_s)} to {_clock(stop_s)}"


def _clock(seconds: float) -> str:
    minutes, tenths = divmod(max(0, round(10 * seconds)), 600)
    hours, minutes = divmod(minutes, 60)
    return f"{f'{hours}:{minutes:02}' if hours else minutes}:{tenths / 10:04.1f}"
