"""Cancelling in a whole recording, which allows looking ahead."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from unecho._runtime.limits import check_sample_rate
from unecho._runtime.models.model_file import load_model
from unecho._runtime.pipeline import Pipeline
from unecho._runtime.recording.feed import Feed
from unecho._runtime.samples import Audio, AudioT, like, to_float32
from unecho._runtime.stream.stats import Stats

BlockReader = Callable[[], Iterator[np.ndarray]]

_BLOCK_S = 0.5
# The mic is held back this long, so that a reference that is a second late still comes before its echo.
_LEAD_S = 1.1
_EDGE_S = 0.05
_REHEARSAL_S = 1.5
_LONGEST_SEARCH_S = 60.0


def cancel(
    mic: AudioT,
    ref: Audio,
    sample_rate: int,
    model: str | os.PathLike[str] = "default",
    suppress: bool = True,
    *,
    ref_sample_rate: int | None = None,
    strength: float = 0.5,
) -> AudioT:
    """Remove from `mic` the echo of `ref`, which is what the loudspeaker played.

    Audio is (samples,) or (samples, channels): float in [-1, 1], int16, or int16 bytes. The result has the mic's
    type, shape and length, and is sample-aligned with it. The echo may come up to a second after the reference, or
    before it. `suppress=False` gives the linear filter's output alone; `strength` goes from 0, which keeps the most
    voice, to 1, which suppresses the most echo.
    """
    mic_samples, ref_samples = to_float32(mic, "mic"), to_float32(ref, "ref")
    ref_rate_hz = sample_rate if ref_sample_rate is None else ref_sample_rate
    canceller: RecordingCanceller = RecordingCanceller(
        lambda: iter([mic_samples]), lambda: iter([ref_samples]), sample_rate, ref_rate_hz, model, suppress, strength
    )
    return like(np.concatenate([mic_samples[:0], *canceller.blocks()]), mic)


class RecordingCanceller:
    """Rehearses on the first seconds of echo, then starts over with the delay, drift and room already known.

    `read_mic` and `read_ref` each return a fresh iterator over float32 (samples, channels) blocks.
    """

    def __init__(
        self,
        read_mic: BlockReader,
        read_ref: BlockReader,
        sample_rate_hz: int,
        ref_sample_rate_hz: int,
        model: str | os.PathLike[str] = "default",
        suppress: bool = True,
        strength: float = 0.5,
    ) -> None:
        check_sample_rate(sample_rate_hz, "sample_rate")
        check_sample_rate(ref_sample_rate_hz, "ref_sample_rate")
        self._read_mic, self._read_ref = read_mic, read_ref
        self._rate_hz, self._ref_rate_hz = int(sample_rate_hz), int(ref_sample_rate_hz)
        loaded, (mic, ref) = load_model(model), self._open()
        self._pipelines = [
            Pipeline(loaded, self._rate_hz, ref.channels, suppress, strength, lead_s=_LEAD_S)
            for _ in range(mic.channels)
        ]
        hop = self._pipelines[0].framing.hop_samples
        self._block_samples = round(_BLOCK_S * self._rate_hz)
        self._lead_samples = round(_LEAD_S * self._rate_hz / hop) * hop
        self._slipped_samples = 0
        for pipeline in self._pipelines:  # Until an echo is found, take it to come right after the reference.
            pipeline.skip_reference(np.zeros((self._lead_samples - hop, ref.channels), np.float32))
        self._rehearse(mic, ref)

    @property
    def stats(self) -> Stats:
        """Its `delay_ms` is negative if the reference comes after its echo."""
        stats = self._pipelines[0].stats
        if stats.delay_ms is None:
            return stats
        return replace(
            stats, delay_ms=stats.delay_ms - 1000 * (self._lead_samples + self._slipped_samples) / self._rate_hz
        )

    def blocks(self) -> Iterator[np.ndarray]:
        """The cleaned mic, once."""
        mic, ref = self._open()
        latency = self._pipelines[0].framing.frame_samples
        to_skip = self._lead_samples + latency
        for output, ref_block in self._run(mic, ref, flush_samples=latency):
            if len(output) > to_skip:
                yield output[to_skip:]
            to_skip = max(0, to_skip - len(output))
            self._keep_delay_in_range(ref, ref_block)

    def _open(self) -> tuple[Feed, Feed]:
        return (
            Feed(self._read_mic(), "mic", self._rate_hz, self._rate_hz),
            Feed(self._read_ref(), "ref", self._ref_rate_hz, self._rate_hz),
        )

    def _run(self, mic: Feed, ref: Feed, flush_samples: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each block's output, with the reference that went in."""
        mic.put_back(np.zeros((self._lead_samples, mic.channels), np.float32))
        while len(block := mic.take(self._block_samples)) or flush_samples:
            if not len(block):
                block, flush_samples = np.zeros((flush_samples, mic.channels), np.float32), 0
            ref_block = ref.take_padded(len(block))
            channels = zip(self._pipelines, np.ascontiguousarray(block.T), strict=True)
            yield np.stack([pipeline.process(channel, ref_block) for pipeline, channel in channels], axis=1), ref_block

    def _rehearse(self, mic: Feed, ref: Feed) -> None:
        samples, heard_s = 0, 0.0
        for output, _ in islice(self._run(mic, ref, flush_samples=0), round(_LONGEST_SEARCH_S / _BLOCK_S)):
            samples += len(output)
            heard_s += _BLOCK_S * any(pipeline.aligner.echo_detected for pipeline in self._pipelines)
            if heard_s > _REHEARSAL_S:
                break
        for pipeline in self._pipelines:
            pipeline.rewind(samples)

    def _keep_delay_in_range(self, ref: Feed, last_ref_block: np.ndarray) -> None:
        """Over a long recording, drift adds up to more than the search covers, so the reference is moved along."""
        aligner, edge = self._pipelines[0].aligner, _EDGE_S * self._rate_hz
        step = min(len(last_ref_block), round(4 * edge))
        if aligner.echo_detected and aligner.delay_samples < edge:
            skipped = ref.take_padded(step)
            for pipeline in self._pipelines:
                pipeline.skip_reference(skipped)
            self._slipped_samples += step
        elif aligner.echo_detected and aligner.delay_samples > 2 * self._lead_samples - edge:
            ref.put_back(last_ref_block[-step:])
            for pipeline in self._pipelines:
                pipeline.take_back_reference(step)
            self._slipped_samples -= step
