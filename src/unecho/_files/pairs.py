"""Finding the recordings in a folder: `NAME_mic.*` beside its reference, `NAME_lpb.*` or `NAME_ref.*`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from unecho._errors import UnechoError
from unecho._files.formats import AUDIO_SUFFIXES


@dataclass(frozen=True)
class Pair:
    """One recording. `name` is the mic's path within the folder, without `_mic` and the extension."""

    name: str
    mic: Path
    ref: Path


def find_pairs(folder: Path) -> list[Pair]:
    """Every mic with a reference, in `folder` and below, in order of name."""
    return [Pair(name, mic, ref) for name, mic, ref in _match(Path(folder)) if ref is not None]


def find_unpaired_mics(folder: Path) -> list[Path]:
    """The mics that `find_pairs` leaves out, for want of a reference."""
    return [mic for _, mic, ref in _match(Path(folder)) if ref is None]


def _match(folder: Path) -> Iterator[tuple[str, Path, Path | None]]:
    if not folder.is_dir():
        raise UnechoError(f"{folder} is not a folder" if folder.exists() else f"{folder}: no such folder")
    mics: list[tuple[str, Path]] = []
    refs: dict[str, list[Path]] = defaultdict(list)
    for path in sorted(folder.rglob("*_*")):
        relative = path.relative_to(folder)
        hidden = any(part.startswith(".") for part in relative.parts)  # such as macOS's "._call_mic.wav"
        if hidden or path.suffix.lower() not in AUDIO_SUFFIXES:
            continue
        name, _, role = relative.with_suffix("").as_posix().rpartition("_")
        if role.lower() == "mic":
            mics.append((name, path))
        elif role.lower() in ("lpb", "ref"):
            refs[name].append(path)
    for name, mic in sorted(mics):
        same_format = [ref for ref in refs[name] if ref.suffix.lower() == mic.suffix.lower()]
        yield name, mic, next(iter(same_format or refs[name]), None)
