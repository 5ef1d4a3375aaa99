"""Keeping the person's voice in a pipe, which can only look back: see docs/voice-or-echo.md."""

from collections import Counter, deque

import numpy as np

from unecho._runtime.feed import Recording
from unecho._runtime.recording.findings import ACROSS_A_TABLE_S, KeptVoice
from unecho._runtime.recording.plan import make_plan

STEP_S = 0.02
_WINDOW_S = 0.16
_BINS = slice(24, 512)  # 150 to 3200 Hz
_LAGS = 1280  # 8 for each millisecond of the window
_LAGS_S = np.fft.fftfreq(_LAGS, 1 / _WINDOW_S)
_LIKENESS_AT_KNOWN_LAG, _LIKENESS_AT_NEW_LAG, _LIKENESS_OF_A_COPY = 0.2, 0.5, 0.8
_SAME_LAG_S = 0.002
_LONGEST_DELAY_S = 3.0  # Of an echo in a pipe
_SOUND_CARD_S, _SAME_ECHO_S = 1.0, 0.1
_PAUSE_SHARE = 0.01
_PATIENCE_STEPS = 5
_LEAST_STEPS = 15
_LOOK_BACK_STEPS = 400
# In steps in which the reference sounds: soon while it is new or is being muted, and seldom after that.
_SOON_STEPS, _SELDOM_STEPS = 50, 200
_PROOF_STEPS = 150  # A laptop's echo can take this much sound to show its room.


