import os
from contextlib import nullcontext

import pytest

from unecho import _atomic


@pytest.mark.parametrize(("refusals", "contents"), [(2, "new"), (3, "old")])
def test_windows_waits_a_while_for_a_file_that_is_held_open(refusals, contents, tmp_path, monkeypatch):
    errors, replace = [PermissionError] * refusals, os.replace

    def held(*paths):
        if errors:
            raise errors.pop()
        replace(*paths)

    monkeypatch.setattr(_atomic, "_RETRY_PAUSES_S", (0, 0))
    monkeypatch.setattr(os, "replace", held)
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(PermissionError) if contents == "old" else nullcontext(), _atomic.atomic_path(path) as scratch:
        scratch.write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == [contents]
