"""A small recording on disk, and the command run in this process."""

import io
import sys
from dataclasses import dataclass

import numpy as np
import pytest
import soundfile

from unecho._cli import main


@dataclass(frozen=True)
class Run:
    status: int
    stdout: bytes
    stderr: str

    @property
    def error(self):
        """The message of a run that failed as it should: in one line."""
        assert self.status == 1 and self.stderr.startswith("error: ") and self.stderr.count("\n") == 1, self.stderr
        return self.stderr

    @property
    def lines(self):
        """What it said, but for the warning that every recording gets in which nobody speaks."""
        return [line for line in self.stderr.splitlines() if "that is right if nobody spoke" not in line]


@pytest.fixture
def run(tmp_path, monkeypatch, capfdbinary):
    """Runs `unecho ARGS` in an empty folder. Output is caught at the descriptors, so that C libraries' counts too."""
    monkeypatch.chdir(tmp_path)

    def run(*args, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        status = main([str(arg) for arg in args])
        stdout, stderr = capfdbinary.readouterr()
        return Run(status, stdout, stderr.decode())

    return run


@dataclass(frozen=True)
class Recording:
    """Four seconds at 16 kHz of bursts of noise and their echo, 50 ms later. All are exact in 16 bits."""

    mic: np.ndarray
    ref: np.ndarray

    def save(self, prefix=""):
        soundfile.write(f"{prefix}mic.wav", self.mic, 16000, "PCM_16")
        soundfile.write(f"{prefix}ref.wav", self.ref, 16000, "PCM_16")

    def quieter_db(self, output):
        """Over the last second, when even a stream has converged."""
        return 10 * np.log10(np.mean(self.mic[-16000:] ** 2) / (np.mean(output[-16000:] ** 2) + 1e-20))


@pytest.fixture
def recording(run):
    """The recording, saved as mic.wav and ref.wav where `run` runs."""
    random = np.random.default_rng(0)
    ref = 0.15 * random.standard_normal(64000) * np.repeat(random.uniform(0.2, 1, 80) ** 2, 800)
    echo = 0.6 * np.pad(ref, (800, 0))[: len(ref)] - 0.2 * np.pad(ref, (830, 0))[: len(ref)]
    mic = echo + 1e-3 * random.standard_normal(len(ref))
    recording = Recording(*((np.rint(signal * 32768) / 32768).astype(np.float32) for signal in (mic, ref)))
    recording.save()
    return recording
