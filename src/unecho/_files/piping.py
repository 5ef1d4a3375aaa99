"""Cancelling as the audio arrives, for inputs that cannot be read ahead."""

from collections.abc import Iterator

import numpy as np

from unecho._files.source import Source
from unecho._runtime.recording.findings import Findings
from unecho._runtime.recording.offline import Settings
from unecho._runtime.stream.canceller import EchoCanceller


class PipeCanceller:
    """The causal counterpart of `RecordingCanceller`: its output, too, is aligned with the mic and as long."""

    def __init__(self, mic: Source, ref: Source, settings: Settings) -> None:
        self._mic, self._ref = mic, ref
        self._canceller = EchoCanceller(
            mic.sample_rate_hz,
            settings.model,
            settings.suppress,
            ref.sample_rate_hz,
            strength=settings.strength,
            background=settings.background,
        )
        self._mic_samples = 0

    @property
    def findings(self) -> Findings:
        duration_s = (self._mic_samples - self._canceller.latency_samples) / self._mic.sample_rate_hz
        return Findings.of_stream(self._canceller.stats, duration_s)

    def blocks(self) -> Iterator[np.ndarray]:
        ref, latency_samples = _Reader(self._ref), self._canceller.latency_samples
        for mic in self._mic_then_silence(latency_samples):
            too_early = max(0, latency_samples - self._mic_samples)
            self._mic_samples += len(mic)
            ref_samples = -(-self._mic_samples * self._ref.sample_rate_hz // self._mic.sample_rate_hz)  # rounded up
            yield self._canceller.process(mic, ref.read_to(ref_samples))[too_early:]

    def _mic_then_silence(self, samples: int) -> Iterator[np.ndarray]:
        yield from self._mic.blocks()
        yield np.zeros((samples, self._mic.channels), np.float32)  # pushes out the audio that is still inside


class _Reader:
    """Cuts a source's blocks where the caller wants, and goes on with silence after its end."""

    def __init__(self, source: Source) -> None:
        self._blocks = source.blocks()
        self._held = np.zeros((0, source.channels), np.float32)
        self._position = 0

    def read_to(self, position: int) -> np.ndarray:
        count, self._position = position - self._position, position
        while (missing := count - len(self._held)) > 0:
            block = next(self._blocks, None)
            if block is None:
                block = np.zeros((missing, self._held.shape[1]), np.float32)
            self._held = np.concatenate([self._held, block])
        chunk, self._held = self._held[:count], self._held[count:]
        return chunk
