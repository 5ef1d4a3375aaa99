"""What decides a voice agent's call: a reply's first syllable, the bot hearing itself, and the person's words."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unecho._batch.pairs import Pair
from unecho._decibels import ratio_db
from unecho._errors import UnechoError
from unecho._lab.evaluation.clips import Clip, find_clips, read_recording
from unecho._lab.evaluation.listeners import Recogniser, VoiceDetector
from unecho._lab.evaluation.measures import talk_in
from unecho._lab.evaluation.onsets import find_onsets
from unecho._lab.evaluation.scoring import Score, Scorer
from unecho._lab.evaluation.systems import System
from unecho._lab.outputs import PathLike
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.scene import RATE_HZ, as_loud_as

_MOST_DB = 60.0  # Digital silence would otherwise outweigh every other clip.
_JOINS = (0.25, 0.5)  # A call's start is its hardest part, so each clip also starts at these shares of its length.
_TALKER_DB = (-15, -10, -5)
_LONGEST_TALK_S = 15


@dataclass(frozen=True)
class _Interruption:
    mic: np.ndarray
    span: slice
    words: list[str]
    """What the recogniser hears of the talker alone."""


@dataclass(frozen=True)
class _AgentScorer:
    detector: VoiceDetector | None
    recogniser: Recogniser | None
    talkers: Corpus | None
    seed: int
    joins: tuple[float, ...]

    def __call__(self, systems: Sequence[System], clip: Clip) -> list[Score]:
        assert isinstance(clip, Pair)
        mic, ref = read_recording(clip.mic, clip.ref)
        if len(mic) < RATE_HZ:
            raise UnechoError(f"{clip.mic} is shorter than a second")
        onsets, interruptions = find_onsets(mic, ref), list(self._interruptions(clip.name, mic))
        scores = []
        for system in systems:
            output = system.run(mic, ref, clip=clip)
            # A mic that its device has muted has no echo to take off.
            onsets_db = [min(_MOST_DB, ratio_db(mic[s], output.samples[s])) if mic[s].any() else None for s in onsets]
            figures = {"first_onset_db": _mean(onsets_db[:1]), "later_onsets_db": _mean(onsets_db[1:])}
            if self.detector:
                starts = (round(share * len(mic)) for share in self.joins)
                late = [system.run(mic[n:], ref[n:], clip=clip).samples for n in starts]
                turns = sum(map(self.detector.count_turns, calls := [output.samples, *late]))
                figures["self_interruptions_per_minute"] = turns * 60 * RATE_HZ / sum(map(len, calls))
            if self.recogniser:
                heard = [
                    (i.words, self.recogniser.words(system.run(i.mic, ref, clip=clip).samples[i.span]))
                    for i in ([] if system.folder else interruptions)
                ]
                figures["words_wrong_percent"] = _mean([percent_wrong(*pair) for pair in heard])
            scores.append(Score.of(system, clip, figures, output))
        return scores

    def _interruptions(self, clip_name: str, echo: np.ndarray) -> Iterator[_Interruption]:
        """A talker in the clip's second half, at each level. The same for every system, whatever the other clips."""
        if not self.talkers or not self.recogniser:
            return
        rng = np.random.default_rng([self.seed, zlib.crc32(clip_name.encode(errors="replace"))])
        span = slice(len(echo) // 2, min(len(echo), len(echo) // 2 + _LONGEST_TALK_S * RATE_HZ))
        for level_db in _TALKER_DB:
            near = as_loud_as(self.talkers.excerpt(rng, "speech", span.stop - span.start), echo, level_db)
            mic = echo.copy()
            mic[span] += near
            headroom = 1 / max(1, np.abs(mic).max())
            if words := self.recogniser.words(near * headroom):
                yield _Interruption(mic * headroom, span, words)


def echo_only(folder: Path) -> list[Clip]:
    pairs = [clip for clip in find_clips(folder) if isinstance(clip, Pair)]
    clips: list[Clip] = [pair for pair in pairs if talk_in(pair.name) in (None, "farend_singletalk")]
    if not clips:
        raise UnechoError(f"--agent needs a folder of recordings in which only the loudspeaker talks, not {folder}")
    return clips


def agent_scorer(
    systems: Sequence[System],
    speech: PathLike | None,
    detector: PathLike | None,
    recogniser: PathLike | None,
    seed: int,
) -> tuple[Scorer, list[str]]:
    """And notes on what it leaves out. Words are scored if there is a folder of `speech`."""
    notes = [] if speech else ["For words as well, give --speech."]
    try:
        found_detector = VoiceDetector.find(Path(detector) if detector else None)
    except UnechoError as error:
        if detector:
            raise
        found_detector = None
        notes.append(f"For self-interruptions as well, {error}.")
    if has_folder := any(system.folder for system in systems):
        notes.append(
            "A folder of outputs cannot be run again, so it gets no words, "
            "and every system's self-interruptions are counted from each clip's start only."
        )
    talkers = Corpus({"speech": Path(speech).resolve()}) if speech else None
    found_recogniser = Recogniser.find(Path(recogniser) if recogniser else None) if speech else None
    return _AgentScorer(found_detector, found_recogniser, talkers, seed, () if has_folder else _JOINS), notes


def percent_wrong(spoken: Sequence[str], heard: Sequence[str]) -> float:
    """Words changed, lost or added, per hundred spoken; at most 100, as a recogniser can invent any number."""
    steps = np.arange(len(heard) + 1)
    edits = steps
    for word in spoken:
        changed = edits[:-1] + [word != other for other in heard]
        without_added = np.concatenate([edits[:1] + 1, np.minimum(changed, edits[1:] + 1)])
        edits = np.minimum.accumulate(without_added - steps) + steps
    return min(100.0, 100 * float(edits[-1]) / len(spoken))


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None
