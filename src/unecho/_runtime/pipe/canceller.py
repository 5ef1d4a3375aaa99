"""Cancelling as the audio arrives, for inputs that cannot be read ahead."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from unecho._runtime.feed import Feed, Recording
from unecho._runtime.pipe.voice_guard import STEP_S, VoiceGuard
from unecho._runtime.recording.findings import Findings
from unecho._runtime.recording.plan import make_plan
from unecho._runtime.report.meter import Meter
from unecho._runtime.report.wrong_rate import EXCERPT_S, has_sound
from unecho._runtime.settings import Settings
from unecho._runtime.stream.canceller import EchoCanceller


class PipeCanceller:
    """The causal counterpart of `RecordingCanceller`: its output, too, is aligned with the mic and as long."""

    def __init__(self, mic: Recording, ref: Recording, settings: Settings) -> None:
        self._mic, self._ref, self._assume_echo = mic, ref, settings.assume_echo
        self._canceller = EchoCanceller(
            mic.sample_rate_hz,
            settings.model,
            settings.suppress,
            ref.sample_rate_hz,
            strength=settings.strength,
            background=settings.background,
            combine_mics=settings.combine_mics,
        )
        self.meter = Meter(mic.sample_rate_hz)
        self._guard = VoiceGuard(mic.sample_rate_hz, ref.sample_rate_hz)
        self._delayed_mic = np.zeros((self._canceller.latency_samples, mic.channels), np.float32)
        self._is_bypassed = False
        self._excerpt: list[tuple[np.ndarray, np.ndarray]] = []

    @property
    def findings(self) -> Findings:
        """What the stream could not tell, a look back at the excerpts may."""
        findings = Findings(kept=self._guard.kept)
        if not self._is_bypassed:
            findings = findings.or_of_stream(self._canceller.stats, self.meter.duration_s)
        is_settled = self._assume_echo or findings.stretches or (findings.kept and findings.kept.route == "same")
        return (
            findings if is_settled else replace(findings, kept=make_plan(*self.excerpts).findings.kept or findings.kept)
        )

    @property
    def excerpts(self) -> tuple[Recording, Recording]:
        """The mic and the reference, for a while from the reference's first sound."""
        mic, ref = ([step[side] for step in self._excerpt] for side in (0, 1))
        return replace(self._mic, read=mic.__iter__), replace(self._ref, read=ref.__iter__)

    def blocks(self) -> Iterator[np.ndarray]:
        feed, latency_samples = Feed(self._ref, self._ref.sample_rate_hz), self._canceller.latency_samples
        position = ref_position = 0
        for steps in self._mic_steps(latency_samples):
            too_early, outputs = max(0, latency_samples - position), []
            for mic in steps:
                position += len(mic)
                ref_end = -(-position * self._ref.sample_rate_hz // self._mic.sample_rate_hz)
                ref, ref_position = feed.take_padded(ref_end - ref_position), ref_end
                if (self._excerpt or has_sound(ref)) and len(self._excerpt) < EXCERPT_S / STEP_S:
                    self._excerpt.append((mic.copy(), ref.copy()))
                outputs.append(self._cleaned(mic, ref) if self._assume_echo else self._guarded(mic, ref))
            output = np.concatenate(outputs)[too_early:]
            stats = self._canceller.stats
            self.meter.add_output(output, stats.ref_active and stats.echo_detected)
            yield output

    def _cleaned(self, mic: np.ndarray, ref: np.ndarray) -> np.ndarray:
        return self._canceller.process(mic, ref).reshape(len(mic), -1)  # Combined mics come flat.

    def _guarded(self, mic: np.ndarray, ref: np.ndarray) -> np.ndarray:
        output = self._cleaned(mic, ref * self._guard.passes(mic, ref))
        untouched, self._delayed_mic = np.split(np.concatenate([self._delayed_mic, mic]), [len(mic)])
        # Muting the reference would take as long to work as the delay is, so the mic goes round the canceller.
        was_bypassed, self._is_bypassed = self._is_bypassed, self._guard.doubts(self._canceller.stats.delay_ms)
        if not (was_bypassed or self._is_bypassed):
            return output
        share = np.linspace(was_bypassed, self._is_bypassed, len(mic), dtype=np.float32)[:, None]
        return share * self._canceller._matched(untouched) + (1 - share) * output

    def _mic_steps(self, latency_samples: int) -> Iterator[list[np.ndarray]]:
        """What has arrived, in steps of one length, so that the output does not depend on how the pipe delivers it."""
        held, step = np.zeros((0, self._mic.channels), np.float32), round(STEP_S * self._mic.sample_rate_hz)
        for block in self._mic.read():
            *steps, held = np.split(held := np.concatenate([held, block]), range(step, len(held) + 1, step))
            if steps:
                yield steps
            self.meter.mic.add(self._canceller._matched(block))
        held = np.pad(held, ((0, latency_samples), (0, 0)))  # Silence pushes out the audio that is still inside.
        yield np.split(held, range(step, len(held), step))
