"""Cancelling in a whole recording: plan, rehearse, then run the engine as on a stream."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from unecho._runtime.feed import Feed, Recording
from unecho._runtime.recording.findings import Findings
from unecho._runtime.recording.layout import Layout, with_frames_muted
from unecho._runtime.recording.plan import SHORTEST_DELAY_S, USUAL_DELAY_S, make_plan
from unecho._runtime.report.meter import Meter
from unecho._runtime.settings import Settings
from unecho._runtime.stream.stats import Stats

_BLOCK_S = 0.5
_REHEARSAL_S, _SETTLING_S = 2.0, 0.5
_FORESIGHT_S = 2.0
_LONGEST_SLIP_S = 0.2


class RecordingCanceller:
    """Reads both recordings to plan, and again to cancel."""

    def __init__(self, mic: Recording, ref: Recording, settings: Settings) -> None:
        self._mic, self._rate_hz = mic, mic.sample_rate_hz
        self._engine = settings.engine(self._rate_hz, mic.channels, ref.channels)
        self._plan, self.meter = make_plan(mic, ref, settings.assume_echo), Meter(self._rate_hz)
        self._ref = with_frames_muted(ref, self._plan.muted_frames)
        self._layout = Layout(self._ref, self._plan.pieces, self._rate_hz)
        # The mic's first samples may hold the echo of what was played just before them, so the engine starts early.
        self._lead_in = np.zeros((round(self._plan.first_delay_s * self._rate_hz), mic.channels), np.float32)
        self._position = -len(self._lead_in)
        # How far ahead of the mic the laid-out reference has been handed to the engine, and been used by it.
        self._handed_samples = self._slipped_samples = 0
        if self._plan.rehearsal_s is not None:
            self._rehearse(self._plan.rehearsal_s, _REHEARSAL_S)
            self._rehearse(0, _SETTLING_S)  # Straight after echo, a word at the very start would be taken for more.

    @property
    def stats(self) -> Stats:
        """Its `delay_ms` is counted from the reference as it was recorded, so it may be negative, or long."""
        stats = self._engine.stats
        if stats.delay_ms is None:
            return stats
        moved_samples = self._layout.shift_at(self._position) - self._slipped_samples
        return replace(stats, delay_ms=stats.delay_ms + 1000 * moved_samples / self._rate_hz)

    @property
    def findings(self) -> Findings:
        """After `blocks`, since the engine may find an echo where the plan has none."""
        return self._plan.findings.or_of_stream(self.stats, self.meter.duration_s)

    def blocks(self) -> Iterator[np.ndarray]:
        """The cleaned mic, once. A block may be empty."""
        mic, latency = Feed(self._mic, self._rate_hz), self._engine.latency_samples
        self._process(self._lead_in)
        while len(block := mic.take(round(_BLOCK_S * self._rate_hz))):
            self._keep_delay_in_range()
            yield self._process(block)
            self.meter.mic.add(self._engine.matched(block))
        yield self._process(np.zeros((latency, self._mic.channels), np.float32))

    def laid_out(self, start: int, count: int) -> np.ndarray:
        """The reference on the mic's timeline, a little before its echo. Each call reads it from its start."""
        return Layout(self._ref, self._plan.pieces, self._rate_hz).read(start, count)

    def _process(self, mic: np.ndarray) -> np.ndarray:
        too_early = max(0, self._engine.latency_samples - self._position)
        ref = self._layout.read(self._position + self._handed_samples, len(mic))
        self._position += len(mic)
        output, stats = self._engine.process(mic, ref)[too_early:], self._engine.stats
        self.meter.add_output(output, stats.ref_active and stats.echo_detected)
        return output

    def _rehearse(self, start_s: float, duration_s: float) -> None:
        """Let the engine hear a part in advance. It keeps what it has learned of the delay, the room and the person."""
        mic = Feed(self._mic, self._rate_hz)
        mic.skip_to(round(start_s * self._rate_hz))
        start = mic.position - len(self._lead_in)
        block = np.concatenate([self._lead_in, mic.take(round(duration_s * self._rate_hz))])
        self._engine.process(block, self.laid_out(start, len(block)))
        self._engine.rewind(len(block))

    def _keep_delay_in_range(self) -> None:
        """Over a long recording drift adds up to more than the engine covers, so the reference is moved along."""
        times_s, delays_s = self._plan.heard_at_s, self._plan.delays_s
        if not len(times_s):
            return
        now_s = self._position / self._rate_hz
        coming_s = np.interp(np.linspace(now_s, now_s + _FORESIGHT_S, 9), times_s, delays_s)
        coming_s += self._slipped_samples / self._rate_hz
        if coming_s.min() >= SHORTEST_DELAY_S and coming_s.max() <= self._plan.longest_delay_s:
            return
        step = round(np.clip(USUAL_DELAY_S - coming_s.min(), -_LONGEST_SLIP_S, _LONGEST_SLIP_S) * self._rate_hz)
        self._slipped_samples += step
        if (missing := self._slipped_samples - self._handed_samples) > 0:
            self._engine.playback(self._layout.read(self._position + self._handed_samples, missing))
            self._handed_samples += missing
        self._engine.slip(step)
