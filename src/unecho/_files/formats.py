"""The file extensions that unecho knows, and the codecs that each can hold, in FFmpeg's names."""

import re

_LITTLE = "pcm_u8 pcm_s16le pcm_s24le pcm_s32le pcm_f32le pcm_f64le"
_BIG = "pcm_s8 pcm_s16be pcm_s24be pcm_s32be pcm_f32be pcm_f64be"
_LAWS = "pcm_mulaw pcm_alaw"
# For each muxer: its extensions, and its codecs in order of preference. "m4a" is "mp4" under another brand.
_MUXERS = {
    "wav": (".wav .rf64", f"{_LITTLE} {_LAWS}"),
    "w64": (".w64", f"{_LITTLE} {_LAWS}"),
    "flac": (".flac", "flac"),
    "aiff": (".aif .aiff", f"{_BIG} {_LAWS}"),
    "caf": (".caf", f"{_BIG} {_LAWS} alac"),
    "au": (".au", f"{_BIG} {_LAWS}"),
    "ogg": (".ogg .oga", "vorbis opus"),
    "opus": (".opus", "opus"),
    "mp3": (".mp3", "mp3"),
    "m4a": (".m4a", "alac aac ac3"),
    "adts": (".aac", "aac"),
    "mp4": (".mp4 .m4v", "alac flac aac ac3 eac3 opus mp3"),
    "mov": (".mov", f"{_LITTLE} {_BIG} {_LAWS} alac aac ac3 eac3 mp3 mp2"),
    "matroska": (".mka .mkv", f"flac {_LITTLE} alac aac ac3 eac3 opus vorbis mp3 mp2"),
    "webm": (".webm", "opus vorbis"),
    "mpegts": (".ts .mts .m2ts", "aac ac3 eac3 opus mp3 mp2"),
    "flv": (".flv", "aac mp3"),
    "avi": (".avi", f"{_LITTLE} {_LAWS} aac ac3 mp3 mp2"),
    "asf": (".wma .wmv", "wmav2"),
    "s16le": (".raw .pcm", "pcm_s16le"),
}
MUXERS = {suffix: muxer for muxer, (suffixes, _) in _MUXERS.items() for suffix in suffixes.split()}
CODECS = {muxer: codecs.split() for muxer, (_, codecs) in _MUXERS.items()}
VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".ts", ".mts", ".m2ts", ".flv", ".avi", ".wmv")
RAW_SUFFIXES = (".raw", ".pcm")


def depth_bits(codec: str) -> int:
    """The most that a codec holds exactly, or 0 if it is lossy. A float counts for one more, as it keeps overload."""
    if match := re.match(r"pcm_([suf])(\d+)", codec):
        return int(match[2]) + (match[1] == "f")
    return 24 if codec in ("flac", "alac") else 0
