"""The CPU time of Clang's build over GCC's, for each instruction set, taking turns on the demo's call.

python benchmarks/compilers.py
"""

import ctypes
import sys
import time
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from unecho._demo.scene import SAMPLE_RATE_HZ, make_scene

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from platforms.builds import built

TURNS = 7


class Settings(ctypes.Structure):
    _fields_ = (
        ("model", ctypes.c_void_p),
        ("rates_and_channels", ctypes.c_int * 4),
        ("suppress", ctypes.c_bool),
        ("strength", ctypes.c_float),
        ("background", ctypes.c_int),
        ("hold_ms", ctypes.c_double),
        ("follow", ctypes.c_int),
        ("instruction_set", ctypes.c_char_p),
    )


def load(toolchain: str) -> ctypes.CDLL:
    library = ctypes.CDLL(str(built(toolchain) / "libunecho.so"))
    library.unecho_default_settings.restype = Settings
    library.unecho_instruction_set.restype = ctypes.c_char_p
    pointer, kind, size = ctypes.c_void_p, ctypes.c_int, ctypes.c_size_t
    library.unecho_process.argtypes = (pointer, pointer, kind, size, pointer, pointer, kind, size)
    return library


def cpu_s(library: ctypes.CDLL, instruction_set: bytes, mic: np.ndarray, ref: np.ndarray) -> float:
    """In one call, so that none of the time is Python's."""
    settings, canceller, out = library.unecho_default_settings(), ctypes.c_void_p(), np.empty_like(mic)
    settings.instruction_set = instruction_set
    assert library.unecho_create(ctypes.byref(settings), ctypes.byref(canceller), None) == 0
    started_s = time.process_time()
    library.unecho_process(canceller, ref.ctypes.data, 0, len(ref), mic.ctypes.data, out.ctypes.data, 0, len(mic))
    spent_s = time.process_time() - started_s
    library.unecho_destroy(canceller)
    return spent_s


if __name__ == "__main__":
    scene, libraries = make_scene(), [load("gcc"), load("clang")]
    for name in takewhile(bool, map(libraries[0].unecho_instruction_set, count())):
        turns = np.array([[cpu_s(library, name, scene.mic, scene.ref) for library in libraries] for _ in range(TURNS)])
        ratio, share = np.median(turns[:, 1] / turns[:, 0]), np.median(turns[:, 0]) * SAMPLE_RATE_HZ / len(scene.mic)
        print(f"{name.decode()}: Clang takes {ratio:.2f} times GCC's CPU time, which is {share:.2%} of a core")
