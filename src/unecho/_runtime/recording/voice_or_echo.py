"""Telling an echo from the person's own voice in the reference. docs/voice-or-echo.md explains each step.

Both make a track. But a loudspeaker's sound comes after its reference, has been through a room, and holds all of the
reference. A person's voice is first, and driest, in their own mic. Where nothing tells, it counts as the voice.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unecho._runtime.feed import Feed, Recording
from unecho._runtime.recording.findings import KeptVoice, Route
from unecho._runtime.recording.paths import PAUSE_CELLS, SAME_TIME, SMOOTH_RAD, Path, by_offset, measure_path
from unecho._runtime.recording.sketch import HOP, RATE_HZ, Sketch
from unecho._runtime.recording.tracks import CELL, CELL_FRAMES, REACH, Track, correlate, in_deviations

_LONGEST_ROUND_TRIP = 3 * RATE_HZ
_SAFE_LEAD = 0.15 * RATE_HZ  # A voice that leads the echo by more is out of the engine's reach.
_WETTER_DB, _CLEARLY_WETTER_DB = 0.75, 4.5  # A device's own noise gate can make its echo 4 dB drier.


@dataclass(frozen=True)
class Decision:
    echoes: list[Track]
    voices: list[Track]
    kept: KeptVoice | None
    """The longest of the voices."""
    is_echo_by_wire: bool


def tell_apart(tracks: list[Track], mic: Sketch, ref: Sketch) -> Decision:
    members = by_offset(tracks)
    paths = [measure_path(Track.joined([tracks[n].part(cells) for n, cells in each]), mic, ref) for each in members]
    judge = _Judge(paths, mic, ref)
    routes = [judge.route(path) for path in paths]
    if paths:
        main, main_route = max(zip(paths, routes, strict=True), key=lambda each: len(each[0].track.cells))
        routes = [route or _unlike_main(path, main, main_route) for path, route in zip(paths, routes, strict=True)]
    rooms = [path for path, route in zip(paths, routes, strict=True) if route is None]
    is_echo, voices = [np.ones(len(track.cells), bool) for track in tracks], []
    for path, route, parts in zip(paths, routes, members, strict=True):
        if route is None or (route == "unknown" and any(path.has_room_of(room) for room in rooms)):
            continue
        for number, cells in parts:
            is_echo[number][cells] = False
        if path.track.is_solid:
            voices.append((path.track, route))
    echoes = [track.part(cells) for track, cells in zip(tracks, is_echo, strict=True) if cells.any()]
    if not voices:
        return Decision(echoes, [], None, all(room.is_wire for room in rooms))
    longest, route = max(voices, key=lambda voice: len(voice[0].cells))
    kept = KeptVoice(-float(np.median(longest.offsets)) / RATE_HZ, route)
    echoes = echoes if any(each.is_solid for each in echoes) else []
    return Decision(echoes, [track for track, _ in voices], kept, all(room.is_wire for room in rooms))


def is_one_signal(mic: Recording, ref: Recording) -> bool:
    """Whether the two are the same at every moment, but for their level and a codec's noise."""
    feeds, energies, match = [Feed(each, 4 * RATE_HZ, "MQ") for each in (mic, ref)], np.zeros(2), np.zeros(2**15)
    while all(map(len, blocks := [feed.take(2**14).sum(axis=1, dtype=float) for feed in feeds])):
        heard, played = (block[: min(map(len, blocks))] - block.mean() for block in blocks)
        energies += heard @ heard, played @ played
        match += np.fft.irfft(np.fft.rfft(heard, len(match)) * np.fft.rfft(played, len(match)).conj())
    return bool(np.abs(match).argmax() == 0 and match[0] ** 2 > 0.95 * energies.prod() > 0)


def may_be_voice(offset: float, share_of_reference: float) -> bool:
    """For a match of levels alone, which says nothing of rooms."""
    return share_of_reference < 0.8 or _is_round_trip(-offset)


