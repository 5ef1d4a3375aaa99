"""Noticing that a Pipecat canceller and its tap are wired wrong, which Pipecat itself lets pass."""

from collections.abc import Hashable

from unecho.integrations._warnings import Warnings

_PATIENCE_S = 2.0  # Of audio. A pipeline has started well before so much has passed.


class Wiring:
    """What a canceller and its tap have seen of each other."""

    def __init__(self, name: str, where_it_goes: str, stereo_advice: str = "") -> None:
        self.warnings = Warnings(stereo_advice)
        self.has_tap = False
        self._name, self._where_it_goes = name, where_it_goes
        self._calls = 0
        self._has_started = False
        self._mic_s = self._played_s = 0.0
        self._tracks: list[Hashable] = []

    def start(self) -> None:
        self._has_started = True
        self._calls += 1
        if self._calls > 1:
            self.warnings.name_wiring(
                f"one {self._name} is in two calls at once, whose audio it mixes up; make a new one, and a new"
                " UnechoTap, for each transport",
            )

    def stop(self) -> None:
        self._calls = max(0, self._calls - 1)
        if not self._calls:
            self.has_tap, self._mic_s, self._tracks = False, 0.0, []

    def note_mic(self, duration_s: float) -> None:
        self._mic_s += duration_s
        if self._mic_s > _PATIENCE_S and not self.has_tap:
            self.warnings.name_wiring(
                f"this {self._name} is not told what the bot plays, so the echo stays; put an UnechoTap of it in the"
                " pipeline, right after transport.output()",
            )

    def note_played(self, duration_s: float) -> None:
        self._played_s += duration_s
        if self._played_s > _PATIENCE_S / 4 and not self._has_started and not self._mic_s:
            self.warnings.name_wiring(
                f"the UnechoTap's {self._name} does not get the mic, so the echo stays; {self._where_it_goes}"
            )

    def note_filtered(self, track: Hashable, channels: int, stated_channels: int) -> None:
        """A mic frame has reached the tap. It shows what a filter is not told."""
        if not self._has_started or self._calls > 1:
            return
        if channels != stated_channels:
            self.warnings.name_wiring(
                f"the transport has audio_in_channels={channels}, but its filter has channels={stated_channels}, so"
                f" the echo stays; use UnechoFilter(channels={channels})",
            )
        if track not in self._tracks:  # One participant after another is still one stream.
            self._tracks.append(track)
        elif track != self._tracks[-1]:
            self.warnings.name_wiring(
                "several participants' tracks go through one UnechoFilter, which cannot tell them apart and garbles"
                " them; put an UnechoProcessor after transport.input() in its place",
            )
