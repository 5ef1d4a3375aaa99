"""Writing a file so that it is either whole or not there, or so that it can be finished on a full disk."""

import io
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from unecho._errors import naming_the_folder

# Windows refuses to rename a file that is open, and virus scanners open each new file for a moment.
_RETRY_PAUSES_S = (0.05, 0.2, 0.5, 1, 2) if os.name == "nt" else ()
_RESERVE_BYTES = 1 << 15  # for each channel: what a codec and a muxer hold back
_INDEX_BYTES = 16  # for each packet, in the index that some formats end with


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, with its suffix; it becomes `path` only if the block succeeds."""
    scratch = path.with_name(f".unecho-{secrets.token_hex(6)}{path.suffix}")
    try:
        if path.is_file():  # What replaces a private file is private from its first byte.
            scratch.touch(0o600)
        yield scratch
        publish(scratch, path)
    except OSError as error:
        if str(error.filename) != str(scratch) or error.filename2:
            raise
        with naming_the_folder(path.parent, path.name):  # The user has never heard of the scratch file.
            raise
    finally:
        with suppress(OSError):  # A read-only disk refuses even to remove what is not there.
            scratch.unlink()


def publish(scratch: Path, path: Path) -> None:
    """Give a finished file its name, and the permissions of the one that it replaces."""
    with scratch.open("r+b") as file:  # Otherwise a power cut could leave the name on an empty file.
        os.fsync(file.fileno())
    with suppress(OSError):  # There may be no such file, and not every disk has permissions.
        shutil.copymode(path, scratch)
        if hasattr(os, "chown"):
            os.chown(scratch, -1, path.stat().st_gid)
            os.chown(scratch, path.stat().st_uid, -1)
    for pause_s in _RETRY_PAUSES_S:
        try:
            return os.replace(scratch, path)
        except PermissionError:
            time.sleep(pause_s)
    os.replace(scratch, path)


class ReservingFile(io.FileIO):
    """A recording that claims room ahead of its end, so that when the disk is full it can still be finished."""

    def __init__(self, path: Path, channels: int) -> None:
        super().__init__(path, "w+")
        self.has_audio = False
        self._reserve_bytes = _RESERVE_BYTES * channels
        self._end = self._claimed = 0

    def write(self, data: Any) -> int:
        count = super().write(data)
        self._end = max(self._end, self.tell())
        self._reserve_bytes += _INDEX_BYTES
        return count

    def check_room(self) -> None:
        """Call it after each block. It raises the disk's error while there is still room for the file's end."""
        self.has_audio, position = True, self.tell()
        self._claimed = self.seek(max(self._claimed, self._end))
        try:
            while (missing := self._end + self._reserve_bytes - self._claimed) > 0:
                self._claimed += super().write(bytes(missing))
        finally:
            self.seek(position)

    def close(self) -> None:
        if not self.closed:
            self.truncate(self._end)
        super().close()
