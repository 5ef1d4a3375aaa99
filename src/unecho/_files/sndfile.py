"""Opening files with libsndfile."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import soundfile

_STDERR_FD = 2
_stderr_lock = threading.Lock()


class SequentialFile(soundfile.SoundFile):
    """A sound file that is read or written once, from start to end."""

    def __init__(self, path: Path, *args: Any, **kwargs: Any) -> None:
        # The MP3 decoder prints its own complaints about a damaged file, which would bury the one-line error.
        with _stderr_muted():
            # As bytes, a POSIX name need not be valid in any encoding.
            super().__init__(str(path) if os.name == "nt" else os.fsencode(path), *args, **kwargs)

    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every block, which garbles MP3 and fails on FLAC of unknown length.
        return False


@contextmanager
def _stderr_muted() -> Iterator[None]:
    with _stderr_lock, open(os.devnull, "wb") as nowhere:
        saved = os.dup(_STDERR_FD)
        try:
            os.dup2(nowhere.fileno(), _STDERR_FD)
            yield
        finally:
            os.dup2(saved, _STDERR_FD)
            os.close(saved)
