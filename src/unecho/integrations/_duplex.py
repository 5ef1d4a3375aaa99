"""What the adapters share: a canceller for frameworks that state the audio's format only with each frame."""

import os

import numpy as np

from unecho._errors import UnechoError
from unecho._runtime.limits import check_channels, check_strength
from unecho._runtime.models.model_file import load_model
from unecho._runtime.samples import Samples, like, to_float32
from unecho._runtime.stream.canceller import EchoCanceller
from unecho._runtime.stream.stats import Stats


class Duplex:
    """Takes interleaved int16. The reference may change its format freely; a new mic format starts a new stream."""

    def __init__(self, model: str | os.PathLike[str], suppress: bool, strength: float) -> None:
        # Now, since an error in an audio callback is easily swallowed.
        load_model(model)
        check_strength(strength)
        self._model, self._suppress, self._strength = model, suppress, strength
        self._stream: _Stream | None = None

    @property
    def stats(self) -> Stats:
        stream = self._stream
        return Stats() if stream is None else stream.canceller.stats

    def open(self, sample_rate_hz: int, channels: int) -> EchoCanceller:
        """The canceller for a mic of this format."""
        stream = self._stream
        if stream is None or (stream.rate_hz, stream.mic_channels) != (sample_rate_hz, channels):
            canceller = EchoCanceller(sample_rate_hz, self._model, self._suppress, strength=self._strength)
            stream = self._stream = _Stream(canceller, sample_rate_hz, channels)
        return stream.canceller

    def close(self) -> None:
        self._stream = None

    def capture(self, pcm: bytes, sample_rate_hz: int, channels: int) -> bytes:
        mic = _deinterleave(pcm, channels, "mic")
        return like(self.open(sample_rate_hz, channels).capture(mic), pcm)

    def playback(self, pcm: bytes, sample_rate_hz: int, channels: int) -> None:
        """Note audio as played. Before the mic is open it has no echo to cancel, and is ignored."""
        stream = self._stream
        if stream is not None and pcm:
            stream.playback(_deinterleave(pcm, channels, "ref"), sample_rate_hz)


class _Stream:
    """A canceller, and the conversion of any reference to the mic's rate and the first reference's channels."""

    def __init__(self, canceller: EchoCanceller, rate_hz: int, mic_channels: int) -> None:
        self.canceller, self.rate_hz, self.mic_channels = canceller, rate_hz, mic_channels
        self._ref_channels = 0

    def playback(self, ref: Samples, rate_hz: int) -> None:
        self._ref_channels = self._ref_channels or ref.shape[1]
        if ref.shape[1] != self._ref_channels:
            ref = np.repeat(ref.mean(axis=1, keepdims=True), self._ref_channels, axis=1)
        self.canceller._playback_at(ref, rate_hz)


def _deinterleave(pcm: bytes, channels: int, name: str) -> Samples:
    check_channels(channels, name)
    samples = to_float32(pcm, name)
    if len(samples) % channels:
        raise UnechoError(f"{name} has {len(samples)} samples, which do not divide among {channels} channels")
    return samples.reshape(-1, channels)
