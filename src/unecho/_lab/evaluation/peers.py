"""Other echo cancellers, as streams to compare with. Each is a step on 10 ms at 16 kHz, and its latency."""

import ctypes
import ctypes.util
import weakref
from collections.abc import Callable

import numpy as np

from unecho._errors import UnechoError, require_extra
from unecho._runtime.models.config import MODEL_RATE_HZ

Step = Callable[[np.ndarray, np.ndarray], np.ndarray]
CHUNK_SAMPLES = MODEL_RATE_HZ // 100


def _aec3() -> tuple[Step, int]:
    require_extra("benchmark", "pywebrtc_audio")
    import pywebrtc_audio

    return pywebrtc_audio.EchoCanceller(sample_rate=MODEL_RATE_HZ).process, 128


class _Speex:
    """SpeexDSP's linear filter, with a tail of 256 ms."""

    _TAIL_SAMPLES, _SET_SAMPLING_RATE = 4096, 24

    def __init__(self) -> None:
        name = ctypes.util.find_library("speexdsp")
        if name is None:
            raise UnechoError(
                "'speex' needs the SpeexDSP library: apt-get install libspeexdsp1, or brew install speexdsp"
            )
        self._library = ctypes.CDLL(name)
        self._library.speex_echo_state_init.restype = ctypes.c_void_p
        self._state = ctypes.c_void_p(self._library.speex_echo_state_init(CHUNK_SAMPLES, self._TAIL_SAMPLES))
        self._library.speex_echo_ctl(self._state, self._SET_SAMPLING_RATE, ctypes.byref(ctypes.c_int(MODEL_RATE_HZ)))
        weakref.finalize(self, self._library.speex_echo_state_destroy, self._state)

    def __call__(self, mic: np.ndarray, ref: np.ndarray) -> np.ndarray:
        rows = (np.stack([mic, ref, ref]) * 32768).clip(-32768, 32767).astype(np.int16)
        self._library.speex_echo_cancellation(self._state, rows[0].ctypes, rows[1].ctypes, rows[2].ctypes)
        return rows[2] * np.float32(1 / 32768)


PEERS: dict[str, Callable[[], tuple[Step, int]]] = {
    "aec3": _aec3,
    "speex": lambda: (_Speex(), 0),
    "untouched": lambda: (lambda mic, ref: mic, 0),
}
