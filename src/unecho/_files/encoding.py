"""Coding a sound as it was coded before, or else in the nearest form that its new container has."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from typing import Any

import numpy as np

from unecho._errors import UnechoError
from unecho._files.container import opened, packets
from unecho._files.formats import CODECS, depth_bits
from unecho._files.source import Source

_ENCODERS = {"opus": "libopus", "mp3": "libmp3lame"}
# AAC and AC-3 take one of six channels for a subwoofer's, and keep only its bass.
_MOST_CHANNELS = {"mp3": 2, "mp2": 2, "wmav2": 2, "aac": 5, "ac3": 5, "eac3": 5}
_LAYOUTS = ("mono", "stereo", "3.0", "4.0", "5.0", "5.1", "6.1(back)", "7.1(wide)")  # that every codec takes
_VORBIS_ORDERS = {3: "021", 5: "02134", 6: "021453", 7: "0215643", 8: "02167453"}  # It has the centre second.
_BIT_RATE = 96_000  # For each channel, unless the input has one in the same codec.
_OPUS_BIT_RATE = 256_000  # its most


def quantise(block: np.ndarray, bits: int) -> np.ndarray:
    """Round to `bits` bits, saturating at full scale. They are the top bits of the int32 result."""
    full_scale = 2 ** (bits - 1)
    steps = np.clip(np.rint(block.astype(np.float64) * full_scale), -full_scale, full_scale - 1)
    return steps.astype(np.int32) << (32 - bits)


def choose_codec(sound: Source, muxer: str, is_same_format: bool) -> str:
    own, codecs = sound.track.codec, CODECS[muxer]
    has_subwoofer = sound.channels == 6 and sound.sample_rate_hz >= 40_000
    most = _MOST_CHANNELS | {"vorbis": 5 if has_subwoofer else 8}
    if not (held := [codec for codec in codecs if sound.channels <= most.get(codec, sound.channels)]):
        raise UnechoError(f"{codecs[0]} holds up to {most[codecs[0]]} whole channels, not {sound.channels}")
    if own in held or (is_same_format and depth_bits(own)):
        return own
    return next((codec for codec in held if depth_bits(codec) >= sound.track.bits), max(held, key=depth_bits))


def add_track(output: Any, sound: Source, codec: str, start_s: float, stack: ExitStack) -> tuple[Any, Iterator[Any]]:
    """A new stream of `output`, and its packets, which are coded as they are asked for."""
    import av

    bit_rate = 0 if depth_bits(codec) else round(_bit_rate(sound, codec) * sound.channels)
    if codec == "vorbis":
        coded = stack.enter_context(opened(_vorbis_pages(sound, bit_rate), sound.name))
        stream = output.add_stream_from_template(coded.streams[0], True)
        return stream, (_moved(packet, stream, start_s) for packet in packets(coded))
    encoder: Any = av.Codec(_ENCODERS.get(codec, codec), "w")
    rates_hz = encoder.audio_rates or [min(sound.sample_rate_hz, 48_000) if codec == "wmav2" else sound.sample_rate_hz]
    rate_hz = min((each for each in rates_hz if each >= sound.sample_rate_hz), default=max(rates_hz))
    bits = min(sound.track.bits, 24) if codec in ("flac", "alac") else depth_bits(codec) or 16 * ("law" in codec)
    layout = _LAYOUTS[sound.channels - 1] if sound.channels <= len(_LAYOUTS) else ""
    if sound.channels > 2 and codec.startswith(("pcm_", "flac", "opus")):
        is_labelled = sound.channels == sound.track.channels and codec != "opus"
        layout = (is_labelled and sound.track.layout) or f"{sound.channels} channels"
    options = {"mapping_family": "255"} if codec == "opus" and sound.channels > 2 else {}  # each channel on its own
    stream = output.add_stream(encoder.name, rate_hz, options, layout=layout, bit_rate=bit_rate)
    wanted = "flt" if not bits else "s32" if bits > 16 else "s16"
    stream.format = next((each for each in encoder.audio_formats if each.packed.name == wanted), stream.format)

    def encode() -> Iterator[Any]:
        position, is_float = round(start_s * sound.sample_rate_hz), not 0 < bits <= 32
        for block in sound.blocks():
            samples = block if bits > 32 else block.clip(-1, 1) if is_float else quantise(block, bits)
            frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "flt" if is_float else "s32", layout)
            frame.rate, frame.time_base, frame.pts = sound.sample_rate_hz, Fraction(1, sound.sample_rate_hz), position
            position += len(block)
            yield from stream.encode(frame)
        yield from stream.encode(None)

    return stream, encode()


def _moved(packet: Any, stream: Any, start_s: float) -> Any:
    packet.pts = packet.dts = packet.pts + round(start_s / packet.time_base)
    packet.stream = stream
    return packet


def _bit_rate(sound: Source, codec: str) -> float:
    """For each channel. A variable rate is taken from its larger packets, since silence costs nothing."""
    if codec != sound.track.codec or sound.container.path is None:
        return _BIT_RATE
    with opened(sound.container.path, sound.name) as file:
        stream = file.streams[sound.track.stream]
        if codec not in ("aac", "opus", "mp3"):
            return (stream.bit_rate or 0) / sound.track.channels or _BIT_RATE
        own = (packet for packet in packets(file) if packet.stream is stream and packet.duration)
        rates = np.fromiter((packet.size / packet.duration for packet in own), float) * 8 / float(stream.time_base)
        rate = np.quantile(rates, 0.75) / sound.track.channels if len(rates) else _BIT_RATE
        # FFmpeg writes only plain AAC, which needs twice the bits of HE-AAC.
        return min(rate, _OPUS_BIT_RATE) if codec == "opus" else rate * (1 + (stream.profile or "").startswith("HE"))


def _vorbis_pages(sound: Source, bit_rate: int) -> Iterator[bytes]:
    """PyAV has no encoder for Vorbis, and soundfile has one that takes a quality in place of a bit rate."""
    import soundfile

    with tempfile.TemporaryFile(buffering=0) as file:

        def encoder(quality: float) -> soundfile.SoundFile:
            form = {"format": "OGG", "subtype": "VORBIS", "closefd": False, "compression_level": 1 - quality}
            return soundfile.SoundFile(file.fileno(), "w", sound.sample_rate_hz, sound.channels, **form)

        def written() -> bytes:
            file.seek(0)
            pages = file.read()
            file.truncate(file.seek(0))
            return pages

        for quality in np.linspace(0, 1, 11):
            encoder(quality).close()
            if int.from_bytes(written()[48:52], "little", signed=True) >= bit_rate:  # the header's nominal rate
                break
        order = list(map(int, _VORBIS_ORDERS.get(sound.channels, range(sound.channels))))
        with encoder(quality) as ogg:
            for block in sound.blocks():
                ogg.write(block[:, order].clip(-1, 1))
                yield written()
        yield written()
