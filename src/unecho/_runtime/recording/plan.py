"""Where each stretch of the reference lies in the mic, and so how to lay it out for the engine."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from unecho._runtime.feed import Recording
from unecho._runtime.recording.choice import choose
from unecho._runtime.recording.faint_echo import may_hold_echo, offset_of_rises
from unecho._runtime.recording.findings import Findings, KeptVoice, Stretch
from unecho._runtime.recording.search import find_tracks, first_arrivals
from unecho._runtime.recording.sketch import HOP, RATE_HZ, Sketch, sketch_of
from unecho._runtime.recording.splices import Splice, measure_drift, splice
from unecho._runtime.recording.tracks import CELL, REACH, Track
from unecho._runtime.recording.voice_or_echo import is_one_signal, tell_apart, voice_frames

# The engine is given a delay in this range, which leaves it room to follow jumps either way.
SHORTEST_DELAY_S, USUAL_DELAY_S, _LONGEST_DELAY_S = 0.02, 0.06, 0.9
_DELAY_BESIDE_VOICE_S = 0.12  # With more, the person's voice would be in the reference before it is in the mic.

_ROUGH_DELAY_S = 0.15  # Levels lag the direct sound by up to 0.1 s.
_LEAST_UNMATCHED_S = 3.0  # Less than this may be an echo under the person's voice.


@dataclass(frozen=True)
class Piece:
    """From `start_s` to `stop_s`, the laid-out reference is the recorded one, `shift_s` later."""

    start_s: float
    stop_s: float
    shift_s: float


@dataclass(frozen=True)
class Plan:
    pieces: tuple[Piece, ...] = ()
    """In order, with silence between them."""
    findings: Findings = field(default_factory=Findings)
    heard_at_s: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The starts of the mic's cells in which the echo was heard."""
    delays_s: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """How long after the laid-out reference the echo comes in each. Drift and small jumps remain in it."""
    rehearsal_s: float | None = None
    """Where in the mic the engine can first learn the room, if anywhere."""
    longest_delay_s: float = _LONGEST_DELAY_S
    muted_frames: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    """Where the recorded reference holds the person's voice."""

    @property
    def first_delay_s(self) -> float:
        return float(self.delays_s[0]) if len(self.delays_s) else 0.0


def make_plan(mic: Recording, ref: Recording, assume_echo: bool = False) -> Plan:
    with sketch_of(mic) as mic_sketch, sketch_of(ref) as ref_sketch:
        plan = _plan(mic_sketch, ref_sketch, assume_echo) if mic_sketch.length and ref_sketch.length else Plan()
    has_delay = assume_echo or any(abs(stretch.offset_s) > 0.001 for stretch in plan.findings.stretches)
    return Plan(findings=Findings(kept=KeptVoice(0, "same"))) if not has_delay and is_one_signal(mic, ref) else plan


def _plan(mic: Sketch, ref: Sketch, assume_echo: bool) -> Plan:
    if not (tracks := find_tracks(mic, ref)) and (offset := offset_of_rises(mic, ref)) is not None:
        tracks = find_tracks(mic, ref, likely_offset=offset)
    echoes, voices, told = (tracks, [], Findings()) if assume_echo else tell_apart(tracks, mic, ref)
    if not echoes:
        return Plan(findings=Findings(kept=told.kept)) if voices else _plan_by_levels(mic, ref, assume_echo)
    parts = choose(echoes)
    if voices:
        plan = _plan_along(parts, mic, ref, _DELAY_BESIDE_VOICE_S)
        plan = replace(plan, muted_frames=voice_frames(voices, Track.joined(parts), mic, ref))
    else:
        plan = _plan_along(first_arrivals(parts, mic, ref), mic, ref, _LONGEST_DELAY_S)
    return replace(plan, findings=replace(plan.findings, kept=told.kept, is_echo_by_wire=told.is_echo_by_wire))


