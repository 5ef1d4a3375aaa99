"""Make the web page's voice and its example from the demo's call, as MP3, which every browser decodes. Needs ffmpeg."""

import subprocess
from pathlib import Path

import numpy as np

from unecho._demo.scene import SAMPLE_RATE_HZ, make_scene

PAGE_FOLDER = Path(__file__).parents[1] / "web" / "page"
AFTER_INTERRUPTION_S, FADE_S = 0.6, 0.1
GAIN = 1.5  # The demo leaves more headroom than a listener wants.


def write(name: str, samples: np.ndarray) -> None:
    source = ["-f", "f32le", "-ar", str(SAMPLE_RATE_HZ), "-i", "-"]
    encoding = ["-c:a", "libmp3lame", "-b:a", "56k", "-fflags", "+bitexact", "-flags:a", "+bitexact"]
    command = ["ffmpeg", "-v", "error", "-y", *source, *encoding, str(PAGE_FOLDER / name)]
    subprocess.run(command, input=(GAIN * samples).astype("<f4").tobytes(), check=True)


def main() -> None:
    scene = make_scene()
    write("voice.mp3", scene.ref[: scene.after_path_change.stop])
    mic = scene.mic[: scene.double_talk.stop + round(AFTER_INTERRUPTION_S * SAMPLE_RATE_HZ)]
    write("example.mp3", mic * np.minimum(1, np.arange(len(mic))[::-1] / (FADE_S * SAMPLE_RATE_HZ)))


if __name__ == "__main__":
    main()
