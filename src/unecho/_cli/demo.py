"""`unecho demo`: hear what it does, with no recording of your own."""

import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import unecho
from unecho._cli.console import printable
from unecho._cli.options import ModelOption
from unecho._decibels import ratio_db
from unecho._demo.scene import DELAY_MS, NOISE_DB, SAMPLE_RATE_HZ, make_scene
from unecho._files import write_audio


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the audio files go.")] = Path(
        "unecho-demo"
    ),
    model: ModelOption = "default",
) -> None:
    """Cancel a built-in scene, and write its audio before and after."""
    scene = make_scene()
    started_s = time.perf_counter()
    after = unecho.cancel(scene.mic, scene.ref, SAMPLE_RATE_HZ, model)
    took_s = time.perf_counter() - started_s

    output.mkdir(parents=True, exist_ok=True)
    for name, audio in (("before", scene.mic), ("after", after), ("reference", scene.ref)):
        write_audio(output / f"{name}.wav", audio, SAMPLE_RATE_HZ)

    def quieter(part: slice) -> str:
        if (quieter_db := ratio_db(scene.mic[part], after[part])) > NOISE_DB:  # More could not be heard in that room.
            return f"echo {NOISE_DB} dB quieter or more, which is below the room's noise"
        return f"echo {quieter_db:.0f} dB quieter"

    def voice_db(audio: np.ndarray) -> float:
        return ratio_db(scene.near[scene.double_talk], (audio - scene.near)[scene.double_talk])

    voice = f"signal-to-distortion ratio: {round(voice_db(scene.mic))} dB before, {voice_db(after):.0f} dB after"
    print(f"A bot speaks through a loudspeaker, and its echo reaches the mic {DELAY_MS} ms later.\n")
    for part, event, result in (
        (scene.echo_only, "The bot alone", quieter(scene.echo_only)),
        (scene.double_talk, "A person cuts in", voice),
        (scene.after_path_change, "The device is moved", quieter(scene.after_path_change)),
    ):
        print(f"  {part.start / SAMPLE_RATE_HZ:4.1f} s  {event:<19}  {result}")
    print(f"\nCleaned {len(after) / SAMPLE_RATE_HZ:.0f} s of audio in {took_s:.2f} s.")
    print(printable(f"Listen to {output / 'before.wav'}, then {output / 'after.wav'}."))
