"""Audio files and pipes: reading, writing, and cleaning one into another."""

from unecho._files.reading import read_audio
from unecho._files.writing import write_audio

__all__ = ["read_audio", "write_audio"]
