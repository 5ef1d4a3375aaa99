"""What can be known about a user's own recording, and what is wrong with it. It needs only the `plot` extra."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from unecho._files.cleaning import report_on
from unecho._files.inputs import Inputs
from unecho._files.source import Source
from unecho._lab.plotting import RATE_HZ, draw_spectrograms, figure_file
from unecho._runtime.feed import Feed, Recording
from unecho._runtime.recording.findings import Findings
from unecho._runtime.recording.offline import RecordingCanceller
from unecho._runtime.report.meter import STEP_S
from unecho._runtime.report.wording import describe_alignment, describe_result, usual_delay_ms
from unecho._runtime.settings import Settings

_FULL_SCALE = 0.999
_CLIPPED_SHARE = 1e-4
_JUMP_MS = 20


@dataclass(frozen=True)
class Examination:
    """Signals at 16 kHz. The reference is moved to its echo if it lay far from it. The delay is NaN with no echo."""

    mic: np.ndarray
    ref: np.ndarray
    is_ref_moved: bool
    ref_duration_s: float
    output: np.ndarray
    time_s: np.ndarray
    delay_ms: np.ndarray
    quieter_db: np.ndarray
    findings: Findings
    lines: list[str]


def examine(inputs: Inputs, model: str) -> Examination:
    inputs = replace(inputs, mic=_rereadable(inputs.mic), ref=_rereadable(inputs.ref))
    mic = _mono(inputs.mic.as_recording(), first_channel=True)
    canceller = RecordingCanceller(
        Recording.of_array(mic[:, None], RATE_HZ), inputs.ref.as_recording(), Settings(model)
    )
    blocks, delays_ms = [], []
    for block in canceller.blocks():
        blocks.append(block[:, 0])
        delays_ms.append(canceller.stats.delay_ms if canceller.stats.echo_detected else None)
    delay_ms, report = np.array(delays_ms, float), report_on(inputs, canceller)
    found = report.findings

    faults = list(report.warnings)
    for name, source in (("mic", inputs.mic), ("reference", inputs.ref)):
        counts = [(np.count_nonzero(np.abs(block) > _FULL_SCALE), block.size) for block in source.blocks()]
        clipped, total = np.array(counts).sum(axis=0)
        if clipped > _CLIPPED_SHARE * total:
            faults.append(f"the {name} clips in {clipped / total:.2%} of its samples; turn its level down")
    jumps = np.count_nonzero(np.abs(np.diff(delay_ms[np.isfinite(delay_ms)])) > _JUMP_MS)
    if jumps and len(found.stretches) < 2:
        faults.append(f"the delay jumps {jumps} time(s), as when a buffer drops or repeats audio")
    result = describe_result(report.duration_s, found, report.echo_quieter_db)
    if len(faults) == canceller.meter.lost_nearly_all:  # That is no fault if nobody spoke.
        faults.append(f"{'otherwise ' * len(faults)}found nothing wrong with this recording")
    lines = [*inputs.notes, *describe_alignment(found), result, *faults]

    ref, is_moved = _mono(inputs.ref.as_recording()), bool(found.stretches) and usual_delay_ms(found) is None
    shown = canceller.laid_out(0, len(mic)).mean(axis=1) if is_moved else np.pad(ref, (0, len(mic)))[: len(mic)]
    time_s, output = np.cumsum([len(block) for block in blocks]) / RATE_HZ, np.concatenate(blocks)
    quieter_db = canceller.meter.quieter_db
    return Examination(mic, shown, is_moved, len(ref) / RATE_HZ, output, time_s, delay_ms, quieter_db, found, lines)


def draw_recording(path: Path, seen: Examination) -> None:
    with figure_file(path, 8, 10) as figure:
        ref_panel, *panels, place_panel, delay_panel, attenuation_panel = figure.subplots(
            6, sharex=True, height_ratios=[3, 3, 3, 2.5, 2, 2]
        )
        draw_spectrograms([ref_panel], {"Reference, moved to its echo" if seen.is_ref_moved else "Reference": seen.ref})
        draw_spectrograms(panels, {"Mic": seen.mic, "Output": seen.output})
        _draw_places(place_panel, seen)
        delay_panel.plot(seen.time_s, seen.delay_ms, ".-")
        delay_panel.set_title("Delay of the echo, while one is heard", loc="left")
        delay_panel.set_ylabel("ms")
        if np.isfinite(seen.delay_ms).any():
            low_ms, high_ms = np.nanmin(seen.delay_ms), np.nanmax(seen.delay_ms)
            margin_ms = 10 + (high_ms - low_ms) / 10
            delay_panel.set_ylim(low_ms - margin_ms, high_ms + margin_ms)
        attenuation_panel.stairs(seen.quieter_db, STEP_S * np.arange(len(seen.quieter_db) + 1), baseline=None)
        attenuation_panel.set_title("Attenuation: near 0 while the person speaks", loc="left")
        attenuation_panel.set(xlabel="Seconds of the mic", ylabel="dB", xlim=(0, seen.time_s[-1]), ylim=(-3, 63))


def _draw_places(axes: Axes, seen: Examination) -> None:
    for index, stretch in enumerate(seen.findings.stretches):
        mic_s = np.array([stretch.start_s, stretch.stop_s])
        axes.plot(mic_s, mic_s - stretch.offset_s, "C0", linewidth=2, label=None if index else "its echo is in the mic")
    for index, span_s in enumerate(seen.findings.unmatched_s):
        axes.axhspan(*span_s, color="C3", alpha=0.2, linewidth=0, label=None if index else "matched nothing")
    axes.set_title("Where the reference was found" + ("" if seen.findings.stretches else ": nowhere"), loc="left")
    axes.set(ylabel="Seconds of\nthe reference", ylim=(0, seen.ref_duration_s))
    if seen.findings.stretches:
        axes.legend(loc="best")


def _rereadable(source: Source) -> Source:
    return replace(source, decode=list(source.blocks()).__iter__, is_pipe=False) if source.is_pipe else source


def _mono(recording: Recording, first_channel: bool = False) -> np.ndarray:
    feed, parts = Feed(recording, RATE_HZ), [np.zeros(0, np.float32)]
    while len(block := feed.take(2**18)):
        parts.append(block[:, 0].copy() if first_channel else block.mean(axis=1))
    return np.concatenate(parts)
