"""Keeping the playback queue in step with the player, which unecho cannot see.

A pipeline follows an echo that comes 0 to 1 s after its reference. A player can leave that range: it started before the
mic did, threw queued audio away, or began seconds late. The echo is then of some other part of the queue's tape, and
this module finds that part and moves the head there.
"""

import numpy as np

from unecho._runtime.playback import PlaybackQueue
from unecho._runtime.samples import Samples, finite
from unecho._runtime.stream.stats import Stats

_REVIEW_S = 1 / 16
_PIPELINE_RANGE_S = 1.0
_ASSUMED_DELAY_MS = 50.0  # Where to put an echo when the pipeline has never found one.

# A search correlates the newest mic audio with one stretch of the tape, which bounds the time that a capture takes.
_SEARCH_RATE_HZ = 8000
_MIC_WINDOW_S = 0.75
_STRETCH_SAMPLES = 1 << 15
_FRAME_SAMPLES = 512
_WHITE_LEVEL = (_FRAME_SAMPLES / 1.7) ** 0.5  # Overlapping frames agree, which raises their sum's variance to 1.7.
_LOWEST_BIN = 10  # 150 Hz: below it are hum and little echo.
# Scores are in standard deviations. Unrelated speech stays under 6, and an echo's median is 16.
_MATCH_SCORE = 8.0
_MATCH_MARGIN = 1.5  # Over the best match within the pipeline's range, since music and prompts repeat.
# With headphones there is nothing to find, so after some seconds search only twice a second.
_EAGER_SEARCHES = 80
_REVIEWS_PER_LAZY_SEARCH = 8

# A short gap before audio that comes at the pace of play is a late thread or a slow clock: the device's buffer bridged
# it. A longer gap, or one before a burst, is the loudspeaker's own silence.
_BRIDGED_GAP_S = 0.06
_PACED_QUEUE_S = 0.25

# A player whose clock is fast piles audio up in the queue, and the echo's delay shrinks by as much.
_LOW_DELAY_MS = 20.0
_FAST_PLAYER_PPM = -5.0
_REVIEWS_PER_BACKLOG = 32  # A backlog that outlasts two seconds is not jitter.


