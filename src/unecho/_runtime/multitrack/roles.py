"""Which track has another's echo, in one window of them all. A track is known by its place in the window."""

import numpy as np

from unecho._runtime.feed import Recording
from unecho._runtime.multitrack.windows import WINDOW_RATE_HZ
from unecho._runtime.recording.findings import Findings
from unecho._runtime.recording.plan import make_plan

_LEAST_DELAY_S = 0.003  # A mix holds its parts with no delay, and the two halves of a stereo mic with little.


def holds_both(sound: np.ndarray) -> bool:
    """Whether a track's last channel is the reference of its others."""
    findings = _listen(sound[:, :-1], sound[:, -1:]) if sound.shape[1] > 1 else Findings()
    return _has_echo(findings) and findings.has_loudspeaker and not findings.kept


def find_roles(window: list[np.ndarray], pairs: list[tuple[int, int]]) -> tuple[int, int] | None:
    """The one of `pairs` that is a mic and its reference. A track that has one role in them all is taken as given."""
    given = tuple(side[0] for side in zip(*pairs, strict=True) if len(set(side)) == 1)
    mono = _without_copies({track: sound.mean(axis=1) for track, sound in enumerate(window)}, given)
    parts = {track for track in mono if track in given or not _is_mix(track, mono)}
    return _only_echo([pair for pair in pairs if {*pair} <= parts], mono)


def _without_copies(sounds: dict[int, np.ndarray], given: tuple[int, ...]) -> dict[int, np.ndarray]:
    """Recorders often write one source to several tracks. Silent tracks go too."""
    distinct: dict[int, np.ndarray] = {}
    for track in sorted(sounds, key=lambda track: track not in given):
        sound = sounds[track].astype(float)
        if sound.any() and all((sound @ x) ** 2 < 0.999 * (sound @ sound) * (x @ x) for x in distinct.values()):
            distinct[track] = sound
    return distinct


def _is_mix(track: int, sounds: dict[int, np.ndarray]) -> bool:
    """Whether it is the sum of others. Each of its parts can be had from the rest too, but only as a difference."""
    if len(sounds) < 3:
        return False
    sound, others = sounds[track], np.array([each for other, each in sounds.items() if other != track]).T
    weights = np.linalg.lstsq(others, sound, rcond=None)[0]
    shares = weights * np.linalg.norm(others, axis=0) / np.linalg.norm(sound)
    is_explained = np.linalg.norm(sound - others @ weights) < 0.3 * np.linalg.norm(sound)
    return bool(is_explained and np.count_nonzero(shares > 0.02) > 1 and shares.min() > -0.02)


def _only_echo(pairs: list[tuple[int, int]], sounds: dict[int, np.ndarray]) -> tuple[int, int] | None:
    """The person's voice, sent back or monitored, looks like an echo the other way round. But a mic always hisses."""
    found = {}
    for mic, ref in pairs:
        mic_rests, ref_rests = _has_digital_silence(sounds[mic]), _has_digital_silence(sounds[ref])
        findings = _listen(sounds[mic][:, None], sounds[ref][:, None]) if mic_rests <= ref_rests else Findings()
        if _has_echo(findings) and (mic_rests < ref_rests or not findings.is_echo_by_wire):
            found[mic, ref] = findings
    best = [pair for pair, findings in found.items() if not findings.kept] or list(found)
    return best[0] if len(best) == 1 and best[0][::-1] not in found else None


def _listen(mic: np.ndarray, ref: np.ndarray) -> Findings:
    heard, played = (Recording.of_array(each.astype(np.float32), WINDOW_RATE_HZ) for each in (mic, ref))
    return make_plan(heard, played).findings


def _has_echo(findings: Findings) -> bool:
    return bool(findings.stretches) and all(abs(each.offset_s) > _LEAST_DELAY_S for each in findings.stretches)


def _has_digital_silence(sound: np.ndarray) -> bool:
    """Between its first sound and its last."""
    tenths = sound[: len(sound) // (WINDOW_RATE_HZ // 10) * (WINDOW_RATE_HZ // 10)].reshape(-1, WINDOW_RATE_HZ // 10)
    is_silent = np.abs(tenths).max(axis=1, initial=0) < 1e-5
    return bool(np.count_nonzero(np.trim_zeros(~is_silent) == 0) > 2)
