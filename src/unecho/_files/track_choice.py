"""Choosing which sound track of a video is the mic, and which is what the computer played."""

import re
from itertools import permutations

from unecho._errors import UnsuitableInput
from unecho._files.container import Container, SoundTrack
from unecho._files.reading import on_one_clock, open_track
from unecho._runtime.multitrack.roles import find_roles, holds_both
from unecho._runtime.multitrack.windows import windows

_WINDOW_S = 60
_MIC_TITLE = re.compile(r"(?<![a-z])mi[ck](ro(phone?|fon)?)?(?![a-z])", re.IGNORECASE)
_REF_TITLE = re.compile(r"desktop|system|loopback|playback", re.IGNORECASE)


def choose_tracks(
    container: Container, mic: SoundTrack | None, ref: SoundTrack | None
) -> tuple[SoundTrack, SoundTrack, str]:
    """The mic, the reference and the reason. If they are one track, its channels are the two.

    It listens, a minute at a time, until one track has the echo of another. `mic` and `ref` are the user's word.
    """
    tracks = container.tracks
    pairs = [pair for pair in permutations(tracks, 2) if mic in (None, pair[0]) and ref in (None, pair[1])]
    if mic and ref:
        return mic, ref, "as given"
    if len(pairs) == 1:
        return *pairs[0], "one given, and no other left"
    titled = [pair for pair in pairs if _is_titled(*pair)]
    for window in windows(on_one_clock([open_track(container, track) for track in tracks]), _WINDOW_S):
        if not (mic or ref) and holds_both(window[0]):
            return tracks[0], tracks[0], "one has the other's echo"
        if len(titled) == 1:
            return *titled[0], "by their titles"
        if found := find_roles(window, [(tracks.index(a), tracks.index(b)) for a, b in pairs]):
            return tracks[found[0]], tracks[found[1]], "the one has the other's echo"
    raise UnsuitableInput(
        f"cannot tell which sound track of {container.name} is the mic, since no one track clearly has another's echo: "
        f"give --mic-track N and --ref-track N ({container.describe_tracks()})"
    )


def _is_titled(mic: SoundTrack, ref: SoundTrack) -> bool:
    """A title that names both is a mix's."""
    said = [bool(pattern.search(track.title)) for track in (mic, ref) for pattern in (_MIC_TITLE, _REF_TITLE)]
    return said == [True, False, False, True]
