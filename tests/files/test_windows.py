"""The ways in which Windows differs, acted out on any system."""

import errno
import io
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from unecho import UnechoError
from unecho._cli import main
from unecho._cli.inputs import is_named_pipe
from unecho._files.writing import check_destination, write_pipe
from unecho._overwriting import check_not_an_input


def test_a_reader_that_left_is_a_broken_pipe():
    class Abandoned(io.BytesIO):
        def write(self, data):
            raise OSError(errno.EINVAL, "Invalid argument")

    with pytest.raises(BrokenPipeError):
        write_pipe(Abandoned(), SimpleNamespace(decode=lambda: [np.zeros((1, 1), np.float32)]))


def test_files_with_no_numbers_are_told_apart_by_name(tmp_path, monkeypatch):
    mic, out = tmp_path / "mic.wav", tmp_path / "out.wav"
    mic.touch()
    out.touch()
    stat = os.stat
    monkeypatch.setattr(os, "stat", lambda path, **options: os.stat_result((stat(path)[0], 0, *stat(path)[2:])))
    check_not_an_input(out, [mic])
    with pytest.raises(UnechoError, match="never overwrites"):
        check_not_an_input(tmp_path / ".." / tmp_path.name / "mic.wav", [mic])


def test_an_output_that_a_player_holds_is_refused_before_the_work(tmp_path, monkeypatch):
    def refuse(path, *args):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    (out := tmp_path / "out.wav").touch()
    with monkeypatch.context() as patch, pytest.raises(PermissionError, match=r"out\.wav"):
        patch.setattr(sys, "platform", "win32")
        patch.setattr(Path, "open", refuse)
        check_destination(out)


def test_a_named_pipe_is_known_by_its_name():
    assert is_named_pipe(r"\\.\pipe\mic") and not is_named_pipe(r"C:\pipe\mic.wav")


def test_a_name_outside_the_code_page_is_escaped(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stdout := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["demo", "-o", str(tmp_path / "会議"), "--model", "kalman"]) == 0
    assert rb"\u4f1a\u8b70" in stdout.buffer.getvalue()
