"""Finding the recordings in a folder, by their names."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from unicodedata import normalize

from unecho._errors import UnechoError
from unecho._files.formats import MUXERS, RAW_SUFFIXES

# What `batch` looks at though unecho does not write it, and what it writes instead.
STAND_INS = {
    **dict.fromkeys((".ac3", ".amr", ".ape", ".dts", ".eac3", ".gsm", ".mp2", ".spx", ".wv"), ".wav"),
    **dict.fromkeys((".3gp", ".asf", ".mpeg", ".mpg", ".mxf", ".ogv", ".vob"), ".mkv"),
    ".m4b": ".m4a",
}
READABLE_SUFFIXES = {*MUXERS, *STAND_INS} - {*RAW_SUFFIXES}
MIC_NAMES = ("mic", "microphone")
REF_NAMES = ("ref", "reference", "lpb", "loopback", "system audio", "desktop audio", "system", "desktop")
_SURE_REF_NAMES = REF_NAMES[:4]  # "solar system.mkv" may be a whole recording.
# Of a path without its extension. The two files of a recording agree in all but the role.
_PATTERNS = (
    r"(?P<folder>.*/)?(?P<stem>[^/]*?)(?:_|-|\.| - | )ROLE",  # a_mic
    r"(?P<folder>.*/)?(?P<stem>)ROLE",  # day1/mic
    r"(?P<folder>.*/)?ROLE[-_. ](?P<stem>[^/]+)",  # mic_a
    r"(?P<folder>.*/)?ROLE/(?P<stem>[^/]+)",  # mic/a
    r"(?P<folder>.*/)?(?P<stem>[^/]*?)[-_. (\[]+ROLE[)\]]?(?P<rest>[-_. ][^/]+)?",  # a_mic_1, a (mic)
)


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
    unsearched: dict[Path, str] = field(default_factory=dict)  # folders, and why


def find_pairs(folder: Path) -> list[Pair]:
    """Every mic with a reference, in `folder` and below, in order of name."""
    return sort_folder(Path(folder)).pairs


def sort_folder(folder: Path, mic_name: str | None = None, ref_name: str | None = None) -> Contents:
    """`mic_name` and `ref_name` are the user's own words for the roles."""
    if not folder.is_dir():
        raise UnechoError(f"{folder} is not a folder" if folder.exists() else f"{folder}: no such folder")
    mic_role, ref_role = _any_of(mic_name, MIC_NAMES), _any_of(ref_name, REF_NAMES)
    if re.fullmatch(mic_role, ref_name or "", re.I) or re.fullmatch(ref_role, mic_name or "", re.I):
        raise UnechoError("one name cannot mark both sides: give a --mic-name and a --ref-name that differ")
    role = f"(?:(?P<mic>{mic_role})|(?P<ref>{ref_role}))"
    patterns = [re.compile(pattern.replace("ROLE", role), re.IGNORECASE | re.DOTALL) for pattern in _PATTERNS]
    contents, mics, refs, unsure = Contents(), [], defaultdict(list), set()
    for path in _audio_files(folder, (), contents.unsearched):
        relative = normalize("NFC", path.relative_to(folder).with_suffix("").as_posix())
        if (match := next(filter(None, (each.fullmatch(relative) for each in patterns)), None)) is None:
            contents.others.append(path)
            continue
        name, rank = (
            (match["folder"] or "") + match["stem"] + (match.groupdict().get("rest") or ""),
            patterns.index(match.re),
        )
        if match["mic"]:
            mics.append((name, rank, path))
        else:
            refs[name].append(path)
            if rank == 4 or not (ref_name or match["ref"].lower() in _SURE_REF_NAMES):
                unsure.add(path)
    for name, rank, mic in sorted(mics):
        if refs[name]:
            ref = min(refs[name], key=lambda ref: (ref in unsure, ref.suffix.lower() != mic.suffix.lower()))
            contents.pairs.append(Pair(name, mic, ref))
        else:  # "mic check.mkv" may be a whole recording.
            (contents.lone_mics if rank < 2 else contents.others).append(mic)
    for ref in sorted({ref for each in refs.values() for ref in each} - {pair.ref for pair in contents.pairs}):
        (contents.others if ref in unsure else contents.lone_refs).append(ref)
    return contents


def _any_of(own: str | None, usual: tuple[str, ...]) -> str:
    names = usual if own is None else [normalize("NFC", own)]
    if not all(words := [re.findall(r"[^-_.\s]+", name) for name in names]):
        raise UnechoError(f"{own!r} has no word that could mark a file's name")
    return "|".join("[-_. ]*".join(map(re.escape, each)) for each in words)


def _audio_files(folder: Path, above: tuple[Path, ...], unsearched: dict[Path, str]) -> Iterator[Path]:
    """Links are followed. Hidden files, such as macOS's "._call_mic.wav", are passed over."""
    for path in sorted(path for path in folder.iterdir() if not path.name.startswith(".")):
        try:
            if not path.is_dir() and path.suffix.lower() in READABLE_SUFFIXES:
                yield path
            elif not path.exists():
                unsearched[path] = "a link to nothing"
            elif path.is_dir() and any(each.resolve().is_relative_to(path.resolve()) for each in (*above, folder)):
                unsearched[path] = "a link back to a folder that holds it"
            elif path.is_dir():
                yield from _audio_files(path, (*above, folder), unsearched)
        except OSError as error:
            unsearched[path] = str(error.strerror)
