"""What can be known about a user's own recording, and what is wrong with it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unecho._decibels import ratio_db
from unecho._files.checks import Witness, find_warnings
from unecho._files.reading import open_file
from unecho._files.wording import describe_alignment, usual_delay_ms
from unecho._lab.evaluation.clips import read_recording
from unecho._lab.plotting import draw_spectrograms, figure_file
from unecho._lab.scenes.scene import RATE_HZ
from unecho._runtime.feed import Recording
from unecho._runtime.recording.offline import RecordingCanceller, Settings

_FULL_SCALE = 0.999
_CLIPPED_SHARE = 1e-4
_JUMP_MS = 20


@dataclass(frozen=True)
class Examination:
    """Signals at 16 kHz. The reference is moved to its echo if it lay far from it. The delay is NaN with no echo."""

    mic: np.ndarray
    ref: np.ndarray
    output: np.ndarray
    time_s: np.ndarray
    delay_ms: np.ndarray
    attenuation_db: np.ndarray
    findings: list[str]


def examine(mic_path: Path, ref_path: Path, model: str) -> Examination:
    mic, ref = read_recording(mic_path, ref_path)
    whole_ref = open_file(ref_path).as_recording()
    canceller = RecordingCanceller(Recording.of_array(mic[:, None], RATE_HZ), whole_ref, Settings(model))
    blocks, delays_ms, attenuations_db, position = [], [], [], 0
    for block in canceller.blocks():
        stats = canceller.stats
        blocks.append(block[:, 0])
        delays_ms.append(stats.delay_ms if stats.echo_detected else None)
        attenuations_db.append(ratio_db(mic[position : position + len(block)], block))
        position += len(block)
    output, delay_ms = np.concatenate(blocks), np.array(delays_ms, float)

    witnesses, findings = [Witness(open_file(path)) for path in (mic_path, ref_path)], []
    for name, witness in zip(("mic", "reference"), witnesses, strict=True):
        counts = [(np.count_nonzero(np.abs(block) > _FULL_SCALE), block.size) for block in witness.source.blocks()]
        clipped, total = np.array(counts).sum(axis=0)
        if clipped > _CLIPPED_SHARE * total:
            findings.append(f"the {name} clips in {clipped / total:.2%} of its samples; turn its level down")
    found = canceller.findings
    findings = [*find_warnings(witnesses[0], witnesses[1], found), *findings, *describe_alignment(found)]
    jumps = np.count_nonzero(np.abs(np.diff(delay_ms[np.isfinite(delay_ms)])) > _JUMP_MS)
    if jumps and len(found.stretches) < 2:
        findings.append(f"the delay jumps {jumps} time(s), as when a buffer drops or repeats audio")
    if found.stretches and usual_delay_ms(found) is None:
        ref = canceller.laid_out(0, len(mic)).mean(axis=1)
    time_s = np.cumsum([len(block) for block in blocks]) / RATE_HZ
    return Examination(mic, ref, output, time_s, delay_ms, np.array(attenuations_db), findings)


def draw_recording(path: Path, seen: Examination) -> None:
    with figure_file(path, 8, 8.5) as figure:
        ref_panel, *panels, delay_panel, attenuation_panel = figure.subplots(
            5, sharex=True, height_ratios=[3, 3, 3, 2, 2]
        )
        draw_spectrograms([ref_panel], {"Reference": seen.ref})
        draw_spectrograms(panels, {"Mic": seen.mic, "Output": seen.output})
        delay_panel.plot(seen.time_s, seen.delay_ms, ".-")
        delay_panel.set_title("Delay of the echo, while one is heard", loc="left")
        delay_panel.set_ylabel("ms")
        if np.isfinite(seen.delay_ms).any():
            delay_panel.set_ylim(np.nanmin(seen.delay_ms) - 10, np.nanmax(seen.delay_ms) + 10)
        attenuation_panel.stairs(seen.attenuation_db, [0, *seen.time_s], baseline=None)
        attenuation_panel.set_title("Attenuation: near 0 while the person speaks", loc="left")
        attenuation_panel.set(xlabel="Seconds", ylabel="dB", xlim=(0, seen.time_s[-1]))
