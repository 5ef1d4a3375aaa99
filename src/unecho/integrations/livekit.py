"""Echo cancellation for LiveKit: `attach` for an `AgentSession`, and a drop-in for `rtc.AudioProcessingModule`."""

import importlib.util
import os
from typing import TYPE_CHECKING

from unecho._errors import UnechoError, require_extra
from unecho._runtime.limits import Background, HoldMs
from unecho._runtime.stream.stats import Stats
from unecho.integrations._duplex import Duplex, Settings
from unecho.integrations._warnings import Warnings

require_extra("livekit", "livekit", "livekit.rtc")

from livekit import rtc  # noqa: E402

from unecho.integrations._livekit_frames import chunk_of  # noqa: E402

if TYPE_CHECKING:
    from livekit.agents import AgentSession

    from unecho.integrations._livekit_session import Attachment

__all__ = ["AudioProcessingModule", "attach"]


def attach(
    session: "AgentSession",
    model: str | os.PathLike[str] = "default",
    suppress: bool = True,
    *,
    strength: float = 0.5,
    background: Background = "auto",
    hold_ms: HoldMs = 0,
    combine_mics: bool = False,
) -> "Attachment":
    """Cancel the agent's own voice in what `session` hears, before voice detection and recognition.

    Call it once, before or after `session.start`. The other arguments are those of `unecho.EchoCanceller`, and the
    result has its `stats`. Give the session `aec_warmup_duration=None`, so that a person can interrupt the greeting.
    """
    if importlib.util.find_spec("livekit.agents") is None:
        raise UnechoError("attach needs LiveKit Agents: pip install livekit-agents")
    from unecho.integrations._livekit_session import Attachment

    return Attachment(session, Settings(model, suppress, strength, background, hold_ms, combine_mics))


class AudioProcessingModule(rtc.AudioProcessingModule):
    """A drop-in for `rtc.AudioProcessingModule`, except that `echo_cancellation` is on by default.

    `model`, `suppress`, `strength`, `background`, `hold_ms` and `combine_mics` are those of `unecho.EchoCanceller`;
    combined mics fill every channel of the frame. The other three stages are still WebRTC's and run after the
    canceller. They need frames of 10 ms; without them, any length will do.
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
        background: Background = "auto",
        hold_ms: HoldMs = 0,
        combine_mics: bool = False,
    ) -> None:
        self._settings = (
            Settings(model, suppress, strength, background, hold_ms, combine_mics) if echo_cancellation else None
        )
        self._duplex: Duplex | None = None  # Until a mic frame gives the format, there is no echo to cancel.
        self._warnings = Warnings()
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
        if self._settings is not None:
            mic = chunk_of(data)
            if self._duplex is None or not self._duplex.fits(mic):
                self._duplex = Duplex(self._settings, mic.rate_hz, mic.channels, self._warnings)
            clean = self._duplex.capture(mic)
            if data.data.readonly:
                data._data = bytearray(data.data)  # As LiveKit's own module does: a frame has no setter.
            data.data.cast("B")[: len(clean)] = clean
        if self._uses_webrtc:
            super().process_stream(data)

    def process_reverse_stream(self, data: rtc.AudioFrame) -> None:
        """Note a frame that is about to be played. It is not changed."""
        if self._duplex is not None:
            self._duplex.playback(chunk_of(data))

    def discard_playback(self) -> None:
        """Drop the reverse frames that are queued but will not be played, as after `AudioSource.clear_queue`."""
        if self._duplex is not None:
            self._duplex.discard_playback()

    def set_stream_delay_ms(self, delay_ms: int) -> None:
        """Do nothing: unecho measures the delay itself."""
