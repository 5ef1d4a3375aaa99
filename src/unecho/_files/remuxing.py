"""Carrying all that is not cleaned from an input to its output: picture, other tracks, subtitles, tags, chapters."""

import base64
import re
import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

from unecho._files.container import Container, is_cover, is_readable, opened, packets, pixel_aspects

# They describe how the input was coded, or have no meaning of their own.
_TECHNICAL_TAG = re.compile(
    r"encoder|\w+_brands?|minor_version|vendor_id|itunsmpb|software|(duration|bps|number_of_\w+|_statistics\w+)(-\w+)?",
    re.IGNORECASE,
)
# FFmpeg reads a broadcast WAV's fields under other names than it writes them.
_BEXT_NAMES = {
    "comment": "description",
    "encoded_by": "originator",
    "date": "origination_date",
    "creation_time": "origination_time",
}
_TEXT_SUBTITLES = {"matroska": "subrip", "mp4": "mov_text", "mov": "mov_text"}
_WITH_COVERS = ("flac", "mp3", "aiff", "m4a", "mp4")
WITH_ATTACHED_COVERS = ("matroska", "ogg", "opus")


def lasting(tags: Any) -> dict[str, str]:
    return {key: value for key, value in dict(tags).items() if not _TECHNICAL_TAG.fullmatch(key)}


def copy_tags(container: Container, output: Any, muxer: str) -> None:
    output.metadata.update(tags := lasting(container.tags))
    if muxer == "wav" and "time_reference" in tags:
        output.container_options["write_bext"] = "1"
        output.metadata.update({name: tags[key] for key, name in _BEXT_NAMES.items() if key in tags})
    elif muxer == "aiff" and tags:
        output.container_options["write_id3v2"] = "1"
    elif muxer in ("mov", "mp4") and any(key.startswith("com.") for key in tags):  # a phone's place, date and model
        output.container_options["movflags"] = "use_metadata_tags"
    if muxer not in ("flac", "ogg"):
        output.set_chapters([{**each, "id": number} for number, each in enumerate(container.chapters, 1)])
    else:  # Their muxers leave out the comments that stand for chapters.
        for number, chapter in enumerate(container.chapters):
            minutes, seconds = divmod(float(chapter["start"] * chapter["time_base"]), 60)
            output.metadata[f"CHAPTER{number:03}"] = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
            output.metadata[f"CHAPTER{number:03}NAME"] = chapter["metadata"].get("title", "")


def is_written_anew(stream: Any) -> bool:
    """MP4's tracks for a time code and for chapters. FFmpeg discards the second once it has read it."""
    return stream.type == "data" and ("timecode" in stream.metadata or stream.discard.name == "all")


def add_copy(output: Any, muxer: str, stream: Any, is_same_format: bool) -> Any:
    """A stream of `output` for the packets of `stream`, or None if it has no place there."""
    if stream.type == "attachment":
        return output.add_stream_from_template(stream) if muxer == "matroska" else None
    if stream.type == "data" or not is_readable(stream) or (is_cover(stream) and muxer not in _WITH_COVERS):
        return None
    codec = stream.codec.canonical_name
    if stream.type == "subtitle" and codec in ("subrip", "mov_text") and _TEXT_SUBTITLES.get(muxer, codec) != codec:
        return output.add_mux_stream(_TEXT_SUBTITLES[muxer])
    if stream.type == "subtitle" and not is_same_format and stream.name not in output.supported_codecs:
        return None
    copy = output.add_stream_from_template(stream, True)
    if stream.type == "video":
        copy.codec_context.framerate = stream.guessed_rate or Fraction(0)
        copy.codec_context.sample_aspect_ratio = stream.sample_aspect_ratio or Fraction(0)
        # Apple's players need HEVC to stay "hvc1".
        if muxer in ("mov", "mp4", "avi") and (is_same_format or stream.codec_tag == "hvc1"):
            copy.codec_tag = stream.codec_tag
    return copy


def attach_cover(output: Any, muxer: str, path: Path, index: int) -> None:
    """Where a cover is no stream: Matroska has it as a file, and Ogg as a comment that holds FLAC's picture block."""
    with opened(path, path) as file:
        stream = file.streams[index]
        picture, kind = bytes(next(file.demux(stream))), f"image/{stream.name.replace('mjpeg', 'jpeg')}"
        if muxer == "matroska":
            output.add_attachment(stream.metadata.get("filename", kind.replace("image/", "cover.")), kind, picture)
        else:
            block = struct.pack(f">2I{len(kind)}s20xI", 3, len(kind), kind.encode(), len(picture)) + picture
            output.metadata["METADATA_BLOCK_PICTURE"] = base64.b64encode(block).decode()


def copied_packets(original: Any, copies: dict[int, Any], shift_s: float) -> Iterator[Any]:
    import av

    last_dts: dict[int, int] = {}
    units = {index: (original.streams[index].time_base, copy.time_base) for index, copy in copies.items()}
    clocks = {index: (round(shift_s / old), float(old / new), new) for index, (old, new) in units.items() if old}
    for packet in packets(original):
        if (copy := copies.get((stream := packet.stream).index)) is None:
            continue
        pts, dts, (shift, scale, unit) = packet.pts, packet.dts, clocks[stream.index]
        if stream.type == "subtitle" and copy.codec_context is None:  # MP4's text has its length before it.
            data, duration = bytes(packet), packet.duration
            size = int.from_bytes(data[:2]) if stream.name == "mov_text" else None
            if size == 0:
                continue
            packet = av.Packet(data[2 : 2 + size] if size else len(data).to_bytes(2) + data)
            packet.duration = duration
        # AVI and MPEG leave out timestamps or repeat them, which other containers refuse.
        pts = dts if pts is None else pts
        earliest = last_dts[stream.index] + 1 if stream.index in last_dts else None
        if dts is None and earliest is not None:
            dts = round(earliest / scale) + shift
        if dts is not None:
            dts = round((dts - shift) * scale)
            dts = last_dts[stream.index] = dts if earliest is None else max(dts, earliest)
        pts = dts or 0 if pts is None else round((pts - shift) * scale)
        packet.pts, packet.dts = pts if dts is None else max(pts, dts), dts
        packet.duration = round((packet.duration or 0) * scale)
        packet.time_base, packet.stream = unit, copy
        yield packet


def left_out(container: Container, written: Any) -> list[str]:
    """What of an input the file `written` lacks."""
    found = [tag for each in (written, *written.streams) for tag in each.metadata.items()]
    kept = {word for key, value in found for word in (key.lower(), value)}
    lost = [f"the tag {key}" for key, value in lasting(container.tags).items() if not {key.lower(), value} & kept]
    if any(abs(a / b - 1) > 0.01 for a, b in zip(container.pixel_aspects, pixel_aspects(written), strict=False)):
        lost.append("the picture's aspect ratio")  # PyAV cannot set Matroska's, but most codecs have their own.
    return lost + ["the chapters"] * (len(written.chapters()) < len(container.chapters))
