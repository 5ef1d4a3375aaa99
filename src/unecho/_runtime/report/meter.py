"""Measuring how much quieter the output is than the mic. It knows nothing of the plan, so it can check it."""

from array import array

import numpy as np

STEP_S = 0.25
MOST_DB = 60  # More says only that the output is silent.
LEAST_DB = 6  # A step that loses less was not mostly echo, or kept it.
_SILENT_POWER = 4e-9  # Two steps of 16-bit audio, so dither counts as silence.
_NEARLY_ALL_DB = 20


class Levels:
    """The power of each quarter of a second, of audio that comes in blocks of any length."""

    def __init__(self, rate_hz: int) -> None:
        self.samples = 0
        self._step_samples = round(STEP_S * rate_hz)
        self._powers = array("d")

    def add(self, block: np.ndarray) -> None:
        while len(block):
            if not (filled := self.samples % self._step_samples):
                self._powers.append(0.0)
            part, block = block[: self._step_samples - filled], block[self._step_samples - filled :]
            self._powers[-1] += np.einsum("ij,ij", part, part, dtype=float) / (self._step_samples * part.shape[1])
            self.samples += len(part)

    def __len__(self) -> int:
        return len(self._powers)

    @property
    def powers(self) -> np.ndarray:
        return np.array(self._powers)

    @property
    def is_silent(self) -> bool:
        return max(self._powers, default=0) < _SILENT_POWER


class Meter:
    def __init__(self, rate_hz: int) -> None:
        self.mic = Levels(rate_hz)
        self._rate_hz, self._output = rate_hz, Levels(rate_hz)
        self._has_echo = array("b")

    def add_output(self, block: np.ndarray, has_echo: bool) -> None:
        self._output.add(block)
        self._has_echo.extend([has_echo] * (len(self._output) - len(self._has_echo)))

    @property
    def duration_s(self) -> float:
        return self._output.samples / self._rate_hz

    @property
    def quieter_db(self) -> np.ndarray:
        """For each step."""
        return np.minimum(10 * np.log10((self.mic.powers + 1e-20) / (self._output.powers + 1e-20)), MOST_DB)

    @property
    def echo_quieter_db(self) -> float | None:
        """The median of the steps with echo, without those that hardly changed, where the person speaks too."""
        figures_db = self.quieter_db[np.array(self._has_echo, bool) & self._is_loud]
        if not len(figures_db):
            return None
        changed_db = figures_db[figures_db > LEAST_DB]
        return max(0.0, float(np.median(changed_db if len(changed_db) > len(figures_db) / 10 else figures_db)))

    @property
    def lost_nearly_all(self) -> bool:
        if self.mic.is_silent:
            return False
        is_faint = self._output.powers.sum() < 10 ** (-_NEARLY_ALL_DB / 10) * self.mic.powers.sum()
        lost_share = np.mean(self.quieter_db[self._is_loud] > _NEARLY_ALL_DB)
        # A little that comes through whole is no comfort, and a person who is much fainter than the echo is no loss.
        return bool(lost_share > (0.8 if is_faint else 0.9))

    @property
    def _is_loud(self) -> np.ndarray:
        powers = self.mic.powers
        return powers > 0.01 * np.sum(powers**2) / (powers.sum() + 1e-30)
