"""Finding sound devices."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

from unecho._errors import UnechoError, require_extra

Direction = Literal["input", "output"]


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    host_api: str
    input_channels: int
    output_channels: int
    sample_rate_hz: int


def portaudio() -> ModuleType:
    """The `sounddevice` module. Importing it opens the sound system, so no other command pays for that."""
    require_extra("live", "sounddevice")
    try:
        import sounddevice
    except OSError as error:
        raise UnechoError(f"{error}; on Debian or Ubuntu: apt install libportaudio2") from None
    return sounddevice


def list_devices() -> list[Device]:
    return [_describe(info) for info in portaudio().query_devices()]


def default_index(direction: Direction) -> int:
    """The index of the system's default device, or -1."""
    return int(portaudio().default.device[direction])


def find_device(wanted: str | None, direction: Direction) -> Device:
    """The device with this number, or with these words in its name and host API; by default the system's."""
    sounddevice = portaudio()
    try:
        info = sounddevice.query_devices(int(wanted) if wanted and wanted.isdecimal() else wanted, direction)
    except (ValueError, OverflowError, sounddevice.PortAudioError) as error:
        problem = "more than one" if str(error).startswith("Multiple") else "no"
        which = f"default {direction} device" if wanted is None else f"{direction} device matching {wanted!r}"
        raise UnechoError(f"there is {problem} {which}; `unecho live --list` shows their numbers") from None
    return _describe(info)


def _describe(info: dict[str, Any]) -> Device:
    return Device(
        index=info["index"],
        name=info["name"],
        host_api=portaudio().query_hostapis(info["hostapi"])["name"],
        input_channels=info["max_input_channels"],
        output_channels=info["max_output_channels"],
        sample_rate_hz=round(info["default_samplerate"]),
    )
