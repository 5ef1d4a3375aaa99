"""Getting a mic and its reference out of what the user gave: two files, or the channels or tracks of one."""

from dataclasses import dataclass, replace
from itertools import tee

from unecho._errors import UnechoError
from unecho._files.container import SoundTrack
from unecho._files.reading import open_track
from unecho._files.source import Source
from unecho._files.track_choice import choose_tracks
from unecho._runtime.limits import check_channels, check_sample_rate
from unecho._runtime.report.summary import Names


@dataclass(frozen=True)
class Selection:
    """The user's options. All count from 1."""

    mic_track: int | None = None
    ref_track: int | None = None
    ref_channels: tuple[int, ...] = ()


@dataclass(frozen=True)
class Inputs:
    mic: Source
    ref: Source
    swapping: str  # how to have the two the other way round
    notes: tuple[str, ...] = ()  # what was chosen for the user
    is_guessed: bool = False  # nobody said that there is a reference

    def __post_init__(self) -> None:
        for source in (self.mic, self.ref):
            check_sample_rate(source.sample_rate_hz, f"the sample rate of {source.name}")
            check_channels(source.channels, source.name)

    @property
    def names(self) -> Names:
        return Names(self.mic.name, self.ref.name, self.swapping)

    @property
    def is_pipe(self) -> bool:
        return self.mic.is_pipe or self.ref.is_pipe


def select_inputs(first: Source, second: Source | None, selection: Selection) -> Inputs:
    if second is not None:
        mic, ref = _with_track(first, selection.mic_track), _with_track(second, selection.ref_track)
        return Inputs(mic, ref, f"the microphone must come first: give {second.name} before {first.name}")
    mic_track, ref_track = (_track(first, number) for number in (selection.mic_track, selection.ref_track))
    if len(first.container.tracks) == 1:
        return _of_channels(first, selection.ref_channels)
    if selection.ref_channels:
        if ref_track not in (None, mic_track):
            raise UnechoError("the reference is either a channel or a track: give --ref-channel or --ref-track")
        return _of_channels(_with_track(first, selection.mic_track), selection.ref_channels)
    _track(first, 2)  # which a pipe lacks
    mic_track, ref_track, reason = choose_tracks(first.container, mic_track, ref_track)
    mic, ref = (open_track(first.container, track) for track in (mic_track, ref_track))
    if mic_track is ref_track:
        return _of_channels(mic, (), (f"the channels of {mic_track.label} are the mic and the reference ({reason})",))
    note = f"the mic is {mic_track.label} and the reference is {ref_track.label} ({reason})"
    return Inputs(mic, ref, f"you need --mic-track {ref_track.number} --ref-track {mic_track.number}", (note,))


def _of_channels(both: Source, ref_channels: tuple[int, ...], notes: tuple[str, ...] = ()) -> Inputs:
    """By default the last channel is the reference."""
    if both.channels < 2:
        raise UnechoError(f"{both.name} has one channel, so it cannot hold the reference too: give REF")
    channels, ref = range(1, both.channels + 1), sorted(set(ref_channels or [both.channels]))
    if absent := [channel for channel in ref if channel not in channels]:
        raise UnechoError(f"{both.name} has no channel {absent[0]}: its channels are 1 to {both.channels}")
    if not (mic := [channel for channel in channels if channel not in ref]):
        raise UnechoError(f"every channel of {both.name} is named as the reference, so none is left for the mic")
    read = list(tee(both.blocks())).pop if both.is_pipe else both.blocks

    def part(own: list[int]) -> Source:
        name, columns = f"{both.name} (channel {', '.join(map(str, own))})", [channel - 1 for channel in own]
        return replace(both, name=name, channels=len(own), decode=lambda: (x.take(columns, axis=1) for x in read()))

    return Inputs(part(mic), part(ref), "you need " + " ".join(f"--ref-channel {channel}" for channel in mic), notes)


def _track(source: Source, number: int | None) -> SoundTrack | None:
    container = source.container
    if number and number > len(container.tracks):
        raise UnechoError(f"{container.name} has no sound track {number} ({container.describe_tracks()})")
    if number and number > 1 and source.is_pipe:
        raise UnechoError(f"only the first sound track of a pipe is read: save {container.name} as a file")
    return container.tracks[number - 1] if number else None


def _with_track(source: Source, number: int | None) -> Source:
    track = _track(source, number)
    return open_track(source.container, track) if track and track != source.track else source
