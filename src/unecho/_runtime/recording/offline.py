"""Cancelling in a whole recording, which allows looking ahead."""

import os
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from unecho._runtime.limits import check_sample_rate
from unecho._runtime.models.model_file import load_model
from unecho._runtime.recording.feed import Feed
from unecho._runtime.samples import Audio, AudioT, like, to_float32
from unecho._runtime.stream.engine import Engine
from unecho._runtime.stream.stats import Stats

BlockReader = Callable[[], Iterator[np.ndarray]]

_BLOCK_S = 0.5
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
        self._engine = Engine(
            loaded,
            self._rate_hz,
            mic_channels=mic.channels,
            ref_channels=ref.channels,
            suppress=suppress,
            strength=strength,
        )
        self._block_samples = round(_BLOCK_S * self._rate_hz)
        self._rehearse(mic, ref)

    @property
    def stats(self) -> Stats:
        return self._engine.stats

    def blocks(self) -> Iterator[np.ndarray]:
        """The cleaned mic, once."""
        to_skip = self._engine.latency_samples
        for output in self._run(*self._open(), flush_samples=to_skip):
            if len(output) > to_skip:
                yield output[to_skip:]
            to_skip = max(0, to_skip - len(output))

    def _open(self) -> tuple[Feed, Feed]:
        return (
            Feed(self._read_mic(), "mic", self._rate_hz, self._rate_hz),
            Feed(self._read_ref(), "ref", self._ref_rate_hz, self._rate_hz),
        )

    def _run(self, mic: Feed, ref: Feed, flush_samples: int) -> Iterator[np.ndarray]:
        while len(block := mic.take(self._block_samples)) or flush_samples:
            if not len(block):
                block, flush_samples = np.zeros((flush_samples, mic.channels), np.float32), 0
            yield self._engine.process(block, ref.take_padded(len(block)))

    def _rehearse(self, mic: Feed, ref: Feed) -> None:
        samples, heard_s = 0, 0.0
        for output in islice(self._run(mic, ref, flush_samples=0), round(_LONGEST_SEARCH_S / _BLOCK_S)):
            samples += len(output)
            heard_s += _BLOCK_S * self._engine.stats.echo_detected
            if heard_s > _REHEARSAL_S:
                break
        self._engine.rewind(samples)
