"""The npm package's CPU time in Node over that of the native build with the same vector width, and its slowest block.

python benchmarks/webassembly.py
"""

import sys
import time
from pathlib import Path

import numpy as np

from unecho._runtime.models.model_file import load_model
from unecho._runtime.stream.engine import Engine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from platforms.web.package import in_node
from platforms.web.room import call_at

TURNS = 7
BLOCK = 128
# The first run lets Node finish compiling.
CPU_TIME = """
    const times = [];
    for (let run = 0; run < 3; run++) {
      const aec = await EchoCanceller.create(%d);
      aec.process(mic.subarray(0, lead), ref.subarray(0, lead));
      const started = process.cpuUsage();
      aec.process(mic.subarray(lead), ref.subarray(lead));
      const { user, system } = process.cpuUsage(started);
      times.push((user + system) / 1e6);
    }
    console.log(Math.min(...times));"""
# From a new process's first block on, as the audio thread meets them.
BLOCK_TIMES = f"""
    const aec = await EchoCanceller.create(48000);
    for (let at = 0; at < mic.length; at += {BLOCK}) {{
      const started = performance.now();
      aec.process(mic.subarray(at, at + {BLOCK}), ref.subarray(at, at + {BLOCK}));
      output.push((performance.now() - started) / 1000);
    }}"""


def node_s(rate: int, mic: np.ndarray, ref: np.ndarray, lead: int = 0) -> float:
    return in_node(f"const lead = {lead};" + CPU_TIME % rate, mic=mic, ref=ref)[1]


def native_s(rate: int, mic: np.ndarray, ref: np.ndarray) -> float:
    times = []
    for _ in range(3):
        engine = Engine(load_model("default"), rate, follow="player", instruction_set="baseline")
        started_s = time.process_time()
        engine.process(mic, ref)
        times.append(time.process_time() - started_s)
    return min(times)


def compare_with_native(rate: int) -> None:
    call = call_at(rate)
    turns = np.array([[spent(rate, call.mic, call.ref) for spent in (node_s, native_s)] for _ in range(TURNS)])
    ratio, share = np.median(turns[:, 0] / turns[:, 1]), np.median(turns[:, 0]) * rate / len(call.mic)
    print(f"{rate} Hz: {ratio:.2f} times the native build's CPU time, and {share:.1%} of a core")


def compare_silence_with_speech(rate: int = 16_000) -> None:
    call = call_at(rate)
    mic, ref = (np.resize(x, len(x) + 60 * rate) for x in (call.mic, call.ref))
    before = (np.arange(len(mic)) < len(call.mic)).astype(np.float32)
    speech_s = node_s(rate, mic, ref, len(call.mic))
    for name, pair in {"both": (mic * before, ref * before), "the mic": (mic * before, ref)}.items():
        print(f"a minute with {name} silent: {node_s(rate, *pair, len(call.mic)) / speech_s:.2f} times one of speech")


def find_slowest_block(rate: int = 48_000) -> None:
    """Each block's least time over the turns, which leaves out what other processes took."""
    call = call_at(rate)
    shares = np.min([in_node(BLOCK_TIMES, mic=call.mic, ref=call.ref)[0] for _ in range(TURNS)], axis=0) * rate / BLOCK
    first_second = rate // BLOCK
    print(f"the slowest {BLOCK}-sample block at {rate} Hz takes {shares[first_second:].max():.0%} of its deadline,")
    print(f"and in a process's first second {shares[:first_second].max():.0%}")


if __name__ == "__main__":
    compare_with_native(16_000)
    compare_with_native(48_000)
    compare_silence_with_speech()
    find_slowest_block()
