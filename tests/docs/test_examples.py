"""The commands and Python examples of the first pages that a user reads, run as the pages have them."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import soundfile

ROOT = Path(__file__).parents[2]
PAGES = ("README.md", "docs/python.md", "docs/command-line.md")
RATE = 16_000
NOT_RUN = {
    r"(pip|npm|git) (install|clone)\b|cd unecho$": "it installs, and the tests run in an installation",
    r"scripts/test\b": "it installs, and then runs this test",
    r"unecho live\b": "it needs a sound device",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def commands(block):
    lines = (re.sub(r"(^|\s)#.*", "", line) for line in block.replace("\\\n", " ").splitlines())
    return [command.strip() for line in lines for command in line.split("&&") if command.strip()]


def reason_not_to_run(command):
    return next((reason for pattern, reason in NOT_RUN.items() if re.match(pattern, command)), None)


def shell_examples():
    """Each command, after the servers that its block has started."""
    for page in PAGES:
        for block in blocks(page, "sh"):
            servers = []
            for command in commands(block):
                if command.startswith("dask "):
                    servers.append(command)
                else:
                    skips = [pytest.mark.skip(reason)] if (reason := reason_not_to_run(command)) else []
                    yield pytest.param(command, tuple(servers), id=f"{page}: {command}", marks=skips)


@pytest.fixture
def users_files(recording, tmp_path, monkeypatch):
    """What the pages name, beside mic.wav and ref.wav, and the programs of this Python on the PATH."""
    both = np.stack([recording.mic, recording.ref], axis=1)
    soundfile.write("call.wav", both, RATE, "PCM_16")
    soundfile.write("mic_and_ref.raw", both, RATE, "PCM_16")
    for folder in ("recordings", "mnt/calls"):
        Path(folder).mkdir(parents=True)
        recording.save(f"{folder}/a_")
    (programs := tmp_path / "bin").mkdir()
    for name in ("unecho", "dask"):
        (programs / name).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m {name} "$@"\n')
        (programs / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{programs}{os.pathsep}{os.environ['PATH']}")


def make_video(name):
    """A picture, with the mic and the reference as a sound track each."""
    inputs = "-f lavfi -i color=size=32x32:rate=2:duration=4 -i mic.wav -i ref.wav -map 0 -map 1 -map 2"
    subprocess.run(["ffmpeg", "-v", "error", *inputs.split(), name], check=True)


def on_this_machine(command, port):
    """A cluster's host and shared folders stand for the user's own. Its servers listen only here."""
    command = command.replace("HOST:8786", f"127.0.0.1:{port}").replace(" /mnt/", ' "$PWD"/mnt/')
    if command.startswith("dask "):
        own = f"--port {port}" if "scheduler" in command else "--no-nanny"
        command += f" {own} --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    return command


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def start_server(stack, command, ready):
    server = stack.enter_context(
        subprocess.Popen(["bash", "-c", f"exec {command}"], stderr=subprocess.PIPE, text=True, start_new_session=True)
    )
    stack.callback(os.killpg, server.pid, signal.SIGKILL)
    assert any(ready in line for line in server.stderr), f"{command} ended before it was ready"


def read_cleaned(path):
    if path.suffix == ".raw":
        return np.fromfile(path, "<i2") / 32768
    if path.suffix in (".mkv", ".mp4"):
        subprocess.run(["ffmpeg", "-v", "error", "-i", path, "-map", "0:a:0", "track.wav"], check=True)
        path = "track.wav"
    return soundfile.read(path)[0]


@pytest.mark.parametrize(("command", "servers"), list(shell_examples()))
@pytest.mark.usefixtures("users_files")
def test_a_command_runs_and_removes_the_echo(command, servers, recording):
    videos = [name for name in re.findall(r"\w+\.(?:mkv|mp4)", command) if "clean" not in name]
    if (videos or "ffmpeg" in command) and not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    for name in videos:
        make_video(name)
    port = free_port()
    with ExitStack() as stack:
        for server in servers:
            ready = "Scheduler at" if "scheduler" in server else "Registered to"
            start_server(stack, on_this_machine(server, port), ready)
        shell = ["bash", "-o", "pipefail", "-c", on_this_machine(command, port)]
        done = subprocess.run(shell, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    if re.search(r"unecho (cancel|batch)\b", command):
        (output,) = Path().rglob("*clean.*")
        assert recording.quieter_db(read_cleaned(output)) > 20


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_a_pages_python_runs_and_removes_the_echo(page, recording):
    """A later block may use an earlier one's names. The README leaves the audio to its reader."""
    given = {"mic": recording.mic, "ref": recording.ref, "mic_chunk": recording.mic, "ref_chunk": recording.ref}
    names = given if page == "README.md" else {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
    outputs = [names[name] for name in ("clean", "clean_chunk") if name in names]
    outputs += map(read_cleaned, Path().glob("clean.*"))
    assert outputs
    for output in outputs:
        assert recording.quieter_db(output) > 20


def test_no_example_is_missed_for_its_language():
    for page in PAGES:
        fences = re.findall(r"^ *```(.*)", (ROOT / page).read_text(encoding="utf-8"), re.M)
        assert fences and set(fences[::2]) <= {"sh", "python", "text"}, page
