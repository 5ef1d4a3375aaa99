"""Finding every track along which the mic is like the reference."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unecho._runtime.recording.landmarks import hold_ballots
from unecho._runtime.recording.sketch import HOP, RATE_HZ, Sketch, spectrum
from unecho._runtime.recording.tracks import (
    CELL,
    CELL_FRAMES,
    CLEAR_PEAK,
    REACH,
    TIE,
    Track,
    correlate,
    follow,
    in_deviations,
)

_MOST_TRIES = 4  # For each ballot.
_CLEAR_LEAD = 1.4  # In sound that repeats, several offsets get about the same votes, and one of them is enough.
_LONGEST_PAUSE = 60 * RATE_HZ
_PROBES = 6
_PROBE_SPAN = 8192
_POOLED_CELLS = 48
_POOLED_SPAN = _PROBE_SPAN - CELL
_SPREAD = round(0.32 * RATE_HZ)  # Between loudspeakers


def find_tracks(mic: Sketch, ref: Sketch, is_thorough: bool = True, likely_offset: int = 0) -> list[Track]:
    """A track that is found earlier is preferred to an equal one, so the search follows the reference's own order.

    It goes from the first sound on, link by link, which also finds short replies. Landmarks start new chains, anywhere.
    """
    search = _Search(mic, ref)
    search.from_first_sound()
    search.by_landmarks()
    if is_thorough:
        if not search.tracks:
            search.blindly()
        search.faintly(likely_offset)
    if not any(track.is_solid for track in search.tracks):
        return []
    parts = [track.part(slice(n, n + 256)) for track in search.tracks for n in range(0, len(track.cells), 256)]
    return search.tracks + [each for part in parts if (each := _just_before(part, mic, ref))]


class _Search:
    def __init__(self, mic: Sketch, ref: Sketch) -> None:
        self._mic, self._ref = mic, ref
        self.tracks: list[Track] = []
        self._unextended: list[Track] = []
        self._best_likeness = np.zeros(-(-mic.length // CELL))
        self._offsets: dict[int, list[float]] = {}  # Of every track that passes a cell.
        self._unheard = ref.sounding.copy()

    def from_first_sound(self) -> None:
        self._look_for(self._unheard_cells(0, +1)[:2], -CELL, min(self._mic.length + CELL, _LONGEST_PAUSE), +1)
        self._extend_chains()

    def by_landmarks(self) -> None:
        """Offsets that hold for longest are tried first: in sound that repeats, shorter ones match as well."""
        ballots = hold_ballots(self._mic.landmarks, self._ref.landmarks)
        guesses = [
            (offset, votes, frame, number)
            for number, ballot in enumerate(ballots)
            for offset, votes, frame in zip(*(column.tolist() for column in ballot), strict=True)
        ]
        totals: Counter[int] = Counter()
        for offset, votes, _, _ in guesses:
            totals[offset] += votes * (2 if 0 <= offset <= RATE_HZ // HOP else 1)  # Most recordings start together.
        guesses.sort(key=lambda guess: (-sum(totals[guess[0] + step] for step in (-1, 0, 1)), -guess[1]))
        explained, tries = [0] * len(ballots), [0] * len(ballots)
        for offset, votes, frame, number in guesses:
            cell = frame // CELL_FRAMES
            if self._is_known(cell, offset * HOP):
                explained[number] = max(explained[number], votes)
            elif votes > _CLEAR_LEAD * explained[number] and tries[number] < _MOST_TRIES:
                tries[number] += 1
                if self._try(cell, offset * HOP):
                    explained[number] = votes
                    self._extend_chains()

    def _extend_chains(self) -> None:
        while self._unextended:
            track = self._unextended.pop()
            self._beside(track, +1)
            self._beside(track, -1)

    def _beside(self, track: Track, direction: int) -> None:
        """Look for the sound that follows (or precedes) a track in the reference, in the mic's pause that does."""
        edge = -1 if direction > 0 else 0
        if not (probes := self._unheard_cells(int(self._surely_heard(track)[edge]), direction)):
            return
        cell = int(track.cells[edge])
        beyond = self._best_likeness[cell::direction][: _LONGEST_PAUSE // CELL]
        pause = CELL * next((int(taken) + 3 for taken in np.flatnonzero(beyond[2:])), len(beyond))
        self._look_for(probes, cell * CELL if direction > 0 else cell * CELL - pause, pause, direction)

    def blindly(self) -> None:
        """Noise that is louder than the echo leaves it no landmarks. Look for a little of it, not too far away."""
        sounding = np.flatnonzero(self._ref.sounding[: self._mic.length // HOP + _LONGEST_PAUSE // HOP])
        for frame in sounding[len(sounding) // 4 :: len(sounding) // 2 + 1].tolist():
            if probes := self._unheard_cells(frame, +1):
                start = max(0, probes[0] - 2 * _LONGEST_PAUSE)
                self._look_for(probes, start, min(self._mic.length - start, 4 * _LONGEST_PAUSE), +1)
                self._extend_chains()

    def faintly(self, likely_offset: int) -> None:
        """Across a room no one cell may show the direct sound. Pool the unheard ones, near a known offset."""
        known = Track.joined(self.tracks or [Track(np.zeros(1, int), np.full(1, likely_offset), np.zeros(1))])
        for first in range(0, self._mic.length // CELL, _POOLED_CELLS):
            cells = np.arange(first, min(first + _POOLED_CELLS, self._mic.length // CELL))
            lowest = round(float(known.offset_at(cells[len(cells) // 2]))) - _POOLED_SPAN // 2
            starts = cells * CELL - lowest - _POOLED_SPAN // 2
            frames = (starts // HOP)[:, None] + np.arange(CELL_FRAMES)
            starts = starts[(starts >= 0) & (self._unheard.take(frames, mode="clip").mean(axis=1) > 0.7)]
            if len(starts := starts[:: len(starts) // (4 * _PROBES) + 1].tolist()) < _PROBES:
                continue
            scans = [scan(self._ref.wave(start, CELL), self._mic, start + lowest, _POOLED_SPAN) for start in starts]
            pooled = np.clip(scans, -4, 4).sum(axis=0) / np.sqrt(len(scans))
            if abs(pooled[best := int(np.abs(pooled).argmax())]) > CLEAR_PEAK + 1:
                correlation = np.sign(pooled[best]) * correlate(self._mic, self._ref, cells, lowest + best)
                heard = in_deviations(correlation)[:, REACH] > 2.5
                self._add(Track(cells, np.full(len(cells), lowest + best, float), correlation[:, REACH]).part(heard))

    def _look_for(self, probes: list[int], start: int, samples: int, direction: int) -> None:
        """The first of some cells of the reference may start at any of `samples` in the mic."""
        if samples <= 0:
            return
        pooled = np.zeros(samples, np.float32)
        # One cell shows a short reply, and several together a faint one.
        for count, probe in enumerate(probes, 1):
            alone = np.square(scan(self._ref.wave(probe, CELL), self._mic, start + probe - probes[0], samples))
            pooled += alone
            for evidence, chance in ((alone, 0), (pooled, 3 * count)):
                if (most := evidence.max()) < CLEAR_PEAK**2 + chance:
                    continue
                # Of several copies of a sound, the nearest.
                place = np.flatnonzero(evidence >= max(0.4 * most, CLEAR_PEAK**2 + chance))[0 if direction > 0 else -1]
                offset = start + int(place) - probes[0]
                if self._try(round((probe + offset) / CELL), offset):
                    return

    def _unheard_cells(self, frame: int, direction: int) -> list[int]:
        """The starts of the next few cells of the reference with sound, as far as no track has heard them."""
        sounding = frame + direction * np.flatnonzero(self._ref.sounding[frame::direction][: _LONGEST_PAUSE // HOP])
        starts: list[int] = []
        while len(sounding) and len(starts) < _PROBES:
            first = int(sounding[0]) - (CELL_FRAMES - 1) * (direction < 0)
            inside = (sounding >= first) & (sounding < first + CELL_FRAMES)
            unheard = self._unheard[sounding[inside]]
            if unheard.sum() >= CELL_FRAMES // 3:
                starts.append(first * HOP)
            elif np.count_nonzero(~unheard) > CELL_FRAMES // 3:
                break
            sounding = sounding[~inside]
        return starts

    def _surely_heard(self, track: Track) -> np.ndarray:
        """A track's first and last cells may reach into a short reply of the reference that lies elsewhere."""
        return track.ref_frames(self._ref)[CELL_FRAMES // 2 - 1 : 1 - CELL_FRAMES // 2]

    def _is_known(self, cell: int, offset: int) -> bool:
        return any(abs(known - offset) < REACH for known in self._offsets.get(cell, ()))

    def _try(self, cell: int, offset: int) -> bool:
        if not 0 <= cell < len(self._best_likeness) or self._is_known(cell, offset):
            return False
        track = follow(self._mic, self._ref, cell, offset, self._best_likeness)
        return track is not None and self._add(track)

    def _add(self, track: Track) -> bool:
        best = self._best_likeness[track.cells]
        is_tie = (track.likeness < TIE * best) & (best < TIE * track.likeness)
        track = replace(track, likeness=np.where(is_tie, best, track.likeness))
        if not (better := track.likeness > best).any():
            return False
        self._best_likeness[track.cells[better]] = track.likeness[better]
        cells = np.arange(track.cells[0], track.cells[-1] + 1)
        for each, known in zip(cells.tolist(), track.offset_at(cells).tolist(), strict=True):
            self._offsets.setdefault(each, []).append(known)
        self._unheard[self._surely_heard(track)] = False
        self.tracks.append(track)
        self._unextended.append(track)
        return True


def _just_before(track: Track, mic: Sketch, ref: Sketch) -> Track | None:
    """A match that a track hides, in the same cells: the person's voice, whose copy a loudspeaker then plays."""
    offsets, rows = np.rint(track.offsets).astype(int) - REACH - 8, []
    for run in np.split(np.arange(len(offsets)), np.flatnonzero(np.diff(offsets) | np.diff(track.cells // 32)) + 1):
        rows.append(correlate(mic, ref, track.cells[run], offsets[run[0]]))
    correlation, deviations = np.abs(np.concatenate(rows)), np.abs(np.concatenate(list(map(in_deviations, rows))))
    column = int(np.sum(deviations > CLEAR_PEAK, axis=0).argmax())
    deviations, likeness = deviations[:, column], correlation[:, column]
    heard = deviations > CLEAR_PEAK
    # What is in most cells, but clear only in some, is a fainter loudspeaker or the same one's direct sound.
    if heard.sum() < 3 or (heard.mean() < 0.8 and np.median(deviations[~heard]) > 2):
        return None
    return Track(track.cells, track.offsets - 2 * REACH - 8 + column, likeness).part(heard)


def first_arrivals(parts: list[Track], mic: Sketch, ref: Sketch) -> list[Track]:
    """Of several loudspeakers a track follows any one. This moves each part to the earliest."""

    def arrivals(part: Track) -> np.ndarray:
        some = part.part(slice(None, None, len(part.cells) // (2 * _PROBES) + 1))
        starts = zip(np.rint(some.ref_starts).astype(int).tolist(), some.mic_starts.tolist(), strict=True)
        scans = [scan(ref.wave(played, CELL), mic, heard - _SPREAD, 2 * _SPREAD) for played, heard in starts]
        strength = np.abs(np.median(scans, axis=0))
        return np.flatnonzero(strength > max(2 + 3 / len(scans), strength.max() / 5)) - _SPREAD

    spacings = np.abs(arrivals(max(parts, key=lambda part: len(part.cells))))
    if not len(spacings := spacings[spacings > REACH // 2]):
        return parts
    leads = (np.intersect1d(-arrivals(part), spacings).max(initial=0) for part in parts)
    return [replace(part, offsets=part.offsets - lead) for part, lead in zip(parts, leads, strict=True)]


def scan(probe: np.ndarray, mic: Sketch, start: int, count: int) -> np.ndarray:
    """How like `probe` the mic is from each of `count` samples on, in standard deviations."""
    step = _PROBE_SPAN - CELL
    spans = sliding_window_view(mic.wave(start, -(-count // step) * step + CELL), _PROBE_SPAN)[::step]
    correlation = np.fft.irfft(spectrum(spans) * spectrum(probe, _PROBE_SPAN).conj())[:, :step]
    return in_deviations(correlation.reshape(-1, 2 * REACH)).ravel()[:count]
