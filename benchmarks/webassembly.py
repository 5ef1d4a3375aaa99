"""The npm package's CPU time in Node over that of the native build with the same vector width, and its slowest block.

python benchmarks/webassembly.py (after scripts/check_platforms has installed what it needs)
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

from unecho._runtime.models.model_file import load_model
from unecho._runtime.stream.engine import Engine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from platforms.web.browsers import chromium, serving
from platforms.web.offline import PLAIN_IMPORT, RATE, RENDER, with_call
from platforms.web.package import in_node, user_project
from platforms.web.room import call_at

TURNS = 7
BLOCK = 128
# The least of three runs, since Node is still compiling in the first.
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


def block_times_s() -> list[float]:
    """The audio thread's CPU time for each block, from the trace of a newly started Chromium."""
    folder = user_project()
    with_call(folder)
    (folder / "trace.html").write_text(f'<script type="module">{PLAIN_IMPORT}{RENDER} window.render = render</script>')
    with serving(folder) as server, chromium() as browser:
        page = browser.new_page()
        page.goto(f"{server.url}trace.html")
        browser.start_tracing(page=page, categories=["disabled-by-default-audio-worklet"])
        page.evaluate("render().then(() => null)")
        events = sorted(json.loads(browser.stop_tracing())["traceEvents"], key=lambda event: event["ts"])
    return [event.get("tdur", 0) / 1e6 for event in events if event["name"] == "AudioWorkletProcessor::Process"]


def find_slowest_block() -> None:
    """Each block's median over the turns, which leaves out the machine's own stalls, since they fall on any block."""
    shares = np.array([block_times_s() for _ in range(5)]) * RATE / BLOCK
    usual = np.median(shares, axis=0)
    print(f"in Chromium at {RATE} Hz, a {BLOCK}-sample block takes {usual.mean():.1%} of its deadline on average,")
    print(f"and the slowest, number {usual.argmax()}, {usual.max():.0%}")


if __name__ == "__main__":
    compare_with_native(16_000)
    compare_with_native(48_000)
    compare_silence_with_speech()
    find_slowest_block()
