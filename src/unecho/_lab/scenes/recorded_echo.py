"""A user's recordings of their own device's echo, as stretches in which only the loudspeaker sounds."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from unecho._batch.pairs import Pair, sort_folder
from unecho._errors import UnechoError
from unecho._files import read_audio
from unecho._lab.scenes.scene import BLOCK_SAMPLES, RATE_HZ, active_rms, amplitude, block_power
from unecho._runtime.feed import Feed, Recording
from unecho._runtime.recording.offline import RecordingCanceller
from unecho._runtime.recording.plan import make_plan
from unecho._runtime.settings import Settings

_FOR_EACH_HELD_OUT = 5
_SHORTEST_S = 2
# A person in these recordings would be learned as echo, and erased. What leaks of an echo is briefer or fainter.
_PERSON_BLOCKS, _PERSON_KEPT_SHARE, _PERSON_LEAST_DB, _AROUND_PERSON_BLOCKS = 25, 0.4, -25.0, 101

_logger = logging.getLogger("unecho")


@dataclass(frozen=True)
class RecordedEcho:
    """Equally long, with the reference a little before its echo."""

    mic: np.ndarray
    ref: np.ndarray


def read_echoes(folder: Path, held_out: bool) -> list[RecordedEcho]:
    """Every fifth recording is held out, or of fewer than five, the last fifth of each."""
    contents = sort_folder(folder)
    if contents.lone_mics:
        raise UnechoError(f"{contents.lone_mics[0]} has no reference beside it: name what was played NAME_ref")
    if not (pairs := contents.pairs):
        raise UnechoError(f"{folder} has no recordings: name them NAME_mic.wav and NAME_ref.wav (any audio format)")
    if is_by_file := len(pairs) >= _FOR_EACH_HELD_OUT:
        pairs = [pair for n, pair in enumerate(pairs, 1) if (n % _FOR_EACH_HELD_OUT == 0) == held_out]
    echoes = []
    for pair in pairs:
        whole, has_person = _read(pair)
        is_last_fifth = np.arange(len(has_person)) >= len(has_person) * (1 - 1 / _FOR_EACH_HELD_OUT)
        is_used = ~has_person & (is_by_file | (is_last_fifth == held_out))
        for (blocks,) in ndimage.find_objects(ndimage.label(is_used)[0]):
            part = slice(blocks.start * BLOCK_SAMPLES, blocks.stop * BLOCK_SAMPLES)
            if part.stop - part.start >= _SHORTEST_S * RATE_HZ and whole.ref[part].any() and whole.mic[part].any():
                echoes.append(RecordedEcho(whole.mic[part], whole.ref[part]))
    if not echoes:
        use = "validation" if held_out else "training"
        raise UnechoError(f"{folder} has no {_SHORTEST_S} s of echo for {use}: record a minute or more")
    return echoes


def _read(pair: Pair) -> tuple[RecordedEcho, np.ndarray]:
    """The mic's first channel with the reference's mix, and the blocks in which a person may sound."""
    mic, ref = _at_model_rate(pair.mic, slice(1)), _at_model_rate(pair.ref, slice(None))
    heard, played = (Recording.of_array(signal[:, None], RATE_HZ) for signal in (mic, ref))
    if len(mic) < _SHORTEST_S * RATE_HZ:
        raise UnechoError(f"{pair.mic} is shorter than {_SHORTEST_S} s")
    if (kept := make_plan(heard, played).findings.kept) and kept.route == "room":
        raise UnechoError(f"{pair.ref} holds an echo of {pair.mic.name}: are their names swapped?")
    canceller = RecordingCanceller(heard, played, Settings(background="remove", assume_echo=True))
    cleaned, findings = np.concatenate(list(canceller.blocks()))[:, 0], canceller.findings
    if not findings.stretches and findings.levels_offset_s is None:
        raise UnechoError(f"{pair.mic} holds no echo of {pair.ref.name}: record it with `unecho live --untouched`")

    left, given = (ndimage.uniform_filter1d(block_power(x), _PERSON_BLOCKS) for x in (cleaned, mic))
    is_person = left > np.maximum(_PERSON_KEPT_SHARE * given, (amplitude(_PERSON_LEAST_DB) * active_rms(mic)) ** 2)
    has_person = ndimage.maximum_filter1d(is_person, _AROUND_PERSON_BLOCKS)
    if has_person.any():
        first_s, total_s = (blocks * BLOCK_SAMPLES / RATE_HZ for blocks in (is_person.argmax(), has_person.sum()))
        finding = f"{pair.mic} holds more than its echo, first at {first_s:.0f} s"
        if has_person.mean() > 0.5:
            raise UnechoError(f"{finding}, and for most of its length: only the loudspeaker may sound")
        _logger.warning("%s; %.0f s of it are left out", finding, total_s)
    drifted = round(abs(findings.drift_ppm) * 1e-6 * len(mic))  # So much earlier, the reference leads throughout.
    return RecordedEcho(mic, canceller.laid_out(drifted, len(mic))[:, 0]), has_person


def _at_model_rate(path: Path, channels: slice) -> np.ndarray:
    samples, rate_hz = read_audio(path)
    if not samples[:, channels].any():
        raise UnechoError(f"{path} is silent")
    mixed = Recording.of_array(samples[:, channels].mean(axis=1, keepdims=True), rate_hz)
    return Feed(mixed, RATE_HZ).take(len(samples) * RATE_HZ // rate_hz)[:, 0]
