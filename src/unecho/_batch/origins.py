"""Which recording each output of `unecho batch` came from, as a hidden file of JSON lines in the output folder."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from unecho._errors import UnechoError
from unecho._files.container import Container
from unecho._files.reading import open_file, open_track
from unecho._runtime.feed import Feed

FILE_NAME = ".unecho-origins.jsonl"
_VERSION = 1
_LEAST_LIKENESS = 0.05  # of an output to its mic; unrelated recordings have about 0.01


@dataclass(frozen=True)
class Origin:
    """The strings are digests, so that the file tells nothing of the user's folders."""

    place: str  # of the mic's path
    status: str  # of the files' paths, sizes and times, which spares reading them again
    content: str  # of the mic's file and the reference's
    size_bytes: int  # the mic's
    middle: str  # of the middle half of those bytes, which neither growth nor new tags change

    @staticmethod
    def of(files: list[Path]) -> "Origin":
        status, size_bytes = _status(files), files[0].stat().st_size
        content = _digest([_digest_of_part(path, 0, path.stat().st_size) for path in files])
        return Origin(_digest(str(files[0].resolve())), status, content, size_bytes, _middle(files[0], size_bytes))


class Origins:
    def __init__(self, folder: Path) -> None:
        self._path, self._origins = folder / FILE_NAME, {}
        for line in self._path.read_bytes().splitlines() if self._path.is_file() else ():
            with suppress(json.JSONDecodeError, UnicodeDecodeError):  # A crash may have cut a line short.
                entry = json.loads(line)
                if entry["version"] > _VERSION:
                    raise UnechoError(f"{self._path} was written by a later unecho: upgrade, or use another folder")
                self._origins[folder / entry["output"]] = Origin(**entry["origin"])

    def add(self, output: Path, origin: Origin) -> None:
        entry = {"version": _VERSION, "output": output.relative_to(self._path.parent).as_posix()}
        with self._path.open("a") as file:
            file.write("\n" + json.dumps(entry | {"origin": asdict(origin)}))

    def judge(self, output: Path, files: list[Path]) -> Literal["done", "due", "another's"]:
        """What `output` is to the recording in `files`. It is due if it is absent, or the recording has changed."""
        if not os.path.lexists(output):
            return "due"
        if (known := self._origins.get(output)) and known.status == _status(files):
            return "done"
        now = Origin.of(files)
        if now.content == known.content if known else _is_made_from(output, files[0]):
            with suppress(OSError):  # It only saves time.
                self.add(output, now)
            return "done"
        has_changed = known and known.place == now.place and known.middle == _middle(files[0], known.size_bytes)
        return "due" if has_changed else "another's"


def _is_made_from(output: Path, mic: Path) -> bool:
    """For an output with no record, as version 0.1 left them: it is as long as the mic, and has its sound."""
    with suppress(UnechoError):
        cleaned, first = open_file(output), open_file(mic)
        if abs(cleaned.container.duration_s - first.container.duration_s) < 0.2:
            kept, heard = _first_minute(cleaned.container), _first_minute(first.container)
            least = _LEAST_LIKENESS * np.outer(np.linalg.norm(kept, axis=0), np.linalg.norm(heard, axis=0))
            return bool((kept.T @ heard > least).any())
    return False


def _first_minute(container: Container) -> np.ndarray:
    """Every channel of every track."""
    feeds = (Feed(open_track(container, track).as_recording(), 4000) for track in container.tracks)
    return np.hstack([feed.take_padded(240_000) for feed in feeds])


def _status(files: list[Path]) -> str:
    found = [(path.resolve(), path.stat()) for path in files]
    return _digest([(str(path), each.st_size, each.st_mtime_ns, each.st_ctime_ns) for path, each in found])


def _middle(path: Path, size_bytes: int) -> str:
    return _digest_of_part(path, size_bytes // 4, size_bytes * 3 // 4)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _digest_of_part(path: Path, start: int, stop: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for position in range(file.seek(start), stop, 1 << 20):
            digest.update(file.read(min(1 << 20, stop - position)))
    return digest.hexdigest()
