"""The outputs of a user's own canceller, from a function or a folder, and whether they can be scored as they are."""

import glob
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soxr
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import istft, stft

from unecho._batch.folders import output_stem
from unecho._batch.pairs import READABLE_SUFFIXES
from unecho._errors import UnechoError
from unecho._files import read_audio
from unecho._lab.evaluation.clips import Clip, SceneClip
from unecho._lab.evaluation.output import Output
from unecho._lab.scenes.scene import RATE_HZ
from unecho._runtime.samples import to_float32

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]

_ROUNDING_SAMPLES = 1  # Of a length that was resampled.
_FRAME_SAMPLES, _FAINTEST_POWER_RATIO = 512, 1e-8
_CHANCE_DEVIATIONS = 15  # Of the match over all lags. Unrelated speech reaches about 8.
# What a short filter leaves of an echo also matches the mic at a later lag, but then much of it matches at 0 too.
_ALSO_ON_TIME_RATIO = 0.15
_PEAK_HALF_WIDTH = 2  # A narrow band, as a telephone's, makes the match this many samples wider.
_AUDIBLE_POWER_RATIO = 0.1
_FULL_SCALE = 32766 / 32768


def find_outputs(folder: Path, clips: Sequence[Clip]) -> dict[Clip, Path]:
    """In any audio format. Of several, the one in its mic's format counts, which is what `batch` writes."""
    found = {}
    for clip in clips:
        stem = folder.absolute() / output_stem(clip.name)
        files = sorted(
            path
            for path in stem.parent.glob(f"{glob.escape(stem.name)}.*")
            if path.stem == stem.name and path.suffix.lower() in READABLE_SUFFIXES
        )
        if not isinstance(clip, SceneClip):
            files = [path for path in files if path.suffix.lower() == clip.mic.suffix.lower()] or files
        if len(files) > 1:
            raise UnechoError(f"{files[0]} and {files[1].name} could both be the output of {clip.name!r}: keep one")
        if files:
            found[clip] = files[0]
    if missing := [clip for clip in clips if clip not in found]:
        others = f", and {len(missing) - 1} more of the {len(clips)}" if len(missing) > 1 else ""
        raise UnechoError(f"the output {folder / output_stem(missing[0].name)}.* is missing{others}")
    for path, uses in Counter(found.values()).items():
        if uses > 1:
            raise UnechoError(f"{path} would be the output of {uses} recordings: give each its own name")
    return found


def read_output(path: Path, mic: np.ndarray) -> Output:
    """Its first channel, as of the mic."""
    samples, rate_hz = read_audio(path)
    peak = np.abs(samples[:, 0]).max(initial=0)
    if np.abs(mic).max() > 2 and _FULL_SCALE <= peak <= 1:
        raise UnechoError(f"{path} is held to ±1, which its scene exceeds: write floats, on the scene's own scale")
    return _checked(soxr.resample(samples[:, 0], rate_hz, RATE_HZ), mic, str(path))


def call_function(function: Function, mic: np.ndarray, ref: np.ndarray, name: str) -> Output:
    """Timed over all of its threads. It gets copies, since it may work in place."""
    inputs, started_s = (mic.astype(np.float32), ref.astype(np.float32)), time.process_time()
    try:
        output = function(*inputs)
    except Exception as error:
        error.add_note(f"unecho was computing {name}")
        raise
    cpu_s = time.process_time() - started_s
    if not isinstance(output, np.ndarray) or output.shape[1:] not in ((), (1,)):
        given = f"one of shape {output.shape}" if isinstance(output, np.ndarray) else type(output).__name__
        raise UnechoError(f"{name} must be a NumPy array of shape (samples,), not {given}")
    return replace(_checked(to_float32(output, name)[:, 0], mic, name), cpu_s=cpu_s)


def _checked(output: np.ndarray, mic: np.ndarray, name: str) -> Output:
    """At the mic's length. What is longer has only been padded, if it is on time."""
    if not np.isfinite(output).all():
        raise UnechoError(f"{name} holds NaN or infinity")
    if len(output) < len(mic) - _ROUNDING_SAMPLES:
        raise UnechoError(f"{name} is shorter than its mic: {len(output)} samples at 16 kHz, not {len(mic)}")
    lag = lag_samples(output, mic)
    if lag:
        raise UnechoError(
            f"{name} is {'delayed' if lag > 0 else 'early'} by {abs(lag)} samples at 16 kHz "
            f"({abs(lag) * 1000 / RATE_HZ:g} ms): take off the canceller's latency, so that it lines up with its mic"
        )
    output = np.pad(output, (0, _ROUNDING_SAMPLES))[: len(mic)]
    is_unrelated = lag is None and np.square(output).sum() > _AUDIBLE_POWER_RATIO * np.square(mic).sum()
    return Output(output, doubt=f"{name} shares no waveform with its mic: is it another's?" if is_unrelated else None)


def lag_samples(output: np.ndarray, mic: np.ndarray) -> int | None:
    """How much later than the mic the output is, or None if nothing of the mic is left in it to tell by."""
    if len(mic) < _FRAME_SAMPLES:
        return None
    size = next_fast_len(len(output) + len(mic) + 2 * _FRAME_SAMPLES)
    match = np.abs(irfft(rfft(_whitened(output), size) * rfft(_whitened(mic), size).conj(), size))
    best = int(match.argmax())
    if match[best] <= _CHANCE_DEVIATIONS * np.sqrt(np.square(match).mean()):
        return None
    lag = best if best < len(output) else best - size
    return lag if abs(lag) <= _PEAK_HALF_WIDTH or match[0] < _ALSO_ON_TIME_RATIO * match[best] else 0


def _whitened(signal: np.ndarray) -> np.ndarray:
    """Each bin of each frame gets the same say, so that the talker and the noise count beside a loud echo."""
    spectra = stft(signal, nperseg=_FRAME_SAMPLES)[2]
    power = np.square(np.abs(spectra))
    return istft(spectra / np.sqrt(power + _FAINTEST_POWER_RATIO * power.mean() + 1e-30))[1]
