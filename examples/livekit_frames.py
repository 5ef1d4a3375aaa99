"""LiveKit audio frames through unecho, from files in place of devices. It needs no server.

pip install '.[livekit]'
python examples/livekit_frames.py mic.wav ref.wav clean.wav
"""

import sys
from collections.abc import Iterator

import soundfile
from livekit import rtc

from unecho.integrations.livekit import AudioProcessingModule


def frames(path: str) -> Iterator[rtc.AudioFrame]:
    with soundfile.SoundFile(path) as file:
        for block in file.blocks(file.samplerate // 50, dtype="int16"):
            yield rtc.AudioFrame(block.tobytes(), file.samplerate, file.channels, len(block))


def main(mic_path: str, ref_path: str, clean_path: str) -> None:
    apm = AudioProcessingModule(echo_cancellation=True)
    mic_info, ref_frames = soundfile.info(mic_path), frames(ref_path)
    with soundfile.SoundFile(clean_path, "x", mic_info.samplerate, mic_info.channels) as clean:
        for mic in frames(mic_path):
            if ref := next(ref_frames, None):
                apm.process_reverse_stream(ref)  # In an application: where a frame goes to the loudspeaker,
            apm.process_stream(mic)  # and where one comes from the mic.
            clean.buffer_write(mic.data, "int16")
    print(apm.stats)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
