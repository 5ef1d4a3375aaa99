"""A Pipecat bot that plays a file on the loudspeaker while it listens, and does not hear itself.

    pip install '.[pipecat]' 'pipecat-ai[local]'
    python examples/pipecat_bot.py speech.wav clean.wav

Talk while it plays: clean.wav holds your voice, as a speech recogniser in `Listener`'s place would get it.
"""

import asyncio
import sys

import numpy as np
import soundfile
from pipecat.frames.frames import EndFrame, Frame, InputAudioRawFrame, TTSAudioRawFrame, TTSStoppedFrame
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineWorker
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor
from pipecat.transports.local.audio import LocalAudioTransport, LocalAudioTransportParams
from pipecat.workers.runner import WorkerRunner

from unecho.integrations.pipecat import UnechoFilter, UnechoTap


class Listener(FrameProcessor):
    def __init__(self, recording: soundfile.SoundFile) -> None:
        super().__init__()
        self._recording = recording

    async def process_frame(self, frame: Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        if isinstance(frame, InputAudioRawFrame):
            self._recording.write(np.frombuffer(frame.audio, np.int16))
        await self.push_frame(frame, direction)


async def main(speech_path: str, clean_path: str) -> None:
    speech, rate_hz = soundfile.read(speech_path, dtype="int16", always_2d=True)
    echo_filter = UnechoFilter()
    transport = LocalAudioTransport(
        LocalAudioTransportParams(audio_in_enabled=True, audio_in_filter=echo_filter, audio_out_enabled=True)
    )
    with soundfile.SoundFile(clean_path, "x", 16_000, 1) as recording:
        pipeline = Pipeline([transport.input(), Listener(recording), transport.output(), UnechoTap(echo_filter)])
        worker, runner = PipelineWorker(pipeline, enable_rtvi=False), WorkerRunner()
        await runner.add_workers(worker)
        await worker.queue_frames([TTSAudioRawFrame(speech[:, 0].tobytes(), rate_hz, 1), TTSStoppedFrame()])
        running = asyncio.create_task(runner.run())
        await asyncio.sleep(len(speech) / rate_hz)
        print(echo_filter.stats)
        await worker.queue_frame(EndFrame())
        await running


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    asyncio.run(main(*sys.argv[1:]))
