"""A call: one voice that is played, and any number of mics that come, pause and go."""

from collections import deque
from collections.abc import Hashable

from unecho._runtime.stream.stats import Stats
from unecho.integrations._chunk import Chunk
from unecho.integrations._duplex import Duplex, Settings
from unecho.integrations._mic_clock import now_s
from unecho.integrations._player_ticks import MEAN_WAIT_S
from unecho.integrations._track import Track
from unecho.integrations._warnings import Warnings

_PAUSED_AFTER_S = 1.0  # A live mic that sends nothing for this long is muted, not late.
_KEPT_S = 6.0  # Of what was played: the audio that a mic may bring at once, and the longest delay before that.
_GONE_AFTER_S = 120.0  # Frameworks do not say when a track has ended.


class Call:
    """Keeps a canceller for each mic. It is for one event loop, and takes no locks."""

    def __init__(self, settings: Settings, warnings: Warnings) -> None:
        self._warnings = warnings
        self._settings = settings
        self._tracks: dict[Hashable, Track] = {}
        self._paused: set[Hashable] = set()
        # The newest reference and its silences, up to `_ends_at_s`, for a mic that starts in the middle of a reply.
        self._recent: deque[Chunk] = deque()
        self._recent_s = 0.0
        self._started_at_s = self._ends_at_s = 0.0  # Of the reply that is playing.

    def stats(self) -> dict[Hashable, Stats]:
        return {key: track.duplex.stats for key, track in self._tracks.items()}

    def capture(self, mic: Chunk, key: Hashable = None) -> bytes:
        """Return `mic` without the echo. `key` tells tracks apart; one that changes its format starts afresh."""
        if not mic.pcm:
            return b""
        track = self._tracks.get(key)
        if track is None or not track.duplex.fits(mic):
            track = Track(Duplex(self._settings, mic.rate_hz, mic.channels, self._warnings))
            self._join(key, track, mic.duration_s)
        elif not self._is_flowing(key):
            self._join(key, track, mic.duration_s)
        return track.capture(mic)

    def pause_mic(self, key: Hashable = None) -> None:
        """Note that a mic's audio is being dropped, until its next frame."""
        self._paused.add(key)

    def play(self, ref: Chunk, *, buffered: bool = True) -> None:
        """Note audio that the player has just been given. `buffered` is as for `Track.play`."""
        unplayed_s = self.unplayed_s()
        if not unplayed_s:
            self._started_at_s = now_s()
            self._remember_silence()
        self._remember(ref, unplayed_s + ref.duration_s)
        for track in self._flowing_tracks():
            track.play(ref, buffered=buffered)

    def discard(self) -> list[Chunk]:
        """Note that the player has stopped short, and return what it did not play."""
        unplayed: list[Chunk] = []
        if unplayed_s := self.unplayed_s():
            played, unplayed = self._split(unplayed_s)
            self._recent, self._recent_s = deque(played), sum(ref.duration_s for ref in played)
            self._ends_at_s = now_s()
        for track in self._flowing_tracks():
            track.discard()
        return unplayed

    def unplayed_s(self) -> float:
        """How much audio the player still holds."""
        tracks = self._flowing_tracks()
        return tracks[0].unplayed_s() if tracks else max(0.0, self._ends_at_s - now_s())

    def _remember(self, ref: Chunk, unplayed_s: float) -> None:
        self._ends_at_s = now_s() + unplayed_s
        self._recent.append(ref)
        self._recent_s += ref.duration_s
        while self._recent_s - self._recent[0].duration_s > unplayed_s + _KEPT_S:
            self._recent_s -= self._recent.popleft().duration_s

    def _remember_silence(self) -> None:
        silent_s = now_s() - self._ends_at_s
        if silent_s > _KEPT_S:
            self._recent, self._recent_s = deque(), 0.0
        elif silent_s > 0 and self._recent:
            self._remember(self._recent[-1].silence(silent_s), 0.0)

    def _split(self, newest_s: float) -> tuple[list[Chunk], list[Chunk]]:
        """The recent reference before its last `newest_s`, and those."""
        older_s, older, newer = self._recent_s - newest_s, [], []
        for ref in self._recent:
            cut = max(0, round(older_s * ref.rate_hz))
            older.append(ref.cut(0, cut))
            newer.append(ref.cut(cut, len(ref)))
            older_s -= ref.duration_s
        return [ref for ref in older if ref.pcm], [ref for ref in newer if ref.pcm]

    def _join(self, key: Hashable, track: Track, frame_s: float) -> None:
        """Start a track whose first frame, of length `frame_s`, ends now."""
        unplayed_s = self.unplayed_s()
        if not unplayed_s:
            self._remember_silence()
        track.restart()
        due_s = unplayed_s + frame_s + MEAN_WAIT_S
        if self._recent:
            track.join_reply(*self._split(due_s), due_s, self._started_at_s, frame_s)
        self._tracks = {name: other for name, other in self._tracks.items() if other.clock.idle_s < _GONE_AFTER_S}
        self._tracks[key] = track
        self._paused.discard(key)

    def _is_flowing(self, key: Hashable) -> bool:
        clock = self._tracks[key].clock
        if clock.idle_s > _PAUSED_AFTER_S and clock.keeps_time:
            return False
        return key not in self._paused

    def _flowing_tracks(self) -> list[Track]:
        return [track for key, track in self._tracks.items() if self._is_flowing(key)]
