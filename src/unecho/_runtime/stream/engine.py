"""The compiled engine, made from a model and checked settings. The stream, recordings and the lab all run it."""

from itertools import count, takewhile
from math import isnan
from typing import Any, Literal, get_args
from weakref import WeakKeyDictionary

import numpy as np

from unecho import _engine
from unecho._errors import UnechoError
from unecho._runtime.limits import BACKGROUNDS, Background, HoldMs, check_background, check_hold, check_strength
from unecho._runtime.models.flat import packed_config
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import Model, packed_weights, with_suppressor
from unecho._runtime.stream.stats import Stats

Follow = Literal["player", "echo", "nothing"]
_HOLD_AUTO = -1e9  # UNECHO_HOLD_AUTO

# All cancellers of a model share one copy of its weights.
_compiled: WeakKeyDictionary[Model, object] = WeakKeyDictionary()


def instruction_sets() -> list[str]:
    """Those that were built and that this processor runs, fastest first."""
    return [str(name) for name in takewhile(bool, map(_engine.instruction_set, count()))]


class Engine:
    """A channel count of 0 is left open, for `native.set_channels`."""

    def __init__(
        self,
        model: Model,
        sample_rate_hz: int,
        *,
        mic_channels: int = 1,
        ref_channels: int = 1,
        suppress: bool = True,
        strength: float = 0.5,
        background: Background = "auto",
        hold_ms: HoldMs = 0,
        ref_sample_rate_hz: int | None = None,
        follow: Follow = "echo",
        instruction_set: str | None = None,
        combine_mics: bool = False,
    ) -> None:
        check_strength(strength)
        check_background(background)
        check_hold(hold_ms)
        if background == "remove" and not suppress:
            raise UnechoError("background 'remove' needs the suppressor, which is turned off")
        try:
            if model not in _compiled:
                whole = with_suppressor(model)
                _compiled[model] = _engine.create_model(packed_config(whole.config), packed_weights(whole))
            self.native = _engine.Canceller(
                _compiled[model],
                sample_rate_hz,
                ref_sample_rate_hz or sample_rate_hz,
                mic_channels,
                ref_channels,
                suppress,
                float(strength),
                BACKGROUNDS.index(background),
                _HOLD_AUTO if hold_ms == "auto" else float(hold_ms),
                get_args(Follow).index(follow),
                instruction_set,
                combine_mics,
            )
        except ValueError as error:
            raise UnechoError(str(error)) from None
        self._combines_mics = combine_mics
        self.hop_samples = Framing.at_rate(model.config.stft, sample_rate_hz).hop_samples

    @property
    def latency_samples(self) -> int:
        return self.native.latency_samples()

    @property
    def stats(self) -> Stats:
        delay_ms, *middle, late_ms = self.native.stats()
        fields: list[Any] = [None if isnan(delay_ms) else delay_ms, *middle, None if isnan(late_ms) else late_ms]
        return Stats(*fields)

    def process(self, mic: np.ndarray, ref: np.ndarray | None) -> np.ndarray:
        """C-contiguous float32 (samples, channels), or (samples,) for one channel. Combined mics are one channel."""
        output = self.native.clean(
            mic, np.empty_like(mic[:, :1] if self._combines_mics and mic.ndim == 2 else mic, order="C"), ref
        )
        assert output is not None, "the audio does not have the engine's format"
        return output

    def matched(self, mic: np.ndarray) -> np.ndarray:
        """The channels of `mic` that the output now stands for: all, or the first that works if they are combined."""
        return mic[:, [self.native.first_working_mic()]] if self._combines_mics else mic

    def playback(self, ref: np.ndarray) -> None:
        is_taken = self.native.playback(ref)
        assert is_taken, "the audio does not have the engine's format"

    def slip(self, samples: int) -> None:
        """Take queued reference with no mic, or if negative give the last back to the queue. The delay follows."""
        self.native.slip(samples)

    def rewind(self, samples: int) -> None:
        """Start the same audio again after `samples` of it, knowing the delay, drift, levels and room."""
        self.native.rewind(samples)
