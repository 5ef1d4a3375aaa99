"""Decides, from the kernels' evidence, when the reference is to be shifted and what becomes of the filter."""

import math
from dataclasses import dataclass

import numpy as np

from unecho._kernels import Channel, Kernels
from unecho._runtime.delay import COVERED_LAGS, REVIEW_FRAMES, DelaySearch
from unecho._runtime.drift import DriftTracker
from unecho._runtime.review import Review

# Scores are explained in kernels/coherence.h; counts are reviews of about 32 ms.
_CANDIDATE_SCORE = 4.5
_ECHO_SCORE = 6.0
_LATE_REF_ECHO_SCORE = 10.0  # It is rare, so it takes more to be believed.
_NO_ECHO_SCORE = 3.3
_NO_ECHO_REVIEWS = 20
_JUMP_RATIO = 1.4
_FIRST_JUMP_REVIEWS, _JUMP_REVIEWS, _NUDGE_REVIEWS = 2, 4, 12
_DRIFT_REVIEWS, _LOCATE_REVIEWS = 4, 16
_PAUSE_REVIEWS, _RESTART_REVIEWS = 6, 16
_RESTART_SLIP_HOPS = 0.02
_CANCELLING_RATIO = 0.3
_SAME_ROOM_LIKENESS = 0.6
# A filter in the STFT domain needs taps before the direct sound too.
_WANTED_LAG = 2
_LOWEST_DELAY_HOPS = -0.25


@dataclass(frozen=True)
class _Memory:
    """The last moment at which the filter worked well."""

    delay_past_lag_samples: float
    cross_spectrum: np.ndarray
    taps: np.ndarray


