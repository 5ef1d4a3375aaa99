"""Finding which sound track of a video is the mic, and which is what the computer played."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from unecho._errors import UnsuitableInput
from unecho._files.container import Container, SoundTrack
from unecho._files.reading import open_track, start_s
from unecho._files.source import Source
from unecho._runtime.feed import Feed, Recording
from unecho._runtime.recording.findings import Findings
from unecho._runtime.recording.plan import make_plan

WINDOW_RATE_HZ = 4000
_WINDOW_S = 60
_LEAST_DELAY_S = 0.003  # A mix holds its parts with no delay, and the two halves of a stereo mic with little.
_MIC_TITLE = re.compile(r"(?<![a-z])mi[ck](ro(phone?|fon)?)?(?![a-z])", re.IGNORECASE)
_REF_TITLE = re.compile(r"desktop|system|loopback|playback", re.IGNORECASE)


@dataclass(frozen=True)
class Choice:
    """If `mic` is `ref`, that track's channels are the two."""

    mic: SoundTrack
    ref: SoundTrack
    reason: str

    def describe(self) -> str:
        if self.mic is self.ref:
            return f"the channels of {self.mic.label} are the mic and the reference ({self.reason})"
        return f"the mic is {self.mic.label} and the reference is {self.ref.label} ({self.reason})"


def choose_tracks(container: Container, mic: SoundTrack | None, ref: SoundTrack | None) -> Choice:
    """Listens, a minute at a time, until one track has the echo of another. `mic` and `ref` are the user's word."""
    pairs = [pair for pair in permutations(container.tracks, 2) if mic in (None, pair[0]) and ref in (None, pair[1])]
    if mic and ref:
        return Choice(mic, ref, "as given")
    if len(pairs) == 1:
        return Choice(*pairs[0], "one given, and no other left")
    titled = [pair for pair in pairs if _is_titled(*pair)]
    first, sources = container.tracks[0], [open_track(container, track) for track in container.tracks]
    for window in windows(sources, _WINDOW_S, min(map(start_s, sources))):
        sounds = dict(zip(container.tracks, window, strict=True))
        if not (mic or ref) and first.channels > 1:
            findings = _listen(sounds[first][:, :-1], sounds[first][:, -1:])
            if _has_echo(findings) and findings.has_loudspeaker and not findings.kept:
                return Choice(first, first, "one has the other's echo")
        if len(titled) == 1:
            return Choice(*titled[0], "by their titles")
        mono = _without_copies({track: sound.mean(axis=1) for track, sound in sounds.items()}, (mic, ref))
        mixes = tuple(track for track in mono if track not in (mic, ref) and _is_mix(track, mono))
        candidates = [pair for pair in pairs if all(track in mono and track not in mixes for track in pair)]
        if found := _only_echo(candidates, mono):
            return Choice(*found, "the one has the other's echo")
    raise UnsuitableInput(
        f"cannot tell which sound track of {container.name} is the mic, since no one track clearly has another's echo: "
        f"give --mic-track N and --ref-track N ({container.describe_tracks()})"
    )


def _is_titled(mic: SoundTrack, ref: SoundTrack) -> bool:
    """A title that names both is a mix's."""
    said = [bool(pattern.search(track.title)) for track in (mic, ref) for pattern in (_MIC_TITLE, _REF_TITLE)]
    return said == [True, False, False, True]


def windows(sources: list[Source], length_s: int, from_s: float) -> Iterator[list[np.ndarray]]:
    """Tracks of one file on its clock, at a low rate, with silence where one has not begun or has ended."""
    feeds = [Feed(_from(source, from_s), WINDOW_RATE_HZ, "MQ") for source in sources]
    while length := max(map(len, sounds := [feed.take(length_s * WINDOW_RATE_HZ) for feed in feeds])):
        yield [np.pad(sound, ((0, length - len(sound)), (0, 0))) for sound in sounds]


def _from(source: Source, from_s: float) -> Recording:
    def read() -> Iterator[np.ndarray]:
        lead = round((start_s(source) - from_s) * source.sample_rate_hz)
        for left in range(lead, 0, -source.sample_rate_hz):
            yield np.zeros((min(left, source.sample_rate_hz), source.channels), np.float32)
        for block in source.decode():
            yield np.nan_to_num(block[max(0, -lead) :])
            lead += len(block)

    return replace(source.as_recording(), read=read)


def _without_copies(
    sounds: dict[SoundTrack, np.ndarray], given: tuple[SoundTrack | None, ...]
) -> dict[SoundTrack, np.ndarray]:
    """Recorders often write one source to several tracks. Silent tracks go too."""
    distinct: dict[SoundTrack, np.ndarray] = {}
    for track in sorted(sounds, key=lambda track: track not in given):
        sound = sounds[track].astype(float)
        if sound.any() and all((sound @ x) ** 2 < 0.999 * (sound @ sound) * (x @ x) for x in distinct.values()):
            distinct[track] = sound
    return distinct


def _is_mix(track: SoundTrack, sounds: dict[SoundTrack, np.ndarray]) -> bool:
    """Whether it is the sum of others. Each of its parts can be had from the rest too, but only as a difference."""
    if len(sounds) < 3:
        return False
    sound, others = sounds[track], np.array([each for other, each in sounds.items() if other is not track]).T
    weights = np.linalg.lstsq(others, sound, rcond=None)[0]
    shares = weights * np.linalg.norm(others, axis=0) / np.linalg.norm(sound)
    is_explained = np.linalg.norm(sound - others @ weights) < 0.3 * np.linalg.norm(sound)
    return bool(is_explained and np.count_nonzero(shares > 0.02) > 1 and shares.min() > -0.02)


def _only_echo(
    pairs: list[tuple[SoundTrack, SoundTrack]], sounds: dict[SoundTrack, np.ndarray]
) -> tuple[SoundTrack, SoundTrack] | None:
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
