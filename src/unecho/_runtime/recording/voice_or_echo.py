"""Telling an echo from the person's own voice in the reference. docs/voice-or-echo.md explains each step.

Both make a track. A path is echo only on evidence that a loudspeaker played it. Any other may be the person, and stays.
"""

from dataclasses import replace
from itertools import chain, compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unecho._runtime.feed import Feed, Recording
from unecho._runtime.recording.findings import ACROSS_A_TABLE_S, Findings, KeptVoice, Route
from unecho._runtime.recording.paths import PAUSE_CELLS, SAME_TIME, Path, by_offset, measure_path
from unecho._runtime.recording.sketch import HOP, RATE_HZ, Sketch
from unecho._runtime.recording.tracks import CELL, CELL_FRAMES, REACH, Track, correlate, in_deviations

_SAFE_LEAD = 0.15 * RATE_HZ  # A voice that leads the echo by more is out of the engine's reach.
# Evidence, in the decibels of `Path.room_db`. No circumstance is enough alone.
_ENOUGH_DB, _IN_ORDER_DB, _HYBRID_DB, _SOMEONE_ELSE_DB = 2.0, 0.75, 1.25, 1.75
_HYBRID_GAIN = 0.3  # A telephone hybrid sends back a quarter of the power at most.
_FEW_CELLS = 3


def tell_apart(tracks: list[Track], mic: Sketch, ref: Sketch) -> tuple[list[Track], list[Track], Findings]:
    """The echoes, the voices, and what to say of them."""
    members = by_offset(tracks)
    paths = [measure_path(Track.joined([tracks[n].part(cells) for n, cells in each]), mic, ref) for each in members]
    verdicts = _Judge(paths, mic, ref).verdicts()
    is_echo = [np.zeros(len(track.cells), bool) for track in tracks]
    for number, cells in chain(*compress(members, verdicts)):
        is_echo[number][cells] = True
    echoes = [track.part(cells) for track, cells in zip(tracks, is_echo, strict=True) if cells.any()]
    voices = [path for path, verdict in zip(paths, verdicts, strict=True) if not verdict and path.track.is_solid]
    findings = Findings(is_echo_by_wire=all(path.is_wire for path in compress(paths, verdicts)))
    if longest := max(voices, key=lambda voice: len(voice.track.cells), default=None):
        is_reversed = longest.room_db < -_ENOUGH_DB and not longest.is_faint
        route: Route = "wire" if longest.is_wire else "room" if is_reversed else "unknown"
        findings = replace(findings, kept=KeptVoice(-float(np.median(longest.track.offsets)) / RATE_HZ, route))
        echoes = echoes if any(each.is_solid for each in echoes) else []
    return echoes, [voice.track for voice in voices], findings


def is_one_signal(mic: Recording, ref: Recording) -> bool:
    """Whether the two are the same at every moment, but for their level and a codec's noise."""
    feeds, energies, match = [Feed(each, 4 * RATE_HZ, "MQ") for each in (mic, ref)], np.zeros(2), np.zeros(2**15)
    while all(map(len, blocks := [feed.take(2**14).sum(axis=1, dtype=float) for feed in feeds])):
        heard, played = (block[: min(map(len, blocks))] - block.mean() for block in blocks)
        energies += heard @ heard, played @ played
        match += np.fft.irfft(np.fft.rfft(heard, len(match)) * np.fft.rfft(played, len(match)).conj())
    return bool(np.abs(match).argmax() == 0 and match[0] ** 2 > 0.95 * energies.prod() > 0)


def voice_frames(voices: list[Track], echo: Track, mic: Sketch, ref: Sketch) -> np.ndarray:
    """The frames of the reference to mute: the engine could predict the voice from them, or expect an echo in vain."""
    muted, recent = np.zeros(len(ref.sounding), bool), _with_ringing(mic)
    for voice in voices:
        lag = voice.offsets - echo.offset_at(voice.cells)
        if lag.min() > RATE_HZ or (lag.max() < -_SAFE_LEAD and _is_played(voice, echo, mic, ref)):
            continue
        cells, gain = _cells_around(voice, mic), voice.gain(mic, ref)
        speaks = np.convolve(_deviations(voice, cells, mic, ref) > 4, np.ones(3))[1:-1] > 0
        only_echo = (_deviations(echo, cells, mic, ref) > 4) & ~speaks
        frames, ref_frames = _frames(voice, cells[~only_echo], mic, ref)
        muted[ref_frames] |= gain * ref.band_power[ref_frames].sum(axis=1) < 4 * recent[frames]
    return np.convolve(muted, np.ones(7))[3:-3] > 2  # A click of reference would look like the start of a reply.


