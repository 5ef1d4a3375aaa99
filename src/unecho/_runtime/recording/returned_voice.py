"""Telling an echo from the person's own voice, which the far side has sent back.

Both make a track. But a loudspeaker plays all of the reference, while a returned voice is only a part of it, usually
the fainter part, and is in the mic a moment before it could have been played.
"""

import numpy as np

from unecho._runtime.recording.sketch import HOP, RATE_HZ, Sketch
from unecho._runtime.recording.tracks import CELL, Track

_SHORTEST_ROUND_TRIP, _LONGEST_ROUND_TRIP = 0.05 * RATE_HZ, 3 * RATE_HZ
_SURROUNDING_CELLS = 40


def without_returned_voice(tracks: list[Track], mic: Sketch, ref: Sketch) -> list[Track]:
    firsts, lasts = (np.array([track.cells[edge] for track in tracks]) for edge in (0, -1))
    hearers = np.zeros(len(ref.sounding), np.int32)
    for track in tracks:
        hearers[_ref_span(track)] += 1
    echoes = []
    for track, first, last in zip(tracks, firsts, lasts, strict=True):
        shared_cells = np.minimum(lasts, last) - np.maximum(firsts, first)
        beside = [tracks[index] for index in np.flatnonzero(shared_cells >= (last - first) / 2)]
        later = [other for other in beside if _is_round_trip(other.offset_at(first) - track.offsets[0])]
        if any(_plays_it_and_more(other, track, ref) for other in later):
            continue
        for other in beside:
            hearers[_ref_span(other)] -= 1
        is_early = bool(later) or _is_round_trip(-track.offsets[0])
        if not _leaves_out_far_speech(track, mic, ref, hearers, is_early):
            echoes.append(track)
        for other in beside:
            hearers[_ref_span(other)] += 1
    return echoes


def _ref_span(track: Track) -> slice:
    return slice(max(0, int(track.ref_starts[0]) // HOP), int(track.ref_starts[-1] + CELL) // HOP)


def _is_round_trip(samples: np.ndarray | float) -> bool:
    return bool(_SHORTEST_ROUND_TRIP < samples < _LONGEST_ROUND_TRIP)


def _plays_it_and_more(later: Track, track: Track, ref: Sketch) -> bool:
    """Whether the mic has this track's sound a second time, from a loudspeaker that also plays what lies between."""
    own, played = track.ref_frames(ref), later.ref_frames(ref)
    played = played[(played >= own.min()) & (played <= own.max())]
    again = np.count_nonzero(np.isin(played, own))
    return bool(min(again, len(played) - again) > len(own) / 3)


def _leaves_out_far_speech(track: Track, mic: Sketch, ref: Sketch, hearers: np.ndarray, is_early: bool) -> bool:
    """`hearers` counts, for each frame of the reference, the tracks before and after this one that account for it."""
    cells = np.arange(track.cells[0] - _SURROUNDING_CELLS, track.cells[-1] + _SURROUNDING_CELLS + 1)
    cells = cells[(cells >= 0) & (cells < mic.length // CELL) & ~np.isin(cells, track.cells)]
    middles = ((cells + 0.5) * CELL - track.offset_at(cells)).astype(int) // HOP
    denied = track.denied_power(mic, ref, cells * CELL)[hearers.take(middles, mode="clip") == 0]
    heard = ref.power(track.ref_starts, CELL)
    if denied.sum() <= heard.sum() / 2:
        return False
    return is_early or bool(denied[denied > 0].mean() > 4 * heard.mean())