def _plan_by_levels(mic: Sketch, ref: Sketch, assume_echo: bool) -> Plan:
    """The reference in one piece, in which the engine is left to find the echo."""
    if (offset := offset_of_rises(mic, ref)) is None:
        first_sound_s = float(ref.sounding.argmax()) * HOP / RATE_HZ
        whole = Plan((Piece(-math.inf, math.inf, 0),), rehearsal_s=first_sound_s)
        return whole if assume_echo or may_hold_echo(mic, ref) else Plan()
    offset_s = offset / RATE_HZ
    if not (assume_echo or 0 < offset_s <= 1):  # Levels show no room, so only a sound card's delay speaks for an echo.
        return Plan(findings=Findings(kept=KeptVoice(-offset_s, "unknown")))
    # No waveform matches, so a rehearsal would only convince the engine that there is no echo.
    shift_s = 0 if 0 <= offset_s <= 1 else offset_s - _ROUGH_DELAY_S
    return Plan((Piece(-math.inf, math.inf, shift_s),), Findings(levels_offset_s=offset_s))


def _plan_along(tracks: list[Track], mic: Sketch, ref: Sketch, longest_delay_s: float) -> Plan:
    drift = measure_drift(tracks)
    groups: list[list[Track]] = [[tracks[0]]]
    splices: list[Splice] = []
    for earlier, later in pairwise(tracks):
        drifted = drift * CELL * (later.cells[0] - earlier.cells[-1])
        if abs(later.offsets[0] - earlier.offsets[-1] - drifted) > REACH:  # The engine follows smaller jumps itself.
            splices.append(splice(earlier, later, mic, ref, drift))
            groups.append([])
        groups[-1].append(later)
    times_s = [np.concatenate([track.mic_starts for track in group]) / RATE_HZ for group in groups]
    offsets_s = [np.concatenate([track.offsets for track in group]) / RATE_HZ for group in groups]

    jumps_s = [each.jump / RATE_HZ for each in splices]
    shifts_s = np.cumsum([_first_shift_s(float(offsets_s[0][0]), longest_delay_s), *jumps_s]).tolist()
    delays_s = [offsets - shift_s for offsets, shift_s in zip(offsets_s, shifts_s, strict=True)]
    starts_s = [-math.inf, *(each.start / RATE_HZ for each in splices)]
    stops_s = [*(each.stop / RATE_HZ for each in splices), math.inf]
    pieces = [
        Piece(start_s - delays[0], stop_s - delays[-1], shift_s)
        for start_s, stop_s, shift_s, delays in zip(starts_s, stops_s, shifts_s, delays_s, strict=True)
    ]
    stretches = [
        Stretch(max(times[0], start_s), min(times[-1] + CELL / RATE_HZ, stop_s, mic.length / RATE_HZ), offsets[0])
        for start_s, stop_s, times, offsets in zip(starts_s, stops_s, times_s, offsets_s, strict=True)
    ]
    return Plan(
        tuple(pieces),
        Findings(tuple(stretches), _unmatched_s(tracks, mic, ref, has_gaps=bool(splices)), 1e6 * drift),
        np.concatenate(times_s),
        np.concatenate(delays_s),
        _first_steady_s(times_s[0]),
        longest_delay_s,
    )


def _first_shift_s(offset_s: float, longest_delay_s: float) -> float:
    """A reference that a stream could use moves as little as may be, in case it also holds where nothing was heard."""
    if 0 <= offset_s <= 1:
        return offset_s - min(max(offset_s, 2 * SHORTEST_DELAY_S), longest_delay_s - USUAL_DELAY_S)
    return offset_s - USUAL_DELAY_S


def _first_steady_s(times_s: np.ndarray) -> float:
    """The first of three cells in a row, since one alone may be a click long before the speech."""
    steady = np.flatnonzero(times_s[2:] - times_s[:-2] < 2.5 * CELL / RATE_HZ)
    return float(times_s[steady[0] if len(steady) else 0])


def _unmatched_s(tracks: list[Track], mic: Sketch, ref: Sketch, has_gaps: bool) -> tuple[tuple[float, float], ...]:
    """Where one offset holds throughout, all that lies beside the mic is cancelled, whether it was heard or not."""
    heard = np.zeros(len(ref.sounding), bool)
    if not has_gaps:
        heard[max(0, int(-tracks[0].offsets[0]) // HOP) : int(mic.length - tracks[-1].offsets[-1]) // HOP] = True
    for track in tracks:
        heard[track.ref_frames(ref)] = True
    frames = np.flatnonzero(ref.sounding & ~heard)
    runs = np.split(frames, np.flatnonzero(np.diff(np.cumsum(heard)[frames])) + 1)
    frame_s = HOP / RATE_HZ
    return tuple((run[0] * frame_s, run[-1] * frame_s) for run in runs if len(run) * frame_s >= _LEAST_UNMATCHED_S)
