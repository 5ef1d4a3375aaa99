"""Finding the recordings in a folder, by their names."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from unecho._errors import UnechoError
from unecho._files.formats import READABLE_SUFFIXES

_ROLE = "(?P<mic>mic|microphone)|(?:ref|reference|lpb|loopback)"
# Of a path without its extension. The two files of a recording agree in all but the role.
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE | re.DOTALL)
    for pattern in (
        rf"(?P<folder>.*/)?(?P<stem>[^/]*?)(?:_|-|\.| - | )(?:{_ROLE})",  # a_mic
        rf"(?P<folder>.*/)?(?P<stem>)(?:{_ROLE})",  # day1/mic
        rf"(?P<folder>.*/)?(?:{_ROLE})[-_. ](?P<stem>[^/]+)",  # mic_a
        rf"(?P<folder>.*/)?(?:{_ROLE})/(?P<stem>[^/]+)",  # mic/a
    )
]


@dataclass(frozen=True)
class Pair:
    """One recording. `name` is the mic's path within the folder, without its role and extension."""

    name: str
    mic: Path
    ref: Path


@dataclass(frozen=True)
class Contents:
    """Each audio file of a folder is in one of these."""

    pairs: list[Pair] = field(default_factory=list)
    lone_mics: list[Path] = field(default_factory=list)
    lone_refs: list[Path] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)


def find_pairs(folder: Path) -> list[Pair]:
    """Every mic with a reference, in `folder` and below, in order of name."""
    return sort_folder(Path(folder)).pairs


def sort_folder(folder: Path) -> Contents:
    if not folder.is_dir():
        raise UnechoError(f"{folder} is not a folder" if folder.exists() else f"{folder}: no such folder")
    contents, mics, refs = Contents(), [], defaultdict(list)
    for path in sorted(folder.rglob("*")):
        relative = path.relative_to(folder)
        hidden = any(part.startswith(".") for part in relative.parts)  # such as macOS's "._call_mic.wav"
        if hidden or path.suffix.lower() not in READABLE_SUFFIXES or path.is_dir():
            continue
        matches = (pattern.fullmatch(relative.with_suffix("").as_posix()) for pattern in _PATTERNS)
        if (match := next(filter(None, matches), None)) is None:
            contents.others.append(path)
        elif match["mic"]:
            mics.append(((match["folder"] or "") + match["stem"], _PATTERNS.index(match.re), path))
        else:
            refs[(match["folder"] or "") + match["stem"]].append(path)
    for name, pattern, mic in sorted(mics):
        same_format = [ref for ref in refs[name] if ref.suffix.lower() == mic.suffix.lower()]
        if candidates := same_format or refs[name]:
            contents.pairs.append(Pair(name, mic, candidates[0]))
        else:  # "mic check.mkv" may be a whole recording.
            (contents.lone_mics if pattern < 2 else contents.others).append(mic)
    used = {pair.ref for pair in contents.pairs}
    contents.lone_refs.extend(sorted(ref for each in refs.values() for ref in each if ref not in used))
    return contents
