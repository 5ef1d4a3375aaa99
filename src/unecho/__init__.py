"""unecho removes a loudspeaker's echo from a microphone signal and keeps the person's voice."""

from unecho._errors import UnechoError
from unecho._runtime.recording.offline import cancel
from unecho._runtime.stream.canceller import EchoCanceller
from unecho._runtime.stream.stats import Stats

__all__ = ["EchoCanceller", "Stats", "UnechoError", "cancel"]
