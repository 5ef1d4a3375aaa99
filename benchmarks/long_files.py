"""Time and peak memory of `unecho cancel` on six minutes of audio and on an hour. Linux and macOS.

Usage: python benchmarks/long_files.py [OPTIONS FOR unecho cancel]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile

from unecho._demo.scene import SAMPLE_RATE_HZ, make_scene

MINUTES = (6, 60)
# A child's peak memory starts at its parent's, so the command is started by a bare interpreter, not by this one.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def write_recording(folder: Path, minutes: int) -> None:
    """The demo's scene, over and over."""
    scene, samples = make_scene(), minutes * 60 * SAMPLE_RATE_HZ
    for name, audio in (("mic", scene.mic), ("ref", scene.ref)):
        with soundfile.SoundFile(folder / f"{name}.wav", "w", SAMPLE_RATE_HZ, 1) as file:
            for start in range(0, samples, len(audio)):
                file.write(audio[: samples - start])


def main() -> None:
    print("| Audio | Wall time | CPU time | Peak memory |\n|---|---|---|---|")
    for minutes in MINUTES:
        with tempfile.TemporaryDirectory() as folder:
            write_recording(Path(folder), minutes)
            mic, ref, out = (os.path.join(folder, f"{name}.wav") for name in ("mic", "ref", "out"))
            command = [sys.executable, "-m", "unecho", "cancel", mic, ref, "-o", out, *sys.argv[1:]]
            started_s = time.perf_counter()
            cpu_s, peak_bytes = map(float, subprocess.check_output([sys.executable, "-c", MEASURE, *command]).split())
            wall_s = time.perf_counter() - started_s
        print(f"| {minutes} min | {wall_s:.1f} s | {cpu_s:.1f} s | {peak_bytes / 1e6:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
