"""The file extensions that unecho knows, and what each stands for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    """A kind of file that libsndfile writes, in libsndfile's names."""

    container: str
    codec: str | None = None  # None: uncompressed or lossless, so it can keep the mic's depth
    rates_hz: tuple[int, ...] = ()  # empty: any rate
    stereo_at_most: bool = False


SOUNDFILE_FORMATS = {
    ".wav": Format("WAV"),
    ".rf64": Format("RF64"),
    ".w64": Format("W64"),
    ".flac": Format("FLAC"),
    ".aif": Format("AIFF"),
    ".aiff": Format("AIFF"),
    ".caf": Format("CAF"),
    ".au": Format("AU"),
    ".ogg": Format("OGG", "VORBIS"),
    ".oga": Format("OGG", "VORBIS"),
    ".opus": Format("OGG", "OPUS", (8000, 12000, 16000, 24000, 48000)),
    ".mp3": Format("MP3", "MPEG_LAYER_III", (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000), True),
}
VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".ts", ".mts", ".m2ts", ".flv", ".avi", ".wmv")
FFMPEG_SUFFIXES = (".m4a", ".mka", ".aac", ".wma", *VIDEO_SUFFIXES)
RAW_SUFFIXES = (".raw", ".pcm")
# Files with a header, which need no options to be read.
AUDIO_SUFFIXES = (*SOUNDFILE_FORMATS, *FFMPEG_SUFFIXES)
# What `batch` looks at though unecho does not write it, and what it writes instead.
_STAND_INS = {
    **dict.fromkeys((".ac3", ".amr", ".ape", ".dts", ".eac3", ".gsm", ".m4b", ".mp2", ".spx", ".wv"), ".wav"),
    **dict.fromkeys((".3gp", ".asf", ".mpeg", ".mpg", ".mxf", ".ogv", ".vob"), ".mkv"),
}
READABLE_SUFFIXES = (*AUDIO_SUFFIXES, *_STAND_INS)


def writable_suffix(suffix: str) -> str:
    return _STAND_INS.get(suffix.lower(), suffix)