class VoiceGuard:
    """Mutes the reference while it has the mic's sound at a lag that may be the person's voice.

    A lag is how much later a sound is in the reference. Each step is judged at once by its order and likeness, and now
    and then the last seconds are judged as a file is, which overrules that.
    """

    def __init__(self, mic_rate_hz: int, ref_rate_hz: int) -> None:
        self._mic, self._ref = _Past(mic_rate_hz), _Past(ref_rate_hz)
        self._lags: Counter[int] = Counter()  # Of the steps that matched.
        self._steps = self._unmatched_steps = self._muted_steps_left = self._sounding_steps = self._looked_at_step = 0
        self._highest_peak = 0.0
        self._voice: KeptVoice | None = None
        self._is_echo = np.zeros(_LAGS, bool)
        self._echo_lags_s: list[float] = []
        self._doubted: KeptVoice | None = None

    def passes(self, mic: np.ndarray, ref: np.ndarray) -> bool:
        """Takes the next step of each."""
        self._mic.add(mic)
        self._ref.add(ref)
        self._steps += 1
        peak = float(np.abs(ref).max(initial=0))
        self._highest_peak = max(self._highest_peak, peak)
        is_sounding = peak > _PAUSE_SHARE * self._highest_peak
        if (peak and self._matches_now()) or self._matches_known_voice():
            self._muted_steps_left = _PATIENCE_STEPS + round(self._voice_delay_s / STEP_S)
        elif is_sounding:
            self._unmatched_steps += 1
            self._muted_steps_left = max(0, self._muted_steps_left - 1)
        self._sounding_steps += is_sounding
        is_urgent = self._muted_steps_left or self._doubted or self._sounding_steps <= _SELDOM_STEPS
        if self._sounding_steps - self._looked_at_step >= (_SOON_STEPS if is_urgent else _SELDOM_STEPS):
            self._look_back()
        return not self._muted_steps_left

    def doubts(self, delay_ms: float | None) -> bool:
        """Whether the canceller has taken for an echo what has neither a sound card's delay nor has been shown one."""
        lag_s = -(delay_ms or 0) / 1000
        is_trusted = -lag_s <= _SOUND_CARD_S or any(abs(lag_s - each) < _SAME_ECHO_S for each in self._echo_lags_s)
        self._doubted = None if is_trusted else KeptVoice(lag_s, "unknown")
        return not is_trusted

    @property
    def kept(self) -> KeptVoice | None:
        lag, steps = next((each for each in self._lags.most_common() if not self._is_echo[each[0]]), (0, 0))
        if steps and not lag and steps > 4 * self._unmatched_steps:
            return KeptVoice(0, "same")
        matched = KeptVoice(float(_LAGS_S[lag]), "unknown") if steps >= _LEAST_STEPS else None
        return self._voice or self._doubted or matched

    @property
    def _voice_delay_s(self) -> float:
        """How much later than the reference the mic has a voice that a look back has found."""
        return max(0, -self._voice.lag_s) if self._voice else 0

    def _matches_now(self) -> bool:
        likeness = self._likeness(0)
        lag = int(likeness.argmax())
        # A held vowel matches a little by chance, and anything does in a window that is not yet full.
        if self._is_echo[lag] or (lag and self._steps * STEP_S < _WINDOW_S):
            return False
        may_be_echo = _LAGS_S[lag] <= -ACROSS_A_TABLE_S and not self._echo_lags_s
        least = _LIKENESS_OF_A_COPY if may_be_echo else _LIKENESS_AT_NEW_LAG
        if likeness[lag] <= (_LIKENESS_AT_KNOWN_LAG if self._lags[lag] >= _PATIENCE_STEPS else least):
            return False
        self._lags[lag] += 1
        return True

    def _matches_known_voice(self) -> bool:
        if not (delay_s := self._voice_delay_s):
            return False
        return bool(self._likeness(delay_s)[np.abs(_LAGS_S) < _SAME_LAG_S].max() > _LIKENESS_AT_KNOWN_LAG)

    def _likeness(self, ref_delay_s: float) -> np.ndarray:
        """From 0 to 1, at each of `_LAGS_S`."""
        product = self._ref.spectrum(ref_delay_s) * self._mic.spectrum(0).conj()
        phases = np.zeros(_LAGS // 2 + 1, complex)
        phases[_BINS] = np.exp(1j * np.angle(product)) * (product != 0)
        return np.abs(np.fft.irfft(phases)) * _LAGS / (2 * len(product))

    def _look_back(self) -> None:
        self._looked_at_step = self._sounding_steps
        findings = make_plan(self._mic.recording(), self._ref.recording()).findings
        self._echo_lags_s = [-each.offset_s for each in findings.stretches] or self._echo_lags_s
        self._is_echo = np.abs(_LAGS_S[:, None] - self._echo_lags_s).min(axis=1, initial=1) < _SAME_LAG_S
        voice = findings.kept if findings.kept and self._must_mute(findings.kept) else self._voice
        is_shown = voice and any(abs(voice.lag_s - lag_s) < _SAME_LAG_S for lag_s in self._echo_lags_s)
        self._voice = None if is_shown else voice

    def _must_mute(self, voice: KeptVoice) -> bool:
        """Not if it is out of the canceller's reach, or has a sound card's delay and may yet show a room."""
        is_young = voice.route == "unknown" and self._sounding_steps < _PROOF_STEPS
        return voice.lag_s > -(ACROSS_A_TABLE_S if is_young else _LONGEST_DELAY_S)


class _Past:
    """The last seconds of one input, with its channels summed."""

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz, self._window = rate_hz, np.hanning(round(_WINDOW_S * rate_hz)).astype(np.float32)
        self._steps: deque[np.ndarray] = deque(maxlen=_LOOK_BACK_STEPS)
        self._recent = np.zeros(round(_LONGEST_DELAY_S * rate_hz) + len(self._window), np.float32)

    def add(self, step: np.ndarray) -> None:
        self._steps.append(step.sum(axis=1))
        self._recent = np.concatenate([self._recent[len(step) :], self._steps[-1]])

    def spectrum(self, delay_s: float) -> np.ndarray:
        stop = len(self._recent) - round(delay_s * self._rate_hz)
        return np.fft.rfft(self._recent[stop - len(self._window) : stop] * self._window)[_BINS]

    def recording(self) -> Recording:
        return Recording.of_array(np.concatenate(self._steps)[:, None], self._rate_hz)