class _Judge:
    def __init__(self, paths: list[Path], mic: Sketch, ref: Sketch) -> None:
        self._paths, self._mic, self._ref = paths, mic, ref
        self._played = _with_ringing(ref)
        self._spans = np.zeros(len(ref.sounding), np.int32)  # How many paths span each frame of the reference.
        for starts in (path.track.ref_starts for path in paths):
            self._spans[max(0, int(starts[0]) // HOP) : int(starts[-1] + CELL) // HOP] += 1

    def verdicts(self) -> list[bool]:
        """For each path, whether it is an echo."""
        shown = [path for path in self._paths if self._is_shown(path)]
        return [path in shown or any(_goes_with(path, echo) for echo in shown) for path in self._paths]

    def _is_shown(self, path: Path) -> bool:
        track, evidence_db = path.track, path.room_db
        if any(self._is_part_of(other.track, track) for other in self._paths):
            return False
        if evidence_db >= _ENOUGH_DB:
            return True
        offset = np.median(track.offsets)
        has_company = evidence_db > -_ENOUGH_DB and self._has_someone_else(track, path.is_wire)
        # A stereo pair has either order, but no wire lies between its mics, and both hear everyone.
        is_in_order = (-SAME_TIME if path.is_wire or has_company else ACROSS_A_TABLE_S * RATE_HZ) < offset <= RATE_HZ
        is_hybrid = path.is_line and track.gain(self._mic, self._ref) < _HYBRID_GAIN
        evidence_db += _IN_ORDER_DB * is_in_order + _HYBRID_DB * is_hybrid + _SOMEONE_ELSE_DB * has_company
        return evidence_db >= _ENOUGH_DB and self._holds_all(path)

    def _is_part_of(self, later: Track, track: Track) -> bool:
        """Whether a later path repeats this one's sound, which then seems to ring, among sound that this one lacks."""
        is_beside = later.cells[0] <= track.cells[-1] and track.cells[0] <= later.cells[-1]
        if not (is_beside and 3 * SAME_TIME < later.offset_at(track.cells[0]) - track.offsets[0] < RATE_HZ):
            return False
        again = np.isin(later.ref_starts // CELL, track.ref_starts // CELL)
        is_part = min(again.sum(), (~again).sum()) > len(track.cells) / 4
        return is_part and not _is_played(later.part(~again), track, self._mic, self._ref)

    def _holds_all(self, path: Path) -> bool:
        """Whether it carries all that the reference has at the time, as a loudspeaker does."""
        track = path.track
        if path.is_wire and any(not other.is_wire and _plays_beside(other, path) for other in self._paths):
            return False
        cells = _cells_around(track, self._mic, PAUSE_CELLS // 4)
        ref_starts = cells * CELL - track.offset_at(cells)
        is_between = (cells >= track.cells[0]) & (cells <= track.cells[-1])
        # What another path carries before or after this one is a delay that has jumped.
        is_free = self._spans.take((ref_starts + CELL / 2).astype(int) // HOP, mode="clip") <= is_between
        lacking = track.denied_power(self._mic, self._ref, cells * CELL)
        if path.is_wire:  # A wire matches wherever it is not drowned.
            played = self._ref.power(ref_starts, CELL)
            is_audible = track.gain(self._mic, self._ref) * played > 0.25 * self._mic.power(cells * CELL, CELL)
            lacking = played * is_audible
            is_free |= is_between & (not path.is_line)  # One that takes turns with another path is a part of a mix.
        is_free &= ~np.isin(cells, track.cells)
        return bool(lacking @ is_free <= self._ref.power(track.ref_starts, CELL).sum() / 4)

    def _has_someone_else(self, track: Track, is_wire: bool) -> bool:
        """Whether someone speaks in the mic who is not in the running reference, and so is the person."""
        frames, ref_frames = _frames(track, _cells_around(track, self._mic), self._mic, self._ref)
        heard = self._mic.band_power[frames].sum(axis=1, dtype=float)
        played = self._played[ref_frames] * track.gain(self._mic, self._ref)
        more = heard * (heard > 0.5 * np.mean(self._mic.power(track.mic_starts, CELL))) * (heard > 5 * played)
        # A delayed copy may be gated. But one person is neither much louder outside a gate, nor heard twice at once.
        is_louder = more @ more * (heard - more).sum() > 4 * more.sum() * ((heard - more) @ heard)
        may_be_gated = is_wire and np.median(track.offsets) > ACROSS_A_TABLE_S * RATE_HZ and not is_louder
        if more.sum() > 0.15 * heard.sum() and not may_be_gated:
            return True
        frames, ref_frames = _frames(track, track.cells, self._mic, self._ref)
        share = _overlap_share(self._mic.band_power[frames], self._ref.band_power[ref_frames])
        return share > (0.005 if is_wire else 0.15)  # A room gives some bands more by itself.


def _overlap_share(heard: np.ndarray, played: np.ndarray) -> float:
    """Of the mic's power amid the reference's sound, the share in bands that have far more than a copy would."""
    around, heard = sliding_window_view(np.pad(played, ((2, 2), (0, 0))), 5, axis=0), heard.astype(float)
    amid = around.sum(axis=1).min(axis=1) > 0.01 * played.sum(axis=1).mean()
    heard, around = heard[amid], around[amid] + 1e-20
    gains = np.median(heard / around[..., 2], axis=0) if amid.any() else 0
    return float(heard[heard > 5 * gains * around[..., 1:-1].max(axis=-1)].sum() / (heard.sum() + 1e-20))


def _goes_with(path: Path, echo: Path) -> bool:
    """Whether it is a shown echo at another delay: a repeat of it, in its room, or near it and too brief to tell."""
    cells, lag = path.track.cells, path.track.offsets[0] - echo.track.offset_at(path.track.cells[0])
    is_repeat = 0 < lag < RATE_HZ and np.isin(path.track.ref_starts // CELL, echo.track.ref_starts // CELL).mean() > 0.7
    is_scrap = len(cells) <= _FEW_CELLS and path.is_wire == echo.is_wire and path.room_db > -_ENOUGH_DB
    return bool(is_repeat or path.has_room_of(echo) or (is_scrap and abs(lag) < RATE_HZ))


def _plays_beside(room: Path, wire: Path) -> bool:
    """Whether a path that may be a loudspeaker's is heard within a minute of a wire's, which is then a monitor mix."""
    gap = max(room.track.cells[0] - wire.track.cells[-1], wire.track.cells[0] - room.track.cells[-1])
    return bool(gap < PAUSE_CELLS and len(room.track.cells) > _FEW_CELLS and room.room_db > _IN_ORDER_DB)


def _is_played(sound: Track, path: Track, mic: Sketch, ref: Sketch) -> bool:
    """Whether one track's sound also leaves a trace along another, if too faint a one to be followed."""
    cells = np.rint((sound.ref_starts + path.offset_at(sound.cells)) / CELL).astype(int)
    return bool(np.median(_deviations(path, cells[:: len(cells) // 16 + 1], mic, ref)) > 2.5)


def _deviations(track: Track, cells: np.ndarray, mic: Sketch, ref: Sketch) -> np.ndarray:
    offsets = np.rint(track.offset_at(cells)).astype(int)
    rows = (correlate(mic, ref, cell[None], offset) for cell, offset in zip(cells, offsets, strict=True))
    return np.array([np.abs(in_deviations(row)[0, REACH - 1 : REACH + 2]).max() for row in rows])


def _cells_around(track: Track, mic: Sketch, margin: int = PAUSE_CELLS) -> np.ndarray:
    return np.arange(max(0, track.cells[0] - margin), min(track.cells[-1] + margin + 1, -(-mic.length // CELL)))


def _frames(track: Track, cells: np.ndarray, mic: Sketch, ref: Sketch) -> np.ndarray:
    """The cells' frames in the mic and in the reference, as far as both were recording."""
    heard = (cells[:, None] * CELL_FRAMES + np.arange(CELL_FRAMES)).ravel()
    played = heard - np.rint(track.offset_at(heard / CELL_FRAMES) / HOP).astype(int)
    return np.array([heard, played])[:, (heard < len(mic.sounding)) & (played >= 0) & (played < len(ref.sounding))]


def _with_ringing(sketch: Sketch) -> np.ndarray:
    """The most power that each frame can have after a room, which rings on for a quarter of a second."""
    recent = sliding_window_view(np.pad(sketch.band_power.sum(axis=1), (8, 1)), 10)
    return (recent * 0.7 ** np.arange(8, -2, -1, dtype=np.float32).clip(0)).max(axis=1)
