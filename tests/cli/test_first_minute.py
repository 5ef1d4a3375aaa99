"""What a new user runs first."""

import re
import subprocess
import sys

import numpy as np

from unecho._files import read_audio


def test_the_demo_reports_what_its_files_show(run):
    result = run("demo")
    assert result.status == 0
    before, after = (read_audio(f"unecho-demo/{name}.wav")[0][:72_000] for name in ("before", "after"))
    alone_db, moved_db = map(int, re.findall(r"echo (\d+) dB quieter", result.stdout.decode()))
    assert min(alone_db, moved_db) >= 6
    # Beyond 40 dB, the files' 16 bits are the limit.
    assert abs(min(10 * np.log10(np.sum(before**2) / (np.sum(after**2) + 1e-12)), 40) - min(alone_db, 40)) < 1
    voice_before_db, voice_after_db = map(int, re.findall(r"(-?\d+) dB (?:before|after)", result.stdout.decode()))
    assert voice_after_db >= voice_before_db + 6


def test_models_lists_every_bundled_name(run):
    rows = re.findall(r"^(\S+) +([\d,]+) ", run("models").stdout.decode(), re.MULTILINE)
    assert [name for name, _ in rows] == [
        "default",
        "large",
        "hybrid",
        "narrowband",
        "broadband",
        "kalman",
        "ea-nlms",
        "stall-nlms",
    ]
    assert dict(rows)["kalman"] == "0"


def test_version(run):
    result = run("--version")
    assert result.status == 0 and result.stdout.startswith(b"unecho ")


def test_the_command_starts_without_any_extra():
    code = "import sys, unecho._cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torch", "lightning", "scipy", "matplotlib", "h5py", "distributed", "sounddevice"} & set(loaded)
