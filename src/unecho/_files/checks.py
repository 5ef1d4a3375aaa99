"""Noticing the usual mistakes in a pair of inputs. They get warnings, since the output is still what was asked for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from unecho._files.source import Source
from unecho._files.wording import describe_spans
from unecho._runtime.recording.findings import Findings

_SILENT_PEAK = 1e-4  # -80 dB: three steps of 16-bit audio, so dither counts as silence
_COMPARED_SAMPLES = 4096


class Witness:
    """Watches a source as it is read, so that a pipe can be judged too. Read `source` in place of the original."""

    def __init__(self, source: Source) -> None:
        self.source = replace(source, decode=lambda: self._watch(source.decode()))
        self._samples_seen = 0
        self._first_sound = np.zeros((0, source.channels), np.float32)
        self._first_sound_at: int | None = None

    @property
    def is_silent(self) -> bool:
        return self._first_sound_at is None

    def sounds_like(self, other: "Witness") -> bool:
        """Whether both start at the same sample with the very same sound, as a mic and a loudspeaker never do."""
        return self._first_sound_at == other._first_sound_at and np.array_equal(self._first_sound, other._first_sound)

    def _watch(self, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        position = 0
        for block in blocks:
            unseen = block[max(0, self._samples_seen - position) :]  # a file is read several times over
            position += len(block)
            if len(unseen) and len(self._first_sound) < _COMPARED_SAMPLES:
                self._note(unseen)
            yield block

    def _note(self, block: np.ndarray) -> None:
        start = 0
        if self.is_silent:
            loud = np.flatnonzero(np.abs(block).max(axis=1) > _SILENT_PEAK)
            start = int(loud[0]) if len(loud) else len(block)
            self._first_sound_at = self._samples_seen + start if len(loud) else None
        self._first_sound = np.concatenate([self._first_sound, block[start:]])[:_COMPARED_SAMPLES]
        self._samples_seen += len(block)


def find_warnings(mic: Witness, ref: Witness, findings: Findings) -> tuple[str, ...]:
    """The likeliest reason, if there is one, why the result is not what the user hoped for."""
    mic_name, ref_name = mic.source.name, ref.source.name
    if ref.is_silent:
        return (f"the reference {ref_name} is silent, so there is no echo to remove",)
    if mic.is_silent:
        return (f"the mic {mic_name} is silent",)
    if mic.sounds_like(ref):
        return (f"the mic {mic_name} and the reference {ref_name} are the same audio; was one file given twice?",)
    if not findings.stretches:
        advice = "is it the right reference?"
        if mic.source.is_pipe or ref.source.is_pipe:
            advice = "from a pipe, the echo must come 0 to 1 s after its reference; files may have any offset"
        return (f"found no echo of {ref_name} in {mic_name}; {advice}",)
    if findings.unmatched_s:
        return (
            f"sound in the reference {ref_name} matched nothing in the mic, at {describe_spans(findings.unmatched_s)}: "
            "the mic was not recording then, or heard little of it",
        )
    if len(findings.stretches) == 1 and -1000 < (delay_ms := round(1000 * findings.stretches[0].offset_s)) < 0:
        return (
            f"the reference {ref_name} lags the mic by {-delay_ms} ms: "
            "the inputs may be swapped (the mic comes first), or the reference was recorded late",
        )
    return ()
