"""`unecho simulate`: a seeded set of scenes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from unecho._cli.console import progress_bar, tell
from unecho._cli.outputs import check_output
from unecho._errors import require_extra

Folder = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Take this kind of audio from here instead.")]


def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.h5", help="The scene set to write.")],
    corpus: Annotated[
        Path | None,
        typer.Argument(metavar="[CORPUS]", help="Holds speech/SPLIT/, and any of music, noise, rooms, loudspeakers."),
    ] = None,
    split: Annotated[str, typer.Option(metavar="NAME", help="The subfolder of each kind.")] = "train",
    recipe: Annotated[str, typer.Option(metavar="NAME", help="paper, device, device-aligned or call.")] = "paper",
    scenes: Annotated[int, typer.Option(metavar="N", min=1, max=10**6, help="How many scenes.")] = 100,
    seconds: Annotated[float, typer.Option(metavar="S", min=1, max=600, help="The length of each.")] = 8,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="The same seed gives the same set.")] = 0,
    speech: Folder = None,
    music: Folder = None,
    noise: Folder = None,
    rooms: Folder = None,
    loudspeakers: Folder = None,
) -> None:
    """Simulate scenes to train or evaluate on. Without rooms or noise, it makes its own."""
    require_extra("lab", "h5py", "scipy", "pyroomacoustics")
    from unecho._lab.scenes.corpus import KINDS, Corpus
    from unecho._lab.scenes.recipes import simulate_scenes
    from unecho._lab.scenes.scene import Scene
    from unecho._lab.scenes.scene_file import write_scenes

    given = zip(KINDS, (speech, music, noise, rooms, loudspeakers), strict=True)
    sources = Corpus.find(corpus, split, {kind: folder for kind, folder in given if folder})
    made = simulate_scenes(recipe, sources, scenes, seconds, seed)
    check_output(output, [], (".h5", ".hdf5"))
    with progress_bar("Simulating", scenes) as advance:

        def counted() -> Iterator[Scene]:
            for scene in made:
                yield scene
                advance(1)

        write_scenes(output, counted(), scenes, recipe=recipe, seed=seed)
    tell(f"wrote {scenes} scenes of {seconds:g} s to {output}")