class Aligner:
    def __init__(self, kernels: Kernels, channel: Channel, search: DelaySearch, ref_channels: int) -> None:
        self._kernels, self._channel, self._search, self._ref_channels = kernels, channel, search, ref_channels
        self._hop = search.framing.hop_samples
        self._drift = DriftTracker(search)
        self._memory: _Memory | None = None
        self._offset_samples: float | None = None
        self._reviews = self._candidate_lag = self._candidate_reviews = self._quiet_reviews = 0
        self._pause_reviews = self._reviews_since_restart = 0
        self._restart_delay_samples: float | None = None
        self._mic_power = self._error_power = 0.0
        self.delay_samples = 0.0
        self.echo_detected = False

    @property
    def drift(self) -> float:
        return self._drift.drift

    @property
    def echo_delay_samples(self) -> float | None:
        """Of the strongest arrival, which the reference is kept a little ahead of."""
        return None if self._offset_samples is None else self.delay_samples + self._offset_samples

    def review(self, review: Review) -> None:
        self._reviews += 1
        self.delay_samples = review.delay_samples
        self._mic_power += 0.3 * (review.mic_power - self._mic_power)
        self._error_power += 0.3 * (review.error_power - self._error_power)
        is_steady = review.best_score > _CANDIDATE_SCORE and abs(review.best_lag - self._candidate_lag) <= 1
        self._candidate_reviews = (
            self._candidate_reviews + 1 if is_steady else int(review.best_score > _CANDIDATE_SCORE)
        )
        self._candidate_lag = review.best_lag
        self._pause_reviews = self._pause_reviews + 1 if review.ref_activity < 0.1 else 0
        self._reviews_since_restart += 1
        if self._pause_reviews >= _PAUSE_REVIEWS:
            self._reviews_since_restart, self._restart_delay_samples = 0, None
        self._detect_echo(review)
        is_in_place = self._candidate_reviews and not self._follow_delay(review) and not self._follow_restart(review)
        if self._reviews % _DRIFT_REVIEWS == 0:
            if is_in_place:
                self._learn(review)
            else:
                self._drift.interrupt()

    def reference_moved(self, delay_samples: float) -> None:
        """The caller moved the reference, and the delay with it."""
        self.delay_samples = delay_samples
        self._drift.interrupt()

    @property
    def _is_cancelling(self) -> bool:
        return self._error_power < _CANCELLING_RATIO * self._mic_power

    def _detect_echo(self, review: Review) -> None:
        self._quiet_reviews = self._quiet_reviews + 1 if review.best_score < _NO_ECHO_SCORE else 0
        if self.echo_detected:
            detected = self._quiet_reviews < _NO_ECHO_REVIEWS
        else:
            is_ref_late = (review.best_lag + COVERED_LAGS) * self._search.framing.hop_s < self._search.lead_s
            needed_score = _LATE_REF_ECHO_SCORE if is_ref_late else _ECHO_SCORE
            detected = review.best_score > needed_score and self._candidate_reviews >= _FIRST_JUMP_REVIEWS
        if detected != self.echo_detected:
            self.echo_detected = detected
            self._kernels.steer(self._channel, self.drift, detected)

    def _follow_delay(self, review: Review) -> bool:
        """Realign if the echo has left the filter's first taps. Returns whether it did."""
        lag_in_filter = review.best_lag - round(self.delay_samples / self._hop)
        if lag_in_filter <= COVERED_LAGS and (
            lag_in_filter > 0 or self.delay_samples < (1 + _LOWEST_DELAY_HOPS) * self._hop
        ):
            return False
        has_jumped = review.best_score > _JUMP_RATIO * review.covered_score and not self._is_cancelling
        if has_jumped and self._candidate_reviews >= (_JUMP_REVIEWS if self._memory else _FIRST_JUMP_REVIEWS):
            self._jump(review.best_lag)
        elif (
            self._candidate_reviews >= _NUDGE_REVIEWS and self.echo_detected and -2 <= lag_in_filter <= 3 * COVERED_LAGS
        ):
            self._realign(review.best_lag, self.delay_samples, self._taps(), uncertainty=0.1, replay_frames=0)
        else:
            return False
        return True

    def _jump(self, lag: int) -> None:
        if (delay_samples := self._remembered_delay(lag)) is None:
            self._realign(lag, self.delay_samples, np.zeros_like(self._taps()), 1.0, self._search.replay_frames)
        else:
            self._restore(lag, delay_samples)

    def _follow_restart(self, review: Review) -> bool:
        """A player that starts again seldom has its old delay, and the change may be too small for lags to show."""
        if not 0 < self._reviews_since_restart <= _RESTART_REVIEWS or self._is_cancelling:
            return False
        earlier, found = self._restart_delay_samples, self._remembered_delay(review.best_lag)
        self._restart_delay_samples = found
        if found is None or earlier is None or abs(found - earlier) > 1:
            return False
        if abs(found - self.delay_samples) < _RESTART_SLIP_HOPS * self._hop:
            return False
        self._reviews_since_restart = _RESTART_REVIEWS
        self._restore(review.best_lag, found)
        return True

    def _remembered_delay(self, lag: int) -> float | None:
        """If the echo at `lag` is the remembered room, the exact delay at which the remembered filter fits it."""
        if self._memory is None:
            return None
        shift_samples, likeness = self._search.match(self._cross_spectrum(lag), self._memory.cross_spectrum)
        if likeness < _SAME_ROOM_LIKENESS:
            return None
        return lag * self._hop + self._memory.delay_past_lag_samples + shift_samples

    def _restore(self, lag: int, delay_samples: float) -> None:
        assert self._memory
        self._realign(lag, delay_samples, self._memory.taps, 0.03, self._search.replay_frames // 2)

    def _realign(
        self, lag: int, delay_samples: float, taps: np.ndarray, uncertainty: float, replay_frames: int
    ) -> None:
        """Shift by whole hops until the echo at `lag` sits where it is wanted; `taps` move the other way."""
        delay_hops = delay_samples / self._hop
        hops = max(lag - _WANTED_LAG - round(delay_hops), math.ceil(_LOWEST_DELAY_HOPS - delay_hops))
        moved = np.zeros_like(taps)
        if kept := max(0, len(taps) - abs(hops)):
            moved[max(0, -hops) :][:kept] = taps[max(0, hops) :][:kept]
        self.delay_samples = delay_samples + hops * self._hop
        self._kernels.realign(self._channel, self.delay_samples, moved.tobytes(), uncertainty, replay_frames)
        self._drift.interrupt()
        self._candidate_reviews = 1
        if self.echo_detected:
            self._locate(lag, self._cross_spectrum(lag))

    def _learn(self, review: Review) -> None:
        """With the echo in place: track the drift, and now and then remember the room."""
        if (
            not self.echo_detected
            or review.ref_activity < 0.5
            or review.best_score > _JUMP_RATIO * review.covered_score
        ):
            self._drift.interrupt()
            return
        taps, cross_spectrum, bins = self._taps(), self._cross_spectrum(review.best_lag), self._search.bins
        in_band = taps.reshape(-1, taps.shape[-1])[:, bins.start : bins.stop]
        if in_band.shape[1] == len(bins):
            elapsed_samples = _DRIFT_REVIEWS * REVIEW_FRAMES * self._hop
            self._drift.observe(in_band, np.abs(cross_spectrum).sum(axis=0) ** 2, elapsed_samples)
            self._kernels.steer(self._channel, self.drift, True)
        if self._offset_samples is None or self._reviews % _LOCATE_REVIEWS == 0:
            self._locate(review.best_lag, cross_spectrum)
        if self._is_cancelling and review.error_power < _CANCELLING_RATIO * review.mic_power:
            self._memory = _Memory(self.delay_samples - review.best_lag * self._hop, cross_spectrum, taps)

    def _locate(self, lag: int, cross_spectrum: np.ndarray) -> None:
        self._offset_samples = lag * self._hop + self._search.peak_offset_samples(cross_spectrum) - self.delay_samples

    def _taps(self) -> np.ndarray:
        flat = np.frombuffer(self._kernels.taps(self._channel), np.complex64)
        return flat.reshape(-1, self._ref_channels, self._search.framing.bins)

    def _cross_spectrum(self, lag: int) -> np.ndarray:
        flat = np.frombuffer(self._kernels.cross_spectrum(self._channel, lag), np.complex64)
        return flat.reshape(self._ref_channels, -1)
