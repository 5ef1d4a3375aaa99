"""How many of a caller's keys a telephone's decoder reads at 8 kHz, when they are pressed over real echo.

python benchmarks/keypad.py FOLDER [MODEL]

FOLDER has pairs in which only the loudspeaker sounds. The decoder is SpanDSP's: Debian's libspandsp2.
"""

import ctypes
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import soxr
from pywebrtc_audio import EchoCanceller as Aec3

import unecho
from unecho._batch.pairs import find_pairs
from unecho._lab.evaluation.clips import read_recording
from unecho._lab.scenes import scene

RATE_HZ, KEY, SLOT = 8000, 960, 3200  # 120 ms in every 400
KEYS, ROWS_HZ, COLUMNS_HZ = "123456789*0#", (697, 770, 852, 941), (1209, 1336, 1477)
ECHO_DB = -24  # A line's usual level, and well within the decoder's range.
spandsp = ctypes.CDLL("libspandsp.so.2")
spandsp.dtmf_rx_init.restype = ctypes.c_void_p


def decoded(audio: np.ndarray) -> str:
    decoder, digits = ctypes.c_void_p(spandsp.dtmf_rx_init(None, None, None)), ctypes.create_string_buffer(129)
    spandsp.dtmf_rx(decoder, np.clip(audio * 32768, -32768, 32767).astype(np.int16).ctypes, len(audio))
    spandsp.dtmf_rx_get(decoder, digits, 128)
    spandsp.dtmf_rx_free(decoder)
    return digits.value.decode()


def pressed(key: int) -> np.ndarray:
    """At unit level, early in its slot, so that a canceller's latency leaves it there."""
    phases = 2 * np.pi * np.outer([ROWS_HZ[key // 3], COLUMNS_HZ[key % 3]], np.arange(KEY)) / RATE_HZ
    return np.pad(np.sin(phases).sum(axis=0), (KEY // 4, SLOT - KEY - KEY // 4))


def through_aec3(mic: np.ndarray, ref: np.ndarray) -> np.ndarray:
    """It does not run at 8 kHz."""
    canceller = Aec3(sample_rate=2 * RATE_HZ)
    chunks = (soxr.resample(x, 1, 2).reshape(-1, 160) for x in (mic, ref))
    return soxr.resample(np.concatenate([canceller.process(*pair) for pair in zip(*chunks, strict=True)]), 2, 1)


def main(folder: Path, model: str) -> None:
    rng, read = np.random.default_rng(0), Counter()
    for pair in find_pairs(folder):
        sides = [soxr.resample(x, scene.RATE_HZ, RATE_HZ) for x in read_recording(pair.mic, pair.ref)]
        slots = len(sides[0]) // SLOT
        echo, ref = (x[: slots * SLOT] for x in sides)
        keys = rng.integers(len(KEYS), size=slots // 2)
        tones = np.concatenate([pressed(key) for key in keys]) * scene.amplitude(ECHO_DB + rng.uniform(-5, 5))
        near = np.pad(tones, (len(echo) - len(tones), 0)).astype(np.float32)
        mic = scene.at_level(echo, ECHO_DB) + near
        outputs = {"no echo": near, "untouched": mic, "aec3": through_aec3(mic, ref)}
        for name, output in (outputs | {model: unecho.EchoCanceller(RATE_HZ, model).process(mic, ref)}).items():
            heard = output[-len(tones) :].reshape(-1, SLOT)
            read[name] += sum(decoded(slot) == KEYS[key] for slot, key in zip(heard, keys, strict=True))
        read["pressed"] += len(keys)
    print(*(f"{name}: {count}" for name, count in read.items()), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else "default")