def voice_frames(voices: list[Track], echo: Track, mic: Sketch, ref: Sketch) -> np.ndarray:
    """The frames of the reference to mute, because the engine could predict the person's voice from them."""
    muted = np.zeros(len(ref.sounding), bool)
    recent = _with_ringing(mic)
    for voice in voices:
        if np.all((lag := voice.offsets - echo.offset_at(voice.cells)) < -_SAFE_LEAD) or lag.min() > RATE_HZ:
            continue
        cells, gain = _cells_around(voice, mic), voice.gain(mic, ref)
        speaks = np.convolve(_deviations(voice, cells, mic, ref) > 4, np.ones(3))[1:-1] > 0
        only_echo = (_deviations(echo, cells, mic, ref) > 4) & ~speaks
        frames = (cells[~only_echo, None] * CELL_FRAMES + np.arange(CELL_FRAMES)).ravel()
        ref_frames = _ref_frames(voice, frames)
        inside = (ref_frames >= 0) & (ref_frames < len(muted)) & (frames < len(recent))
        frames, ref_frames = frames[inside], ref_frames[inside]
        muted[ref_frames] |= gain * ref.band_power[ref_frames].sum(axis=1) < 4 * recent[frames]
    return np.convolve(muted, np.ones(7))[3:-3] > 2  # A click of reference would look like the start of a reply.


