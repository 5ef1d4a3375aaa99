"""What a time stamp is of, and what the engine answers. `unecho.h` explains both."""

from enum import IntEnum
from typing import NamedTuple

Event = IntEnum("Event", "NONE WRITE WRITE_UNBUFFERED CLEAR MIC_FRAME MIC_PAUSE", start=0)


class Timing(NamedTuple):
    unplayed_s: float
    mic_flows: bool