class Steering:
    """Moves a queue's head. It acts at fixed counts of mic samples, so that chunking does not matter."""

    def __init__(self, queue: PlaybackQueue, sample_rate_hz: int) -> None:
        self._queue = queue
        self._rate_hz = sample_rate_hz
        self._step = round(sample_rate_hz / _SEARCH_RATE_HZ)
        self.samples_to_review = self._review_samples = round(_REVIEW_S * sample_rate_hz)
        self._mic = np.zeros(round(_MIC_WINDOW_S / _REVIEW_S) * self._review_samples, np.float32)
        self._reviews = self._reviews_without_echo = self._searches = 0
        self._backlog_samples = 0

    def false_silence_samples(self) -> int:
        """How much of the silence before the audio just taken was made up by the queue and never played."""
        gap = self._queue.ended_gap_samples
        if 0 < gap <= _BRIDGED_GAP_S * self._rate_hz and self._queue.queued_samples < _PACED_QUEUE_S * self._rate_hz:
            return gap
        return 0

    def hear(self, mic: Samples) -> None:
        """Note one channel of the mic, for which the reference has just been taken; `samples_to_review` at most."""
        start = len(self._mic) - self.samples_to_review
        self._mic[start : start + len(mic)] = mic
        self.samples_to_review -= len(mic)
        self._backlog_samples = min(self._backlog_samples, self._queue.queued_samples)

    def review(self, stats: Stats) -> int:
        """Move the head if the echo is elsewhere. Return how many queued samples the pipelines should take early."""
        self._reviews += 1
        self._reviews_without_echo = 0 if stats.echo_detected else self._reviews_without_echo + 1
        waited = self._reviews_without_echo
        if waited and (waited <= _EAGER_SEARCHES or waited % _REVIEWS_PER_LAZY_SEARCH == 0):
            self._seek(_ASSUMED_DELAY_MS if stats.delay_ms is None else stats.delay_ms)
        self._mic[: -self._review_samples] = self._mic[self._review_samples :]
        self.samples_to_review = self._review_samples
        return self._drift_backlog(stats) if self._reviews % _REVIEWS_PER_BACKLOG == 0 else 0

    def _drift_backlog(self, stats: Stats) -> int:
        queued = self._queue.queued_samples
        backlog, self._backlog_samples = min(self._backlog_samples, queued), queued
        # With steady clocks, step in only if the echo already leads: it costs a realignment after the next silence.
        lowest_ms = _LOW_DELAY_MS if stats.drift_ppm < _FAST_PLAYER_PPM else -1.0
        if stats.delay_ms is None or stats.delay_ms > lowest_ms:
            return 0
        early = min(backlog, round(_LOW_DELAY_MS * self._rate_hz / 1000))
        self._backlog_samples -= early
        return early

    def _seek(self, delay_ms: float) -> None:
        window = len(self._mic)
        oldest, newest = -self._queue.history_samples, self._queue.queued_samples
        reach = round(_PIPELINE_RANGE_S * self._rate_hz)
        # Stretches overlap by the mic's window and take turns, newest first.
        stretch = _STRETCH_SAMPLES * self._step
        stops = range(newest, oldest + window, window - stretch)
        if not stops or not self._mic.any():
            return
        stop = stops[self._searches % len(stops)]
        self._searches += 1
        mic = _whiten(self._mic[:, None], self._step)
        score, offset = self._match(mic, max(oldest, stop - stretch), stop)
        if score < _MATCH_SCORE or -reach <= offset <= 0:
            return
        if score > _MATCH_MARGIN * self._match(mic, -reach - window, 0)[0]:
            self._queue.move(offset + round(delay_ms * self._rate_hz / 1000))

    def _match(self, mic: Samples, start: int, stop: int) -> tuple[float, int]:
        """The best match of `mic` between two offsets from the head: its score, and the offset at which it ends."""
        tape = self._queue.peek(start, stop)
        lags = (len(tape) - len(self._mic)) // self._step + 1
        if lags < 1 or not tape.any():
            return 0.0, 0
        spectrum = _spectrum(_whiten(tape, self._step), _STRETCH_SAMPLES)
        spectrum *= _spectrum(mic, _STRETCH_SAMPLES).conj()
        correlation = np.abs(np.fft.irfft(spectrum, norm="ortho")[:lags])
        lag = int(correlation.argmax())
        score = float(correlation[lag]) * (_STRETCH_SAMPLES / len(mic)) ** 0.5
        return score, start + lag * self._step + len(self._mic)


def _spectrum(audio: Samples, size: int) -> np.ndarray:
    # Only with a norm does NumPy stay in single precision, which is four times as fast.
    return np.fft.rfft(audio, size, norm="ortho")


def _whiten(audio: Samples, step: int) -> Samples:
    """Mix `(samples, channels)` down, average each `step` samples, and give every bin of every frame the same level.

    The result has unit variance and no pitch, so its correlation with unrelated sound is that of white noise.
    """
    hop = _FRAME_SAMPLES // 2
    hops = len(audio) // (step * hop)
    # Clipped far above any real level, so that no sum overflows.
    groups = finite(audio[: hops * hop * step]).clip(-1e9, 1e9).reshape(hops * hop, -1)
    halves = np.einsum("ng->n", groups).reshape(hops, hop)
    window = np.sin(np.pi * (np.arange(_FRAME_SAMPLES) + 0.5) / _FRAME_SAMPLES).astype(np.float32)
    spectra = _spectrum(np.concatenate((halves[:-1], halves[1:]), axis=1) * window**2, _FRAME_SAMPLES)
    spectra *= np.float32(_WHITE_LEVEL) / (np.abs(spectra) + np.float32(1e-12))
    spectra[:, :_LOWEST_BIN] = 0
    frames = np.fft.irfft(spectra) * window
    white = np.zeros((hops, hop), np.float32)
    white[:-1] += frames[:, :hop]
    white[1:] += frames[:, hop:]
    return white.ravel()
