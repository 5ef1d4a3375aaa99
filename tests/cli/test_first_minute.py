"""What a new user runs first."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from unecho._files import read_audio, write_audio


def test_the_demo_reports_what_its_files_show(run):
    result = run("demo")
    assert result.status == 0
    before, after = (read_audio(f"unecho-demo/{name}.wav")[0][:72_000] for name in ("before", "after"))
    alone_db, moved_db = map(int, re.findall(r"echo (\d+) dB quieter", result.stdout.decode()))
    assert min(alone_db, moved_db) >= 6 and max(alone_db, moved_db) <= 40
    assert abs(min(10 * np.log10(np.sum(before**2) / (np.sum(after**2) + 1e-12)), 40) - alone_db) < 1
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


def test_help_is_whole_and_free_of_python(run):
    overview = run("--help").stdout.decode()
    commands = re.findall(r"^  (\w+) ", overview.partition("Commands:")[2], re.MULTILINE)
    assert len(commands) == 10 and "..." not in overview.partition("Commands:")[2]
    for command in commands:
        assert not re.search(r"[{}]|\[\[|<(str|path|list|int)", run(command, "--help").stdout.decode())


INTERRUPTED_IMPORT = """
import signal, sys

class Finder:
    def find_spec(self, name, path, target=None):
        if name == "numpy":
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
from unecho._cli import main
main(["models"])
"""


def test_ctrl_c_during_start_up_prints_no_traceback():
    result = subprocess.run([sys.executable, "-c", INTERRUPTED_IMPORT], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (130, "interrupted\n")


WITHOUT_THE_LAB = """
import sys
sys.modules.update(dict.fromkeys(["torch", "scipy", "h5py", "lightning"]))
from unecho._cli import main
sys.exit(main(["inspect", "both.wav", "-o", "picture.svg", "--model", "kalman"]))
"""


def test_a_picture_needs_only_the_plot_extra(recording):
    pytest.importorskip("matplotlib")
    write_audio(Path("both.wav"), np.stack([recording.mic, recording.ref], axis=1), 16000)
    result = subprocess.run([sys.executable, "-c", WITHOUT_THE_LAB], capture_output=True, text=True, check=True)
    assert "echo delay 50 ms" in result.stdout and "Where the reference was found" in Path("picture.svg").read_text()


def test_version(run):
    result = run("--version")
    assert result.status == 0 and result.stdout.startswith(b"unecho ")


def test_the_command_starts_without_any_extra():
    code = "import sys, unecho._cli.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torch", "lightning", "scipy", "matplotlib", "h5py", "distributed", "sounddevice"} & set(loaded)
