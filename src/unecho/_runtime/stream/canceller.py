"""The streaming echo canceller. Chunks that the engine takes as they are cost one call; the rest are checked here."""

import os
from functools import partial

import numpy as np

from unecho._engine import Canceller
from unecho._errors import UnechoError
from unecho._runtime.limits import Background, HoldMs, check_sample_rate, check_strength
from unecho._runtime.models.model_file import load_model
from unecho._runtime.samples import Audio, AudioT, Samples, like, to_float32
from unecho._runtime.stream.engine import Engine
from unecho._runtime.stream.lateness import warn_of_lateness
from unecho._runtime.stream.stamps import Event, Timing
from unecho._runtime.stream.stats import Stats

_DIRECT = (bytes, np.ndarray)


class EchoCanceller:
    """Removes the echo of what is played from a stream of microphone audio.

    Call `process` when mic and reference are at hand together, or `playback` and `capture`, from two threads if you
    like, when they are not. Chunks have any length and are `(samples,)` or `(samples, channels)`: float in [-1, 1],
    int16, or mono int16 bytes. The first chunks set the channel counts. NaN and infinity count as silence.

    Args:
        sample_rate: The mic's rate in Hz, 8000 to 96000.
        model: A bundled model's name, or the path of a model file.
        suppress: False gives the linear filter's output alone.
        ref_sample_rate: The reference's rate in Hz, if it is not the mic's.
        strength: How hard to suppress, from 0 (keeps the most voice) to 1 (removes the most echo).
        background: The room's noise goes with the echo ("auto"), stays ("keep"), or always goes ("remove").
        hold_ms: Holds the mic back, for a reference that comes after its echo. `stats.ref_late_ms` says how far,
            and so does one warning on the `unecho` logger. "auto" lets the hold grow by itself, up to 1000 ms.
        combine_mics: Several mics give one channel, `(samples,)`: the person as the first working mic hears them.
    """

    # So that a misspelt setting raises.
    __slots__ = ("__weakref__", "_combines_mics", "_engine", "_new_engine", "_on_late", "_strength")

    def __init__(
        self,
        sample_rate: int,
        model: str | os.PathLike[str] = "default",
        suppress: bool = True,
        ref_sample_rate: int | None = None,
        *,
        strength: float = 0.5,
        background: Background = "auto",
        hold_ms: HoldMs = 0,
        combine_mics: bool = False,
    ) -> None:
        check_sample_rate(sample_rate, "sample_rate")
        if ref_sample_rate is not None:
            check_sample_rate(ref_sample_rate, "ref_sample_rate")
        self._new_engine = partial(
            Engine,
            load_model(model),
            int(sample_rate),
            mic_channels=0,
            ref_channels=0,
            suppress=suppress,
            background=background,
            hold_ms=hold_ms,
            ref_sample_rate_hz=int(ref_sample_rate or sample_rate),
            follow="player",
            combine_mics=combine_mics,
        )
        self._combines_mics = bool(combine_mics)
        self._strength = strength
        self._on_late = partial(warn_of_lateness, int(sample_rate), hold_ms)
        self.reset()

    @property
    def latency_samples(self) -> int:
        """By how many samples the output lags the mic. It is constant, except that `hold_ms="auto"` can change it."""
        return self._engine.latency_samples

    @property
    def strength(self) -> float:
        """How hard to suppress, from 0 to 1. It may be set at any time, and outlasts `reset`."""
        return self._strength

    @strength.setter
    def strength(self, strength: float) -> None:
        check_strength(strength)
        self._strength = strength
        self._engine.native.set_strength(float(strength))

    @property
    def stats(self) -> Stats:
        """What the canceller sees now. Of several mic channels, it describes the first that hears an echo."""
        return self._engine.stats

    def process(self, mic_chunk: AudioT, ref_chunk: Audio) -> AudioT:
        """Return `mic_chunk` without the echo. The same as `playback(ref_chunk)` followed by `capture(mic_chunk)`."""
        native = self._engine.native
        if isinstance(mic_chunk, _DIRECT) and isinstance(ref_chunk, _DIRECT):
            out = self._room_for(mic_chunk)
            if (output := native.clean(mic_chunk, out, ref_chunk)) is not None:
                return output
        return like(
            _clean(self._engine, to_float32(mic_chunk, "mic"), to_float32(ref_chunk, "ref")),
            mic_chunk,
            self._combines_mics,
        )

    def playback(self, ref_chunk: Audio) -> None:
        """Queue audio that is about to be played. It may come seconds ahead, and need not come during silence."""
        native = self._engine.native
        if not (isinstance(ref_chunk, _DIRECT) and native.playback(ref_chunk)):
            ref = to_float32(ref_chunk, "ref")
            _open(native, ref[:0], ref)
            native.playback(ref)

    def capture(self, mic_chunk: AudioT) -> AudioT:
        """Return `mic_chunk` without the echo of what was given to `playback`. It never waits for playback."""
        native = self._engine.native
        if isinstance(mic_chunk, _DIRECT):
            out = self._room_for(mic_chunk)
            if (output := native.clean(mic_chunk, out, None)) is not None:
                return output
        return like(_clean(self._engine, to_float32(mic_chunk, "mic"), None), mic_chunk, self._combines_mics)

    def discard_playback(self) -> None:
        """Drop the reference that is queued but will not be played, as when a bot is interrupted."""
        self._engine.native.discard()

    def reset(self) -> None:
        """Start again as a new canceller: forget the room, the delay, the channel counts and all buffered audio."""
        self._engine = self._new_engine(strength=self._strength)
        self._engine.native.watch_lateness(self._on_late)

    def _room_for(self, mic: np.ndarray | bytes) -> np.ndarray | None:
        """Where the engine writes the output, or None for new bytes."""
        if isinstance(mic, bytes):
            return None
        return np.empty(mic.shape[:1] if self._combines_mics else mic.shape, mic.dtype)

    def _matched(self, mic: np.ndarray) -> np.ndarray:
        """As `Engine.matched`."""
        return self._engine.matched(mic)

    def _leave_warnings_to_caller(self) -> None:
        self._engine.native.watch_lateness(None)

    def _start_hold(self, hold_ms: float) -> None:
        """Where an automatic hold starts, for the callers who know that their reference is late."""
        self._engine.native.start_hold(hold_ms)

    def _stamp(self, event: Event, time_s: float, samples: int = 0) -> Timing:
        """As `unecho_stamp`."""
        return Timing(*self._engine.native.stamp(event, time_s, samples))

    def _expect_playback(self, ref_chunk: np.ndarray, rate_hz: int) -> None:
        """Before `_stamp` and `playback`, for the adapters, whose reference may change its rate at any call."""
        check_sample_rate(rate_hz, "the reference's sample rate")
        self._engine.native.set_ref_rate(int(rate_hz))
        _open(self._engine.native, ref_chunk[:0], ref_chunk)


def _clean(engine: Engine, mic: Samples, ref: Samples | None) -> Samples:
    ref_channels = _open(engine.native, mic, mic[:0] if ref is None else ref)
    if ref is not None and not len(ref):
        ref = np.empty((0, ref_channels), np.float32) if ref_channels else None
    if len(mic):
        return engine.process(mic, ref)
    if ref is not None:
        engine.native.playback(ref)
    return mic.copy()


def _open(native: Canceller, mic: Samples, ref: Samples) -> int:
    """Lets chunks that are not empty set their channel counts, or refuses both. Returns the reference's, or 0."""
    wanted = [chunk.shape[1] if len(chunk) else 0 for chunk in (mic, ref)]
    _check_same_channels(wanted, native.channels())
    try:
        channels = native.set_channels(*wanted)
    except ValueError as error:
        raise UnechoError(str(error)) from None
    _check_same_channels(wanted, channels)  # Another thread may have come first.
    return channels[1]


def _check_same_channels(wanted: list[int], known: tuple[int, int]) -> None:
    for name, count, expected in zip(("mic", "ref"), wanted, known, strict=True):
        if count and expected and count != expected:
            raise UnechoError(f"{name} changed from {expected} to {count} channels; call reset() to start a new stream")
