"""`unecho.cancel`: a whole recording, in memory."""

import logging
import os

import numpy as np

from unecho._errors import UnechoError
from unecho._runtime.feed import Recording
from unecho._runtime.limits import Background, check_sample_rate
from unecho._runtime.recording.offline import RecordingCanceller
from unecho._runtime.report.summary import Names, make_report
from unecho._runtime.samples import Audio, AudioT, like, to_float32
from unecho._runtime.settings import Settings

_logger = logging.getLogger("unecho")
_NAMES = Names("`mic`", "`ref`", "the microphone must come first: cancel(mic, ref, ...)", "assume_echo=True")


def cancel(
    mic: AudioT,
    ref: Audio,
    sample_rate: int,
    model: str | os.PathLike[str] = "default",
    suppress: bool = True,
    *,
    ref_sample_rate: int | None = None,
    strength: float = 0.5,
    background: Background = "auto",
    assume_echo: bool = False,
    combine_mics: bool = False,
) -> AudioT:
    """Remove from `mic` the echo of `ref`, which is what the loudspeaker played.

    Audio is (samples,) or (samples, channels): float in [-1, 1], int16, or int16 bytes. The result has the mic's
    type, shape and length, and is sample-aligned with it. The two may start at any times, and either may have gaps.
    `suppress=False` gives the linear filter's output alone; `strength` goes from 0, which keeps the most voice, to 1,
    which suppresses the most echo. The room's noise is removed along with the echo if `background` is "auto", never
    if it is "keep", and always if it is "remove". A sound that is in both is removed only if it is shown to be
    echo, since it may be the person's own; `assume_echo=True` removes it regardless. With `combine_mics=True`, several
    mics give one channel, (samples,): the person as the first working mic hears them. Likely mistakes, such as swapped
    inputs, are warnings on the `unecho` logger.
    """
    mic_samples, ref_samples = to_float32(mic, "mic"), to_float32(ref, "ref")
    ref_rate_hz = sample_rate if ref_sample_rate is None else ref_sample_rate
    check_sample_rate(sample_rate, "sample_rate")
    check_sample_rate(ref_rate_hz, "ref_sample_rate")
    heard = _checked_recording(mic_samples, int(sample_rate), "mic")
    played = _checked_recording(ref_samples, int(ref_rate_hz), "ref")
    settings = Settings(model, suppress, strength, background, assume_echo, combine_mics)
    canceller = RecordingCanceller(heard, played, settings)
    output, position = np.empty((len(mic_samples), settings.output_channels(heard.channels)), np.float32), 0
    for block in canceller.blocks():
        output[position : position + len(block)] = block
        position += len(block)
    if position and _logger.isEnabledFor(logging.WARNING):
        for warning in make_report(canceller.findings, canceller.meter, heard, played, _NAMES).warnings:
            _logger.warning("unecho: %s", warning)
    return like(output, mic, combine_mics)


def _checked_recording(samples: np.ndarray, rate_hz: int, name: str) -> Recording:
    if not (finite := np.isfinite(samples)).all():
        raise UnechoError(f"{name} holds NaN or infinity, first at sample {finite.all(axis=1).argmin()}")
    return Recording.of_array(samples, rate_hz)
