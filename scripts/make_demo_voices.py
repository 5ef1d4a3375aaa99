"""Synthesise the voices of `unecho demo` into the package. Needs flite and ffmpeg (`apt install flite ffmpeg`)."""

import subprocess
import tempfile
from pathlib import Path

DEMO_FOLDER = Path(__file__).parents[1] / "src" / "unecho" / "_demo"
LINES = {  # file name: flite voice, text
    "far": (
        "rms",
        "Thank you for calling the travel desk. I have found three trains to the coast on Friday morning. "
        "The first one leaves at six fifteen and stops at every station. "
        "The second is an express, with a dining car and a fine view of the sea.",
    ),
    "near_interruption": ("slt", "Sorry, wait a moment. I meant Saturday, not Friday."),
    "near_reply": ("slt", "Can you hear me now?"),
}
# Opus at this rate keeps synthetic speech clear in 3 kB a second. Bit-exact output keeps the files' diffs quiet.
ENCODING = ["-ar", "16000", "-c:a", "libopus", "-b:a", "24k", "-fflags", "+bitexact", "-flags:a", "+bitexact"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        spoken = Path(folder) / "spoken.wav"
        for name, (voice, text) in LINES.items():
            subprocess.run(["flite", "-voice", voice, "-t", text, "-o", spoken], check=True)
            encoded = DEMO_FOLDER / f"{name}.ogg"
            subprocess.run(["ffmpeg", "-v", "error", "-y", "-i", spoken, *ENCODING, encoded], check=True)


if __name__ == "__main__":
    main()
