"""The streaming echo canceller."""

import dataclasses
import os
import threading

import numpy as np

from unecho._errors import UnechoError
from unecho._runtime.limits import check_sample_rate, check_strength
from unecho._runtime.models.model_file import load_model
from unecho._runtime.pipeline import Pipeline, latency_samples
from unecho._runtime.playback import PlaybackQueue
from unecho._runtime.resample import Resampler
from unecho._runtime.samples import Audio, AudioT, Samples, finite, like, to_float32
from unecho._runtime.steering import Steering
from unecho._runtime.stream.stats import Stats

_FLOAT32 = np.dtype(np.float32)
_IN_STEP_S = 0.05  # A reference that runs no further ahead in `process` is the caller's own pairing, and is left alone.


class EchoCanceller:
    """Removes the echo of what is played from a stream of microphone audio.

    Call `process` when mic and reference are at hand together, or `playback` and `capture`, from two threads if you
    like, when they are not. Chunks have any length and are `(samples,)` or `(samples, channels)`: float in [-1, 1],
    int16, or mono int16 bytes. The first chunks set the channel counts. NaN and infinity count as silence.

    Args:
        sample_rate: The mic's rate in Hz, 8000 to 96000.
        model: A bundled model's name, or the path of a model file.
        suppress: False gives the linear filter's output alone.
        ref_sample_rate: The reference's rate in Hz, if it is not the mic's.
        strength: How hard to suppress, from 0 (keeps the most voice) to 1 (removes the most echo).
    """

    _direct: Pipeline | None  # Set while equal mono chunks can bypass the queue.

    def __init__(
        self,
        sample_rate: int,
        model: str | os.PathLike[str] = "default",
        suppress: bool = True,
        ref_sample_rate: int | None = None,
        *,
        strength: float = 0.5,
    ) -> None:
        check_sample_rate(sample_rate, "sample_rate")
        if ref_sample_rate is not None:
            check_sample_rate(ref_sample_rate, "ref_sample_rate")
        check_strength(strength)
        self._rate_hz = int(sample_rate)
        self._ref_rate_hz = int(ref_sample_rate or sample_rate)
        self._model = load_model(model)
        self._suppress = suppress
        self._strength = strength
        self._latency_samples = latency_samples(self._model, self._rate_hz)
        # A lock for each side, so that the mic does not wait while a burst of playback is resampled.
        self._playback_lock = threading.Lock()
        self._capture_lock = threading.Lock()
        self.reset()

    @property
    def latency_samples(self) -> int:
        """The constant number of samples by which the output lags the mic."""
        return self._latency_samples

    @property
    def stats(self) -> Stats:
        """What the canceller sees now. Of several mic channels, it describes the first that hears an echo."""
        with self._capture_lock:
            stats, queue = self._pipeline_stats(), self._queue
        if queue is None:
            return stats
        ms_per_sample = 1000 / self._rate_hz
        return dataclasses.replace(
            stats,
            ref_queued_ms=queue.queued_samples * ms_per_sample,
            ref_dropped_ms=queue.dropped_samples * ms_per_sample,
        )

    def process(self, mic_chunk: AudioT, ref_chunk: Audio) -> AudioT:
        """Return `mic_chunk` without the echo. The same as `playback(ref_chunk)` followed by `capture(mic_chunk)`."""
        if (
            type(mic_chunk) is np.ndarray
            and type(ref_chunk) is np.ndarray
            and mic_chunk.dtype is ref_chunk.dtype is _FLOAT32
            and mic_chunk.ndim == 1
            and mic_chunk.shape == ref_chunk.shape
        ):
            with self._capture_lock:
                if self._direct is not None:
                    return self._direct.process(np.ascontiguousarray(mic_chunk), np.ascontiguousarray(ref_chunk))
        mic, ref = to_float32(mic_chunk, "mic"), to_float32(ref_chunk, "ref")
        with self._playback_lock, self._capture_lock:
            self._check_mic(mic)  # Before the reference is queued: a refused call must change nothing.
            if self._direct is not None and mic.shape == ref.shape:
                return like(self._direct.process(mic.ravel(), ref.ravel()), mic_chunk)
            self._play(ref)
            ahead_samples = 0 if self._queue is None else self._queue.queued_samples - len(mic)
            output = self._capture(mic, steer=ahead_samples > _IN_STEP_S * self._rate_hz)
            self._direct = self._pipelines[0] if self._needs_no_queue() else None
        return like(output, mic_chunk)

    def playback(self, ref_chunk: Audio) -> None:
        """Queue audio that is about to be played. It may come seconds ahead, and need not come during silence."""
        ref = to_float32(ref_chunk, "ref")
        with self._playback_lock:
            self._play(ref)

    def capture(self, mic_chunk: AudioT) -> AudioT:
        """Return `mic_chunk` without the echo of what was given to `playback`. It never waits for playback."""
        mic = to_float32(mic_chunk, "mic")
        with self._capture_lock:
            self._check_mic(mic)
            output = self._capture(mic, steer=True)
        return like(output, mic_chunk)

    def discard_playback(self) -> None:
        """Drop the reference that is queued but will not be played, as when a bot is interrupted."""
        with self._playback_lock, self._capture_lock:
            if self._queue is not None:
                self._queue.discard()

    def reset(self) -> None:
        """Start again as a new canceller: forget the room, the delay, the channel counts and all buffered audio."""
        with self._playback_lock, self._capture_lock:
            self._queue: PlaybackQueue | None = None
            self._resampler: Resampler | None = None
            self._steering: Steering | None = None
            self._mic_channels: int | None = None
            self._direct = None
            self._early_mic: Samples | None = None  # The newest mic audio, while no reference has come.
            # For mono, until the chunks say otherwise, so that the first audio callback has nothing to load.
            self._build_pipelines(1, 1)

    def _play(self, ref: Samples) -> None:
        if not len(ref):
            return
        channels = ref.shape[1]
        if self._queue is None:
            if self._ref_rate_hz != self._rate_hz:
                self._resampler = Resampler(self._ref_rate_hz, self._rate_hz, channels)
            self._queue = PlaybackQueue(self._rate_hz, channels)
        _check_same_channels("ref", channels, self._queue.channels)
        self._direct = None
        self._queue.put(ref if self._resampler is None else self._resampler.process(finite(ref)))

    def _check_mic(self, mic: Samples) -> None:
        if len(mic) and self._mic_channels is not None:
            _check_same_channels("mic", mic.shape[1], self._mic_channels)

    def _capture(self, mic: Samples, *, steer: bool) -> Samples:
        if not len(mic):
            return mic.copy()
        queue = self._queue
        ref_channels = 1 if queue is None else queue.channels
        self._mic_channels = mic.shape[1]
        if self._mic_channels != len(self._pipelines) or ref_channels != self._pipeline_ref_channels:
            self._build_pipelines(self._mic_channels, ref_channels)
        if queue is None:
            heard = mic if self._early_mic is None else np.concatenate((self._early_mic, mic))
            self._early_mic = heard[-2 * self._latency_samples :].copy()
            return self._run_pipelines(mic, np.zeros((len(mic), 1), np.float32))
        return self._run_steered(mic, queue) if steer else self._run_pipelines(mic, queue.take(len(mic)))

    def _run_steered(self, mic: Samples, queue: PlaybackQueue) -> Samples:
        steering = self._steering = self._steering or Steering(queue, self._rate_hz)
        outputs = []
        while len(mic):
            part, mic = mic[: steering.samples_to_review], mic[steering.samples_to_review :]
            ref = queue.take(len(part))
            if gap_samples := steering.false_silence_samples():
                for pipeline in self._pipelines:
                    if gap_samples <= pipeline.aligner.delay_samples:  # It has not used that silence yet.
                        pipeline.take_back_reference(gap_samples)
            outputs.append(self._run_pipelines(part, ref))
            steering.hear(part[:, 0])
            if not steering.samples_to_review and (early_samples := steering.review(self._pipeline_stats())):
                early = queue.take(early_samples)
                for pipeline in self._pipelines:
                    pipeline.skip_reference(early)
        return outputs[0] if len(outputs) == 1 else np.concatenate(outputs)

    def _build_pipelines(self, mic_channels: int, ref_channels: int) -> None:
        self._pipelines = [
            Pipeline(self._model, self._rate_hz, ref_channels, self._suppress, self._strength)
            for _ in range(mic_channels)
        ]
        self._pipeline_ref_channels = ref_channels
        if self._early_mic is not None:
            # The first playback was not mono after all. Nothing is learned yet, but the mic audio that was on its way
            # through the old pipelines must come out of the new ones.
            self._run_pipelines(self._early_mic, np.zeros((len(self._early_mic), ref_channels), np.float32))

    def _run_pipelines(self, mic: Samples, ref: Samples) -> Samples:
        if len(self._pipelines) == 1:
            return self._pipelines[0].process(mic.ravel(), ref)[:, None]
        channels = zip(self._pipelines, np.ascontiguousarray(mic.T), strict=True)
        return np.stack([pipeline.process(channel, ref) for pipeline, channel in channels], axis=1)

    def _needs_no_queue(self) -> bool:
        return (
            self._queue is not None
            and self._resampler is None
            and self._mic_channels == self._pipeline_ref_channels == self._queue.channels == 1
            and self._queue.queued_samples == 0
        )

    def _pipeline_stats(self) -> Stats:
        channels = [pipeline.stats for pipeline in self._pipelines]
        stats = next((channel for channel in channels if channel.echo_detected), channels[0])
        if not stats.mic_clipping and any(channel.mic_clipping for channel in channels):
            return dataclasses.replace(stats, mic_clipping=True)
        return stats


def _check_same_channels(name: str, count: int, expected: int) -> None:
    if count != expected:
        raise UnechoError(f"{name} changed from {expected} to {count} channels; call reset() to start a new stream")
