"""Writing a file so that it is either whole or not there."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from unecho._errors import naming_the_folder

# Windows refuses to rename a file that is open, and virus scanners open each new file for a moment.
_RETRY_PAUSES_S = (0.05, 0.2, 0.5, 1, 2) if os.name == "nt" else ()


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, with its suffix; it becomes `path` only if the block succeeds."""
    scratch = path.with_name(f".unecho-{secrets.token_hex(6)}{path.suffix}")
    try:
        yield scratch
        _replace(scratch, path)
    except OSError as error:
        if str(error.filename) != str(scratch) or error.filename2:
            raise
        with naming_the_folder(path.parent, path.name):  # The user has never heard of the scratch file.
            raise
    finally:
        with suppress(OSError):  # A read-only disk refuses even to remove what is not there.
            scratch.unlink()


def _replace(scratch: Path, path: Path) -> None:
    for pause_s in _RETRY_PAUSES_S:
        try:
            return os.replace(scratch, path)
        except PermissionError:
            time.sleep(pause_s)
    os.replace(scratch, path)