class _Judge:
    def __init__(self, paths: list[Path], mic: Sketch, ref: Sketch) -> None:
        self._paths, self._mic, self._ref = paths, mic, ref
        self._played = _with_ringing(ref)
        self._firsts, self._lasts = (np.array([path.track.cells[edge] for path in paths]) for edge in (0, -1))
        self._spans = np.zeros(len(ref.sounding), np.int32)  # How many paths span each frame of the reference.
        for path in paths:
            self._spans[_ref_span(path.track)] += 1
        least_sound = min(ref.sounding.sum(), mic.sounding.sum())
        self._is_mostly_unmatched = np.count_nonzero(self._spans[ref.sounding]) < least_sound / 2

    def route(self, path: Path) -> Route | None:
        """How the person's voice reached the reference, or None if this is an echo."""
        offset = float(np.quantile(path.track.offsets, 0.9))
        is_first = offset < SAME_TIME
        if path.is_wire:
            if (
                offset < -SAME_TIME
                or (offset > RATE_HZ and self._is_mostly_unmatched)
                or self._is_part_of_ref(path, is_first)
            ):
                return "wire"
            return "wire" if is_first and not self._mic_has_more(path.track) else None
        could_return = is_first and offset > -_LONGEST_ROUND_TRIP
        if path.wetness_db < -_CLEARLY_WETTER_DB or self._is_part_of_ref(path, could_return):
            return "room"
        if not could_return:
            return None
        has_more = self._mic_has_more(path.track)
        if path.wetness_db < -_WETTER_DB:
            return "unknown" if has_more else "room"
        if path.roughness_rad < SMOOTH_RAD:
            return None if path.wetness_db > _CLEARLY_WETTER_DB else "unknown"
        return None if has_more or path.wetness_db > _WETTER_DB else "unknown"

    def _is_part_of_ref(self, path: Path, is_first: bool) -> bool:
        """Whether the reference has other sound, which this path does not carry as a loudspeaker would."""
        track = path.track
        beside = [
            self._paths[index]
            for index in np.flatnonzero((self._firsts < track.cells[-1]) & (self._lasts > track.cells[0]))
        ]
        for other in beside:
            is_later = _is_round_trip(other.track.offset_at(track.cells[0]) - track.offsets[0])
            if is_later and not path.has_room_of(other) and self._plays_more(other, path, is_first):
                return True
        if not is_first and path.wetness_db > _WETTER_DB and not path.is_wire:
            return False  # An echo, with the mic or the loudspeaker off for a while.
        cells = _cells_around(track, self._mic, PAUSE_CELLS // 4)
        frames = ((cells + 0.5) * CELL - track.offset_at(cells)).astype(int) // HOP
        is_between = (cells >= track.cells[0]) & (cells <= track.cells[-1])
        is_free = self._spans.take(frames, mode="clip") <= is_between
        lacking = track.denied_power(self._mic, self._ref, cells * CELL) * is_free
        heard = self._ref.power(track.ref_starts, CELL)
        if lacking.sum() <= heard.sum() / 2:
            return False
        takes_turns = path.is_wire and lacking[is_between].sum() > heard.sum() / 4
        return is_first or takes_turns or bool(lacking[lacking > 0].mean() > 4 * heard.mean())

    def _plays_more(self, later: Path, path: Path, is_first: bool) -> bool:
        """Whether a later path carries sound of which this one has no trace."""
        own, played = path.track.ref_frames(self._ref), later.track.ref_frames(self._ref)
        again, between = np.isin(played, own), (played >= own.min()) & (played <= own.max())
        if np.count_nonzero(more := between & ~again) <= len(own) / 4:
            return False
        cells = np.unique(np.rint((played[more] * HOP + path.track.offsets[0]) / CELL - 0.5).astype(int))
        if np.median(_deviations(path.track, cells[:: len(cells) // 16 + 1], self._mic, self._ref)) > 2.5:
            return False  # A second loudspeaker, too faint to be followed throughout.
        # A delay that jumps to and fro looks the same, but then the later path lacks the earlier one's sound.
        is_drier = path.wetness_db < min(0, later.wetness_db - 2 * _WETTER_DB) or path.is_wire > later.is_wire
        return bool(again.sum() > len(own) / 3 or is_drier or (is_first and path.wetness_db < _CLEARLY_WETTER_DB))

    def _mic_has_more(self, track: Track) -> bool:
        """Whether someone speaks in the mic who is not in the reference, and so is the person."""
        frames = (_cells_around(track, self._mic)[:, None] * CELL_FRAMES + np.arange(CELL_FRAMES)).ravel()
        heard = self._mic.band_power.take(frames, axis=0, mode="clip").sum(axis=1)
        played = self._played.take(_ref_frames(track, frames), mode="clip") * track.gain(self._mic, self._ref)
        is_loud = heard > 0.5 * np.mean(self._mic.power(track.mic_starts, CELL))
        return bool(heard[is_loud & (heard > 5 * played)].sum() > 0.15 * heard.sum())


def _unlike_main(path: Path, main: Path, main_route: Route | None) -> Route | None:
    """A far-off match may be a second copy of the person's words. It must show a room, or be like the main echo."""
    distance = path.track.offsets[0] - main.track.offset_at(path.track.cells[0])
    is_rival = 2 * len(path.track.cells) > len(main.track.cells) and not path.is_wire
    if abs(distance) < RATE_HZ or (main_route and is_rival and _is_round_trip(distance)):
        return None
    if path.is_wire:
        return "wire" if main_route or not main.is_wire else None
    if path.wetness_db > max(_WETTER_DB, abs(main.wetness_db) / 3):
        return None
    could_show = main.wetness_db > 2 * _WETTER_DB and len(path.track.cells) > 2
    return "unknown" if main_route or (could_show and not path.has_room_of(main)) else None


def _deviations(track: Track, cells: np.ndarray, mic: Sketch, ref: Sketch) -> np.ndarray:
    offsets = np.rint(track.offset_at(cells)).astype(int)
    rows = (correlate(mic, ref, cell[None], offset) for cell, offset in zip(cells, offsets, strict=True))
    return np.array([np.abs(in_deviations(row)[0, REACH - 1 : REACH + 2]).max() for row in rows])


def _cells_around(track: Track, mic: Sketch, margin: int = PAUSE_CELLS) -> np.ndarray:
    return np.arange(max(0, track.cells[0] - margin), min(track.cells[-1] + margin + 1, -(-mic.length // CELL)))


def _ref_frames(track: Track, mic_frames: np.ndarray) -> np.ndarray:
    return mic_frames - np.rint(track.offset_at(mic_frames / CELL_FRAMES) / HOP).astype(int)


def _with_ringing(sketch: Sketch) -> np.ndarray:
    """The most power that each frame can have after a room, which rings on for a quarter of a second."""
    recent = sliding_window_view(np.pad(sketch.band_power.sum(axis=1), (8, 1)), 10)
    return (recent * 0.7 ** np.arange(8, -2, -1, dtype=np.float32).clip(0)).max(axis=1)


def _ref_span(track: Track) -> slice:
    return slice(max(0, int(track.ref_starts[0]) // HOP), int(track.ref_starts[-1] + CELL) // HOP)


def _is_round_trip(samples: np.ndarray | float) -> bool:
    return bool(0 < samples < _LONGEST_ROUND_TRIP)
