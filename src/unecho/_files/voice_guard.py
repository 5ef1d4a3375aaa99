"""Keeping the person's voice in a pipe, where only its order can tell it from an echo: see docs/voice-or-echo.md."""

from collections import Counter

import numpy as np

from unecho._runtime.recording.findings import KeptVoice

STEP_S = 0.02
_WINDOW_S = 0.16
_BINS = slice(24, 512)  # 150 to 3200 Hz
_LAGS = 1280  # 8 for each millisecond of the window
_LIKENESS_AT_KNOWN_LAG, _LIKENESS_AT_NEW_LAG = 0.25, 0.5
_PAUSE_SHARE = 0.01
_PATIENCE_STEPS = 5
_LEAST_STEPS = 15


class VoiceGuard:
    """Mutes the reference while it has the mic's sound no sooner than the mic, as no loudspeaker's does."""

    def __init__(self, mic_rate_hz: int, ref_rate_hz: int) -> None:
        self._recent = [np.zeros(round(_WINDOW_S * rate_hz), np.float32) for rate_hz in (mic_rate_hz, ref_rate_hz)]
        self._windows = [np.hanning(len(each)).astype(np.float32) for each in self._recent]
        self._lags: Counter[int] = Counter()  # Of the steps that matched.
        self._steps = self._unmatched_steps = self._muted_steps_left = 0
        self._highest_peak = 0.0

    def passes(self, mic: np.ndarray, ref: np.ndarray) -> bool:
        """Takes the next step of each."""
        blocks = zip(self._recent, (mic, ref), strict=True)
        self._recent = [np.concatenate([recent[len(block) :], block.sum(axis=1)]) for recent, block in blocks]
        self._steps += 1
        if peak := float(np.abs(ref).max(initial=0)):
            self._highest_peak = max(self._highest_peak, peak)
            heard, played = (np.fft.rfft(x * w)[_BINS] for x, w in zip(self._recent, self._windows, strict=True))
            phases = np.zeros(_LAGS // 2 + 1, complex)
            phases[_BINS] = np.exp(1j * np.angle(played * heard.conj())) * (heard != 0)
            likeness = np.abs(np.fft.irfft(phases)) * _LAGS / (2 * len(heard))
            lag = int(likeness.argmax())
            # A held vowel matches a little by chance, and anything does in a window that is not yet full.
            least = _LIKENESS_AT_KNOWN_LAG if self._lags[lag] >= _PATIENCE_STEPS else _LIKENESS_AT_NEW_LAG
            if lag < (_LAGS // 2 if self._steps * STEP_S >= _WINDOW_S else 1) and likeness[lag] > least:
                self._lags[lag] += 1
                self._muted_steps_left = _PATIENCE_STEPS
            elif peak > _PAUSE_SHARE * self._highest_peak:
                self._unmatched_steps += 1
                self._muted_steps_left = max(0, self._muted_steps_left - 1)
        return not self._muted_steps_left

    @property
    def kept(self) -> KeptVoice | None:
        lag, steps = next(iter(self._lags.most_common(1)), (0, 0))
        if steps and not lag and steps > 4 * self._unmatched_steps:
            return KeptVoice(0, "same")
        return KeptVoice(lag * _WINDOW_S / _LAGS, "unknown") if steps >= _LEAST_STEPS else None
