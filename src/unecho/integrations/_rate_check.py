"""Finding that a reference is played at another rate than stated: the mic then matches it, stretched in time."""

from collections.abc import Iterator

import numpy as np

from unecho.integrations._chunk import Chunk

_COMMON_RATES_HZ = (8000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_SAMPLE_S = 2.5  # Of each side, from the reference's first sound.
_PERIOD_S = 4  # Of the transforms. At any rate, bin k is then at k / 4 Hz.
_BAND = slice(200 * _PERIOD_S, 2000 * _PERIOD_S)
_LAGS = 1 << 14
_SPREAD_LAGS = 32  # 8 ms, over which a room spreads an echo.
_MATCH_RATIO = 5.0  # Of the correlation's power there to its mean. Unrelated sound stays under 4.
_SOUND_LEVEL = 100  # -50 dB
_ATTEMPTS = 3  # With headphones there is nothing to find.
_CANDIDATES_PER_STEP = 2  # Each takes a millisecond or two of the audio's own thread.


class RateCheck:
    def __init__(self) -> None:
        self._attempts = 0
        self._ref: list[Chunk] = []
        self._mic: list[Chunk] = []
        self._ref_s = self._mic_s = 0.0
        self._steps: Iterator[tuple[int, int] | None] | None = None

    def note_ref(self, ref: Chunk) -> None:
        if self._attempts == _ATTEMPTS or self._steps or self._ref_s >= _SAMPLE_S:
            return
        if self._ref or ref.samples().max() > _SOUND_LEVEL:
            self._ref.append(ref)
            self._ref_s += ref.duration_s

    def note_mic(self, mic: Chunk) -> None:
        if self._ref and self._mic_s < _SAMPLE_S:
            self._mic.append(mic)
            self._mic_s += mic.duration_s

    def step(self, echo_detected: bool) -> tuple[int, int] | None:
        """Do a little of the work. Returns the stated and the true rate, once they are known to differ."""
        if self._steps is None and self._mic_s >= _SAMPLE_S:
            self._steps = iter(()) if echo_detected else _compare(self._mic, self._ref)
            self._ref, self._mic, self._ref_s, self._mic_s = [], [], 0.0, 0.0
            self._attempts = _ATTEMPTS if echo_detected else self._attempts + 1
        if self._steps is None:
            return None
        try:
            return next(self._steps)
        except StopIteration:
            self._steps = None
            return None


def _compare(mic: list[Chunk], ref: list[Chunk]) -> Iterator[tuple[int, int] | None]:
    stated_hz = ref[0].rate_hz
    heard, played = _phases(_mono(mic), mic[0].rate_hz), _mono(ref)
    ratios = {}
    # A wrong channel count halves or doubles the rate.
    for rate_hz in sorted({*_COMMON_RATES_HZ, stated_hz // 2, stated_hz, 2 * stated_hz}):
        power = np.abs(np.fft.ifft(heard * _phases(played, rate_hz).conj(), _LAGS)) ** 2
        ratios[rate_hz] = power.reshape(-1, _SPREAD_LAGS).mean(axis=1).max() / (power.mean() + 1e-30)
        if len(ratios) % _CANDIDATES_PER_STEP == 0:
            yield None
    best_hz = max(ratios, key=ratios.__getitem__)
    rivals = [ratio for rate_hz, ratio in ratios.items() if rate_hz != best_hz]
    if best_hz != stated_hz and ratios[best_hz] > max(_MATCH_RATIO, 1.5 * max(rivals)):
        yield stated_hz, best_hz


def _mono(chunks: list[Chunk]) -> np.ndarray:
    samples = np.concatenate([chunk.samples().mean(axis=1, dtype=np.float32) for chunk in chunks])
    return samples[: _PERIOD_S * chunks[0].rate_hz]


def _phases(samples: np.ndarray, rate_hz: int) -> np.ndarray:
    """The spectrum that `samples` have when played at `rate_hz`, with every bin at one level (the phase transform)."""
    spectrum = np.fft.rfft(samples, _PERIOD_S * rate_hz)[_BAND]
    return np.asarray(spectrum / (np.abs(spectrum) + 1e-9))
