"""Scores as summaries and as files."""

import csv
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from unecho._atomic import atomic_path
from unecho._lab.evaluation.measures import talk_in
from unecho._lab.evaluation.scoring import Score
from unecho._lab.evaluation.systems import System
from unecho._runtime.models.config import StftConfig

_TITLES = {
    "erle_db": "ERLE dB",
    "pesq": "PESQ",
    "quieter_db": "Quieter dB",
    "echo_mos": "Echo MOS",
    "other_mos": "Other MOS",
    "first_onset_db": "First onset dB",
    "later_onsets_db": "Later onsets dB",
    "self_interruptions_per_minute": "Self-interruptions a minute",
    "words_wrong_percent": "Words wrong %",
}
Table = list[list[str]]
"""The first row is the heading."""


@dataclass(frozen=True)
class Summary:
    mean: float
    deviation: float
    interval: float
    """Half the width of the mean's 95% confidence interval over the clips."""


def summarise(values: Sequence[float | None]) -> Summary | None:
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return Summary(known[0], 0.0, float("inf")) if known else None
    interval = stats.t.ppf(0.975, len(known) - 1) * stats.sem(known)
    return Summary(float(np.mean(known)), float(np.std(known, ddof=1)), float(interval))


def real_time_factor(scores: Sequence[Score]) -> float | None:
    timed = [(score.cpu_s, score.duration_s) for score in scores if score.cpu_s is not None]
    return float(sum(cpu_s for cpu_s, _ in timed) / sum(duration_s for _, duration_s in timed)) if timed else None


def frame_time_ms(system: System, factor: float) -> float:
    return factor * (system.model.config.stft if system.model else StftConfig()).hop_ms


def with_interval(values: Sequence[float | None]) -> str:
    summary = summarise(values)
    return f"{summary.mean:.2f} ± {summary.interval:.2f}" if summary else ""


def paired_gaps(
    first: Sequence[Sequence[float | None]], second: Sequence[Sequence[float | None]]
) -> list[float | None]:
    """The mean of the first rows less that of the second, in each clip that all of them have a figure for."""
    gaps = np.array(first, float).mean(axis=0) - np.array(second, float).mean(axis=0)
    return [None if np.isnan(gap) else gap for gap in gaps.tolist()]


def measure_names(scores: Sequence[Score]) -> list[str]:
    return list(dict.fromkeys(name for score in scores for name in score.measures))


def quality_table(systems: Sequence[System], scores: Sequence[Score]) -> Table:
    """Mean / deviation. Recordings that are named for who talks in them are summed up apart."""
    names = measure_names(scores)
    table = [["System", "Clips", *(_TITLES[name] for name in names)]]
    for talk in dict.fromkeys(talk_in(score.clip) for score in scores):
        for system in systems:
            own = _scores_of(scores, system.name, talk)
            summaries = [summarise([score.measures[name] for score in own]) for name in names]
            cells = [f"{summary.mean:.2f} / {summary.deviation:.2f}" if summary else "" for summary in summaries]
            table.append([system.name, f"{len(own)} {talk or ''}".strip(), *cells])
    return table


def gap_table(systems: Sequence[System], scores: Sequence[Score], base: str) -> Table:
    """Clips differ far more than systems do, so only paired gaps tell whether two systems differ."""
    names = measure_names(scores)
    table = [[f"Less {base}", "Clips", *(_TITLES[name] for name in names)]]
    for talk in dict.fromkeys(talk_in(score.clip) for score in scores):
        theirs = _scores_of(scores, base, talk)
        for system in (system for system in systems if system.name != base):
            own = _scores_of(scores, system.name, talk)
            gaps = [paired_gaps(*([[s.measures[name] for s in side]] for side in (own, theirs))) for name in names]
            table.append([system.name, f"{len(own)} {talk or ''}".strip(), *map(with_interval, gaps)])
    return table


def _scores_of(scores: Sequence[Score], system: str, talk: str | None) -> list[Score]:
    return [score for score in scores if score.system == system and talk_in(score.clip) == talk]


def cost_table(systems: Sequence[System], scores: Sequence[Score]) -> Table:
    """CPU time, also as a ratio to AEC3 if it ran and otherwise to the first system; and the slowest 10 ms chunks."""
    own = {system.name: [score for score in scores if score.system == system.name] for system in systems}
    factors = {name: factor for name in own if (factor := real_time_factor(own[name]))}
    base = "aec3" if "aec3" in factors else next(iter(factors), "")
    table = [["System", "Parameters", "ms a frame", "Real-time factor", f"CPU / {base}", "99.9% ms", "Slowest ms"]]
    for system in (system for system in systems if system.name in factors):
        factor, count = factors[system.name], system.parameter_count
        chunks_s = [score.chunk_cpu_s for score in own[system.name] if score.chunk_cpu_s is not None]
        times = [f"{frame_time_ms(system, factor):.3f}", f"{factor:.4f}", f"{factor / factors[base]:.2f}"]
        slowest = [f"{1000 * np.percentile(np.concatenate(chunks_s), p):.2f}" if chunks_s else "" for p in (99.9, 100)]
        table.append([system.name, f"{count:,}" if count else "", *times, *slowest])
    return table


def best_system(scores: Sequence[Score]) -> str:
    """By ERLE. All systems ran on the same clips, so their sums rank as their means do."""
    totals: Counter[str] = Counter()
    for score in scores:
        totals.update({score.system: score.measures["erle_db"] or 0})
    return totals.most_common(1)[0][0]


def records(scores: Sequence[Score]) -> list[dict[str, Any]]:
    return [
        {"system": s.system, "clip": s.clip, **s.measures, "real_time_factor": real_time_factor([s])} for s in scores
    ]


def write_records(path: Path, records: Sequence[dict[str, Any]]) -> None:
    """JSON or CSV, by the extension."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
        if path.suffix.lower() == ".json":
            json.dump(records, file, indent=1)
        else:
            writer = csv.DictWriter(file, list(records[0]))
            writer.writeheader()
            writer.writerows({key: _as_text(value) for key, value in record.items()} for record in records)


def _as_text(value: object) -> object:
    """A spreadsheet would run a name that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
