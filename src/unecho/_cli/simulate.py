"""`unecho simulate`: a seeded set of scenes."""

from pathlib import Path
from typing import Annotated

import typer

from unecho._cli.console import progress_bar, tell
from unecho._cli.lab_log import telling_the_log
from unecho._errors import require_extra

Folder = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Take this kind of audio from here instead.")]


def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.h5", help="The scene set to write.")],
    corpus: Annotated[
        Path | None,
        typer.Argument(metavar="CORPUS", help="Holds speech/SPLIT/, and likewise any of the other kinds below."),
    ] = None,
    split: Annotated[str, typer.Option(metavar="NAME", help="The subfolder of each kind.")] = "train",
    recipe: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="paper (the default), device, device-aligned, call, sounds, percussion, processed."
        ),
    ] = None,
    echo: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Take the echo from these NAME_mic and NAME_ref, in which only the loudspeaker sounds."
            " A fifth of it is kept for --split val.",
        ),
    ] = None,
    scenes: Annotated[int, typer.Option(metavar="N", min=1, max=10**6, help="How many scenes.")] = 100,
    seconds: Annotated[float, typer.Option(metavar="S", min=1, max=600, help="The length of each.")] = 8,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="The same seed gives the same set.")] = 0,
    speech: Folder = None,
    music: Folder = None,
    noise: Folder = None,
    rooms: Folder = None,
    loudspeakers: Folder = None,
    voices: Folder = None,
    instruments: Folder = None,
    fullband: Folder = None,
) -> None:
    """Simulate scenes to train or evaluate on. Without rooms or noise, it makes its own."""
    require_extra("lab", "h5py", "scipy", "pyroomacoustics")
    from unecho._lab.scenes.simulation import simulate

    with telling_the_log(), progress_bar("Simulating", 1) as advance:
        simulate(
            output, corpus, split=split, recipe=recipe, scenes=scenes, seconds=seconds, seed=seed, speech=speech,
            music=music, noise=noise, rooms=rooms, loudspeakers=loudspeakers, voices=voices, instruments=instruments,
            fullband=fullband, echo=echo, on_progress=advance,
        )  # fmt: skip
    tell(f"wrote {scenes} scenes of {seconds:g} s to {output}")
