"""Reading LiveKit's audio frames."""

from livekit import rtc

from unecho.integrations._chunk import Chunk


def chunk_of(frame: rtc.AudioFrame) -> Chunk:
    """A copy of the frame's audio. Its buffer may be longer than that."""
    pcm = frame.data[: frame.samples_per_channel * frame.num_channels].tobytes()
    return Chunk(pcm, frame.sample_rate, frame.num_channels)
