"""Several tracks side by side, at a rate that is quick to compare."""

from collections.abc import Iterator

import numpy as np

from unecho._runtime.feed import Feed, Recording

WINDOW_RATE_HZ = 4000


def windows(tracks: list[Recording], length_s: int) -> Iterator[list[np.ndarray]]:
    """A track that has ended goes on with silence."""
    feeds = [Feed(track, WINDOW_RATE_HZ, "MQ") for track in tracks]
    while length := max(map(len, sounds := [feed.take(length_s * WINDOW_RATE_HZ) for feed in feeds])):
        yield [np.pad(sound, ((0, length - len(sound)), (0, 0))) for sound in sounds]
