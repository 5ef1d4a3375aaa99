"""Time and peak memory of `unecho cancel` on six minutes of audio and on an hour, also as a video. Linux and macOS.

Usage: python benchmarks/long_files.py [OPTIONS FOR unecho cancel]
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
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
    """The demo's scene, over and over, after pauses that the reference lacks. So each must be found on its own."""
    scene, samples, random = make_scene(), minutes * 60 * SAMPLE_RATE_HZ, np.random.default_rng(0)
    mic, ref = (soundfile.SoundFile(folder / f"{name}.wav", "w", SAMPLE_RATE_HZ, 1) for name in ("mic", "ref"))
    with mic, ref:
        while mic.frames < samples:
            pause = random.normal(0, 1e-4, random.integers(SAMPLE_RATE_HZ, 5 * SAMPLE_RATE_HZ))
            mic.write(np.concatenate([pause, scene.mic])[: samples - mic.frames])
            ref.write(scene.ref)


def make_video(folder: Path, minutes: int) -> None:
    """A tiny picture at 30 frames a second, the desktop's track and the mic's."""
    inputs = f"-f lavfi -i color=s=16x16:r=30:d={60 * minutes} -i ref.wav -i mic.wav -map 0 -map 1 -map 2"
    subprocess.run(f"ffmpeg -v error {inputs} -c:v mpeg4 -c:a flac in.mkv".split(), cwd=folder, check=True)


def measure(label: str, folder: str, *arguments: str) -> str:
    command = [sys.executable, "-m", "unecho", "cancel", *arguments, *sys.argv[1:]]
    started_s = time.perf_counter()
    measured = subprocess.check_output([sys.executable, "-c", MEASURE, *command], cwd=folder)
    wall_s, (cpu_s, peak_bytes) = time.perf_counter() - started_s, map(float, measured.split())
    return f"| {label} | {wall_s:.1f} s | {cpu_s:.1f} s | {peak_bytes / 1e6:.0f} MB |"


def main() -> None:
    rows = ["| Audio | Wall time | CPU time | Peak memory of the largest process |", "|---|---|---|---|"]
    for minutes in MINUTES:
        with tempfile.TemporaryDirectory() as folder:
            write_recording(Path(folder), minutes)
            rows.append(measure(f"{minutes} min", folder, "mic.wav", "ref.wav", "-o", "out.wav"))
            if minutes == max(MINUTES) and shutil.which("ffmpeg"):
                make_video(Path(folder), minutes)
                rows.append(measure(f"{minutes} min, video", folder, "in.mkv", "-o", "out.mkv"))
    print(*rows, sep="\n")


if __name__ == "__main__":
    main()
