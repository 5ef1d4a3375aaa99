"""No state decays into denormals, which WebAssembly cannot flush.

Some processors are hardly slowed by them, so this reads the flags of a native build that does not flush them either.
"""

import subprocess
from functools import cache

import numpy as np
import pytest
from platforms.builds import PROJECT, built, output_of
from platforms.web.package import HERE
from platforms.web.room import call_at

from unecho._runtime.limits import BACKGROUNDS

RATE = 16_000


@cache
def program():
    build = built("keeps-denormals")
    linking = [f"-L{build}", f"-Wl,-rpath,{build}", "-lunecho", "-lm"]
    output_of("cc", HERE / "underflows.c", f"-I{PROJECT}/src/engine", *linking, "-o", build / "underflows")
    return build / "underflows"


def share_with_underflow(mic, ref, background="auto"):
    command = [program(), str(BACKGROUNDS.index(background)), str(len(mic))]
    return float(subprocess.run(command, input=mic.tobytes() + ref.tobytes(), capture_output=True, check=True).stdout)


@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize("silent", ["mic", "ref", "mic and ref"])
def test_two_minutes_of_silence_after_a_call(silent, background):
    call = call_at(RATE)
    pair = {name: np.resize(getattr(call, name), len(call.mic) + 120 * RATE) for name in ("mic", "ref")}
    for name in silent.split(" and "):
        pair[name][len(call.mic) :] = 0
    assert share_with_underflow(**pair, background=background) < 0.02


def test_the_flags_do_show_denormals():
    call = call_at(RATE)
    assert share_with_underflow(call.mic * np.float32(1e-20), call.ref) > 0.5
