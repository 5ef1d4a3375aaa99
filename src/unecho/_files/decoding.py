"""Turning a track's packets into float32 `(samples, channels)` blocks, and noticing when some are missing."""

from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from unecho._files import wav
from unecho._files.container import packets
from unecho._files.formats import depth_bits
from unecho._files.source import BLOCK_SAMPLES, Source

_STATE_THEIR_DURATION = ("aiff", "asf", "au", "avi", "caf", "flac", "flv", "matroska", "mov", "w64")  # Others guess it.
_DURATION_SLACK_S = 0.3
_LONGEST_BROADCAST_GAP_S = 10  # MPEG and Ogg streams may be joined end to end, and then their clock jumps.
_LARGEST_OGG_PAGE_BYTES = 65_307


def decode_pcm(stream: IO[bytes], source: Source, stated_bytes: int | None, start: bytes = b"") -> Iterator[np.ndarray]:
    """Uncompressed samples, of which `start` is already read. Each is passed on as soon as it arrives."""
    import av

    decoder: Any = av.CodecContext.create(source.track.codec, "r")
    decoder.sample_rate, decoder.layout = source.sample_rate_hz, f"{source.channels} channels"
    stride_bytes, count = source.channels * max(1, depth_bits(source.track.codec) // 8), 0
    chunks = wav.read_samples(stream, stride_bytes, stated_bytes, start)
    for block in _blocks((frame for chunk in chunks for frame in decoder.decode(av.Packet(chunk))), source, None):
        count += len(block)
        yield block
    if count < (stated_bytes or 0) // stride_bytes:
        _warn_of_loss(source)


def decode_track(file: Any, source: Source) -> Iterator[np.ndarray]:
    import av

    may_jump = file.format.flags & av.format.Flags.ts_discont.value
    longest_gap_s = max(_LONGEST_BROADCAST_GAP_S, 0 if may_jump else source.container.duration_s)
    return _blocks(frames_of(file, source), source, longest_gap_s)


def frames_of(file: Any, source: Source) -> Iterator[Any]:
    """All that can be decoded of the source's track."""
    import av

    stream, ends = file.streams[source.track.stream], dict[Any, int]()  # in each stream's own ticks
    if (kind := file.format.name.split(",")[0]) == "caf" and stream.name == "alac":
        stream.flags2 |= av.codec.context.Flags2.skip_manual  # FFmpeg would take the last packet's padding off twice.
    if stream.duration:  # Otherwise only the longest stream shows whether the file is whole.
        for other in file.streams:
            other.discard = av.stream.Discard.default if other is stream else av.stream.Discard.all
    for packet in packets(file):
        own = packet.stream
        ends[own] = max(ends.get(own, 0), (packet.pts or 0) + (packet.duration or 0))
        if own is stream:
            try:
                yield from stream.decode(packet)
            except av.FFmpegError:
                _warn_of_loss(source)
    yield from stream.decode(None)
    has_length_tag = kind == "mp3" and stream.start_time  # which also states the start
    if kind in _STATE_THEIR_DURATION or has_length_tag:
        stated_s = stream.duration * stream.time_base if stream.duration else source.container.duration_s
        if max((end * each.time_base for each, end in ends.items()), default=0) < stated_s - _DURATION_SLACK_S:
            _warn_of_loss(source)
    elif kind == "ogg" and source.container.path:
        with source.container.path.open("rb") as raw:
            raw.seek(max(0, file.size - _LARGEST_OGG_PAGE_BYTES))
            page = raw.read().rpartition(b"OggS\0")[2].ljust(22, b"\0")
        # A byte of flags, in which 4 marks the last page; 20 more; and the segments' count and sizes.
        if not page[0] & 4 or len(page) < 22 + page[21] + sum(page[22 : 22 + page[21]]):
            _warn_of_loss(source)


def _warn_of_loss(source: Source) -> None:
    source.warnings.add(f"{source.container.name} ends early or is damaged, so audio may be missing")


def _blocks(frames: Iterable[Any], source: Source, longest_gap_s: float | None) -> Iterator[np.ndarray]:
    """Silence fills any hole in the timestamps, so that the track stays in step with its picture."""
    import av

    converter, form, time_s = av.AudioResampler(), None, 0.0
    for frame in frames:
        step_s, time_s = (frame.time or time_s) - time_s, frame.time or time_s
        if form != (now := (frame.rate, frame.format.name, frame.layout)) or not -1 < step_s <= (longest_gap_s or 0):
            yield from (each.to_ndarray().reshape(each.samples, -1) for each in converter.resample(None))
            # Channels are mics, so none is mixed unless their number changes midway.
            layout = frame.layout if frame.layout.nb_channels == source.channels else f"{source.channels}c"
            size = BLOCK_SAMPLES if longest_gap_s and not source.is_pipe else None
            converter, form = av.AudioResampler("flt", layout, source.sample_rate_hz, size, {"async": "1"}), now
        yield from (each.to_ndarray().reshape(each.samples, -1) for each in converter.resample(frame))
    yield from (each.to_ndarray().reshape(each.samples, -1) for each in converter.resample(None))
