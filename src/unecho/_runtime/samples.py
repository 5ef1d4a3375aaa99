"""Converting between the forms in which callers hold audio and the float32 that unecho works in."""

from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from unecho._errors import UnechoError
from unecho._runtime.limits import check_channels

Audio = np.ndarray | bytes | bytearray | memoryview
AudioT = TypeVar("AudioT", np.ndarray, bytes, bytearray, memoryview)
Samples = NDArray[np.float32]

_INT16_SCALE = np.float32(32768)
_PCM = np.dtype("<i2")


def to_float32(audio: Audio, name: str) -> Samples:
    """Return `audio` as C-contiguous float32 `(samples, channels)`. It may be a view of `audio`: do not write to it."""
    array = audio if isinstance(audio, np.ndarray) else _from_bytes(audio, name)
    if array.ndim == 1:
        array = array[:, None]
    elif array.ndim != 2:
        raise UnechoError(f"{name} must have the shape (samples,) or (samples, channels), not {array.shape}")
    elif array.shape[1] != 1:
        check_channels(array.shape[1], name)

    if array.dtype == np.float32:
        return np.require(array, requirements=["C", "A"])
    if array.dtype.kind == "i" and array.dtype.itemsize == 2:
        samples = array.astype(np.float32, order="C")
        samples /= _INT16_SCALE
        return samples
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):  # What float32 cannot hold becomes infinity, which callers deal with.
            return np.ascontiguousarray(array, dtype=np.float32)
    raise UnechoError(f"{name} must hold floats in [-1, 1] or int16, not {array.dtype}")


def like(output: Samples, original: AudioT, is_combined: bool = False) -> AudioT:
    """Return `output` in the type and shape of `original`, or `(samples,)` if combined. It saturates at the limits."""
    if isinstance(original, np.ndarray):
        if original.dtype.kind == "i":
            output = _quantise(output)
        elif original.dtype.itemsize < 4:
            largest = float(np.finfo(original.dtype).max)
            output = output.clip(-largest, largest)
        return cast(
            AudioT, np.ascontiguousarray(output.reshape(-1 if is_combined else original.shape), dtype=original.dtype)
        )
    pcm = _quantise(output).astype(_PCM).tobytes()
    if isinstance(original, memoryview):
        return memoryview(pcm).cast("h") if original.format == "h" else memoryview(pcm)
    return bytearray(pcm) if isinstance(original, bytearray) else pcm


def _from_bytes(audio: object, name: str) -> NDArray[np.int16]:
    if not isinstance(audio, bytes | bytearray | memoryview):
        raise UnechoError(f"{name} must be a NumPy array or int16 bytes, not {type(audio).__name__}")
    if isinstance(audio, memoryview) and (audio.format not in ("B", "b", "c", "h") or audio.ndim != 1):
        raise UnechoError(f"{name} must be a flat view of int16 bytes; pass anything else as a NumPy array")
    pcm = bytes(audio)
    if len(pcm) % 2:
        raise UnechoError(f"{name} has an odd number of bytes ({len(pcm)}), but an int16 sample takes two")
    return np.frombuffer(pcm, _PCM)


def _quantise(samples: Samples) -> Samples:
    # Two plain ufuncs cost a third of `clip` on a 10 ms chunk.
    scaled = np.minimum(np.maximum(samples, np.float32(-1)), np.float32(32767 / 32768))
    scaled *= _INT16_SCALE
    return np.rint(scaled, out=scaled)
