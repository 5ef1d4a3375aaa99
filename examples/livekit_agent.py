"""A LiveKit agent on a simulated speakerphone, without unecho and with it. It needs no server and no keys.

    pip install '.[livekit]' livekit-agents
    python examples/livekit_agent.py speech.wav

The agent says speech.wav, and its microphone hears nothing but that. LiveKit's own voice detector listens.
"""

import asyncio
import sys
import time
from collections.abc import AsyncIterator

import numpy as np
import soundfile
import soxr
from livekit import rtc
from livekit.agents import Agent, AgentSession, inference
from livekit.agents.voice import io

from unecho.integrations.livekit import attach

RATE_HZ = 24_000
FRAME_SAMPLES = 240
DELAY_SAMPLES = 3600


def frame_of(samples: np.ndarray) -> rtc.AudioFrame:
    return rtc.AudioFrame(samples.astype(np.int16).tobytes(), RATE_HZ, 1, len(samples))


class Loudspeaker(io.AudioOutput):
    def __init__(self) -> None:
        super().__init__(label="loudspeaker", capabilities=io.AudioOutputCapabilities(pause=False), sample_rate=RATE_HZ)
        self._queue = np.zeros(0)
        self._played_s: float | None = None

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        await super().capture_frame(frame)
        if self._played_s is None:
            self._played_s = 0.0
            self.on_playback_started(created_at=time.time())
        self._queue = np.append(self._queue, frame.data)

    def flush(self) -> None:
        super().flush()

    def clear_buffer(self) -> None:
        self._finish(interrupted=True)

    def play_frame(self) -> np.ndarray:
        played, self._queue = np.split(self._queue, [FRAME_SAMPLES])
        if self._played_s is not None:
            self._played_s += len(played) / RATE_HZ
        if not len(played):
            self._finish(interrupted=False)
        return np.pad(played, (0, FRAME_SAMPLES - len(played)))

    def _finish(self, *, interrupted: bool) -> None:
        played_s, self._played_s, self._queue = self._played_s, None, np.zeros(0)
        if played_s is not None:
            self.on_playback_finished(playback_position=played_s, interrupted=interrupted)


class Microphone(io.AudioInput):
    def __init__(self, loudspeaker: Loudspeaker) -> None:
        super().__init__(label="microphone")
        self._loudspeaker = loudspeaker
        self._air = np.zeros(DELAY_SAMPLES)
        self._due_s = 0.0

    async def __anext__(self) -> rtc.AudioFrame:
        self._due_s = (self._due_s or time.monotonic()) + FRAME_SAMPLES / RATE_HZ
        await asyncio.sleep(self._due_s - time.monotonic())
        echo, self._air = np.split(np.append(self._air, self._loudspeaker.play_frame() / 2), [FRAME_SAMPLES])
        return frame_of(echo)


async def talk(speech: np.ndarray, *, cancel_echo: bool) -> str:
    async def reply() -> AsyncIterator[rtc.AudioFrame]:
        yield frame_of(speech)

    turns = {"turn_detection": "vad", "interruption": {"resume_false_interruption": False}}
    async with AgentSession(vad=inference.VAD(), turn_handling=turns, aec_warmup_duration=None) as session:
        session.output.audio = loudspeaker = Loudspeaker()
        session.input.audio = Microphone(loudspeaker)
        if cancel_echo:
            attach(session)  # In a real agent, this is the only new line.
        await session.start(Agent(instructions=""))
        handle = await session.say("Hello.", audio=reply())
        return "interrupted itself" if handle.interrupted else "spoke to the end"


async def main(speech_path: str) -> None:
    speech, rate_hz = soundfile.read(speech_path, dtype="int16", always_2d=True)
    speech = soxr.resample(speech[:, 0], rate_hz, RATE_HZ)
    print("Without unecho, the agent", await talk(speech, cancel_echo=False))
    print("With unecho, the agent", await talk(speech, cancel_echo=True))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    asyncio.run(main(sys.argv[1]))
