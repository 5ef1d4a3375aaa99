"""Where the echo of each reply begins, in a recording in which only the loudspeaker talks."""

import numpy as np
from scipy.signal import correlate

from unecho._lab.scenes.scene import RATE_HZ, active_rms, amplitude

ONSET_SAMPLES = RATE_HZ // 2
_BLOCK_SAMPLES = RATE_HZ // 100
_PAUSE_BLOCKS = 50  # Half a second: longer than the gaps between words.
_SHORTEST_BLOCKS = 10  # A click is no reply.
_AUDIBLE_DB = -20
_LONGEST_DELAY_BLOCKS = 100


def find_onsets(mic: np.ndarray, ref: np.ndarray) -> list[slice]:
    """The first half second of each reply, as the mic hears it."""
    if len(ref) < ONSET_SAMPLES or not ref.any():
        return []
    mic_level, ref_level = _envelope(mic), _envelope(ref)
    audible = np.flatnonzero(ref_level > amplitude(_AUDIBLE_DB) * active_rms(ref))
    replies = np.split(audible, np.flatnonzero(np.diff(audible) > _PAUSE_BLOCKS) + 1)
    delay_blocks = _delay_blocks(mic_level, ref_level)
    starts = [int(reply[0] + delay_blocks) * _BLOCK_SAMPLES for reply in replies if len(reply) >= _SHORTEST_BLOCKS]
    return [slice(start, start + ONSET_SAMPLES) for start in starts if start + ONSET_SAMPLES <= len(mic)]


def _envelope(signal: np.ndarray) -> np.ndarray:
    blocks = signal[: len(signal) // _BLOCK_SAMPLES * _BLOCK_SAMPLES].reshape(-1, _BLOCK_SAMPLES)
    return blocks.std(axis=1, dtype=float)


def _delay_blocks(mic_level: np.ndarray, ref_level: np.ndarray) -> int:
    """From when the levels rise, which neither reverberation nor a device's processing moves. No system has a say."""
    mic_rises, ref_rises = (np.diff(np.sqrt(level)).clip(min=0) for level in (mic_level, ref_level))
    match = correlate(mic_rises - mic_rises.mean(), ref_rises - ref_rises.mean())
    return int(np.argmax(match[len(ref_rises) - 1 :][: _LONGEST_DELAY_BLOCKS + 1]))
