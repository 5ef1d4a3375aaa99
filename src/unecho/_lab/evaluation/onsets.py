"""Where the echo of each reply begins, in a recording in which only the loudspeaker talks."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from unecho._lab.scenes.scene import RATE_HZ, active_rms, amplitude

ONSET_SAMPLES = RATE_HZ // 2
_BLOCK_SAMPLES = RATE_HZ // 100
_PAUSE_BLOCKS = 50  # Half a second: longer than the gaps between words.
_SHORTEST_BLOCKS = 10  # A click is no reply.
_AUDIBLE_DB = -20
_LONGEST_DELAY_SAMPLES = RATE_HZ
_ECHO_BAND_HZ = 200, 4000  # What any loudspeaker plays. Whitening would give the noise outside it as much say.


def find_onsets(mic: np.ndarray, ref: np.ndarray) -> list[slice]:
    """The first half second of each reply, as the mic hears it."""
    if len(ref) < ONSET_SAMPLES or not ref.any():
        return []
    ref_level = ref[: len(ref) // _BLOCK_SAMPLES * _BLOCK_SAMPLES].reshape(-1, _BLOCK_SAMPLES).std(axis=1)
    audible = np.flatnonzero(ref_level > amplitude(_AUDIBLE_DB) * active_rms(ref))
    replies = np.split(audible, np.flatnonzero(np.diff(audible) > _PAUSE_BLOCKS) + 1)
    delay = _delay_samples(mic, ref)
    starts = [int(reply[0]) * _BLOCK_SAMPLES + delay for reply in replies if len(reply) >= _SHORTEST_BLOCKS]
    return [slice(start, start + ONSET_SAMPLES) for start in starts if start + ONSET_SAMPLES <= len(mic)]


def _delay_samples(mic: np.ndarray, ref: np.ndarray) -> int:
    """The peak of the whitened cross-correlation, so that no system under test has a say."""
    size = next_fast_len(len(mic) + _LONGEST_DELAY_SAMPLES)
    cross = rfft(mic, size) * rfft(ref, size).conj()
    low, high = (round(hz * size / RATE_HZ) for hz in _ECHO_BAND_HZ)
    match = irfft(np.pad(cross[low:high] / (np.abs(cross[low:high]) + 1e-20), (low, 0)), size)
    return int(np.argmax(np.abs(match[: _LONGEST_DELAY_SAMPLES + 1])))
