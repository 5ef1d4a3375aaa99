"""Opening files with libsndfile."""

import os
from pathlib import Path
from typing import Any

import soundfile


class SequentialFile(soundfile.SoundFile):
    """A sound file that is read or written once, from start to end."""

    def __init__(self, path: Path, *args: Any, **kwargs: Any) -> None:
        # As bytes, a POSIX name need not be valid in any encoding.
        super().__init__(str(path) if os.name == "nt" else os.fsencode(path), *args, **kwargs)

    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every block, which garbles MP3 and fails on FLAC of unknown length.
        return False
