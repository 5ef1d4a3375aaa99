"""Echo cancellation for LiveKit: `rtc.AudioProcessingModule` with unecho in place of WebRTC's canceller."""

import os

from unecho._errors import require_extra
from unecho._runtime.stream.stats import Stats
from unecho.integrations._duplex import Duplex

require_extra("livekit", "livekit", "livekit.rtc")

from livekit import rtc  # noqa: E402

__all__ = ["AudioProcessingModule"]


class AudioProcessingModule(rtc.AudioProcessingModule):
    """A drop-in for `rtc.AudioProcessingModule`, except that `echo_cancellation` is on by default.

    `model`, `suppress` and `strength` are those of `unecho.EchoCanceller`. The other three stages are still WebRTC's
    and run after the canceller. They need frames of 10 ms; without them, frames may have any length.
    """

    def __init__(
        self,
        *,
        echo_cancellation: bool = True,
        noise_suppression: bool = False,
        high_pass_filter: bool = False,
        auto_gain_control: bool = False,
        model: str | os.PathLike[str] = "default",
        suppress: bool = True,
        strength: float = 0.5,
    ) -> None:
        self._duplex = Duplex(model, suppress, strength) if echo_cancellation else None
        self._uses_webrtc = noise_suppression or high_pass_filter or auto_gain_control
        super().__init__(
            noise_suppression=noise_suppression, high_pass_filter=high_pass_filter, auto_gain_control=auto_gain_control
        )

    @property
    def stats(self) -> Stats:
        """As `EchoCanceller.stats`."""
        return Stats() if self._duplex is None else self._duplex.stats

    def process_stream(self, data: rtc.AudioFrame) -> None:
        """Clean a frame of the mic in place."""
        if self._duplex is not None:
            clean = self._duplex.capture(_pcm(data), data.sample_rate, data.num_channels)
            if data.data.readonly:
                data._data = bytearray(data.data)  # As LiveKit's own module does: a frame has no setter.
            data.data.cast("B")[: len(clean)] = clean
        if self._uses_webrtc:
            super().process_stream(data)

    def process_reverse_stream(self, data: rtc.AudioFrame) -> None:
        """Note a frame that is about to be played. It is not changed."""
        if self._duplex is not None:
            self._duplex.playback(_pcm(data), data.sample_rate, data.num_channels)

    def set_stream_delay_ms(self, delay_ms: int) -> None:
        """Do nothing: unecho measures the delay itself."""


def _pcm(frame: rtc.AudioFrame) -> bytes:
    """A frame's buffer may be longer than its audio."""
    return frame.data[: frame.samples_per_channel * frame.num_channels].tobytes()
