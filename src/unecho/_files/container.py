"""What a file that ffmpeg reads holds: sound tracks, and perhaps a picture."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class SoundTrack:
    number: int  # among the sound tracks, from 1
    stream: int  # among all streams, as ffmpeg counts
    sample_rate_hz: int
    channels: int
    codec: str
    bits: int
    bit_rate: int  # 0 if unknown
    start_s: float  # after the file's start
    title: str
    is_default: bool

    @property
    def label(self) -> str:
        return f'track {self.number} "{self.title}"' if self.title else f"track {self.number}"


@dataclass(frozen=True)
class Container:
    path: Path
    input_options: tuple[str, ...]  # all that ffmpeg needs to open it
    duration_s: float
    tracks: tuple[SoundTrack, ...]
    stream_kinds: tuple[str, ...]  # "video", "audio", "subtitle", "data" or "attachment"
    has_picture: bool  # cover art is none

    @staticmethod
    def of_probe(path: Path, input_options: tuple[str, ...], found: dict[str, Any]) -> "Container":
        """From ffprobe's JSON, in which any field may be missing."""
        streams, whole = found.get("streams", []), found.get("format", {})
        start_s = float(whole.get("start_time", 0))
        sounds = [each for each in streams if each.get("codec_type") == "audio"]
        tracks = [
            SoundTrack(
                number,
                each["index"],
                int(each.get("sample_rate", 0)),
                int(each.get("channels", 0)),
                each.get("codec_name", "unknown"),
                int(each.get("bits_per_raw_sample", 16)),
                int(each.get("bit_rate", 0)),
                float(each.get("start_time", start_s)) - start_s,
                _title({key.lower(): value for key, value in each.get("tags", {}).items()}),
                bool(each.get("disposition", {}).get("default")),
            )
            for number, each in enumerate(sounds, 1)
        ]
        kinds = tuple(each.get("codec_type", "data") for each in streams)
        pictures = [each for each in streams if each.get("codec_type") == "video"]
        has_picture = any(not each.get("disposition", {}).get("attached_pic") for each in pictures)
        return Container(path, input_options, float(whole.get("duration", 0)), tuple(tracks), kinds, has_picture)

    def describe_tracks(self) -> str:
        return "; ".join(
            f"{each.label}: {each.codec}, {each.channels} channel(s), {each.sample_rate_hz} Hz" for each in self.tracks
        )


def _title(tags: dict[str, str]) -> str:
    """MP4 has only a handler's name, which most writers fill with their own."""
    handler = tags.get("handler_name", "")
    is_stock = any(word in handler.lower() for word in ("handler", "core media", "iso media"))
    return tags.get("title") or tags.get("name") or ("" if is_stock else handler)
