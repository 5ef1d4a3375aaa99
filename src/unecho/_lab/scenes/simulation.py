"""From folders of audio to a scene set on disk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from unecho._errors import UnechoError
from unecho._lab.outputs import PathLike, check_output
from unecho._lab.scenes.corpus import KINDS, Corpus
from unecho._lab.scenes.own_device import own_device_scene
from unecho._lab.scenes.recipes import simulate_scenes
from unecho._lab.scenes.recorded_echo import read_echoes
from unecho._lab.scenes.scene import Scene
from unecho._lab.scenes.scene_file import SceneFile, write_scenes
from unecho._runtime.models.settings import parse_settings, within


@dataclass(frozen=True)
class _Size:
    scenes: int = within(1, 1, 10**6)
    seconds: float = within(1, 1, 600)
    seed: int = within(0, 0, 2**32 - 1)


def simulate(
    output: PathLike,
    corpus: PathLike | None = None,
    *,
    split: str = "train",
    recipe: str | None = None,
    echo: PathLike | None = None,
    scenes: int = 100,
    seconds: float = 8,
    seed: int = 0,
    speech: PathLike | None = None,
    music: PathLike | None = None,
    noise: PathLike | None = None,
    rooms: PathLike | None = None,
    loudspeakers: PathLike | None = None,
    voices: PathLike | None = None,
    instruments: PathLike | None = None,
    fullband: PathLike | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> SceneFile:
    """Write a seeded set of scenes to `output`, an .h5 file, and open it.

    Audio comes from `corpus/KIND/split/`, or from the folder given for that kind. Only speech is required.
    The `recipe` is by default "paper". In its place, `echo` is a folder of recordings in which only the loudspeaker
    sounds: the split "train" takes four fifths of them, and any other split the rest.
    `on_progress` gets the share of the whole that each scene was.
    """
    if echo is not None and recipe is not None:
        raise UnechoError("give either --recipe or --echo, whose recordings take the place of a recipe's echo")
    size = parse_settings(_Size, {"scenes": scenes, "seconds": seconds, "seed": seed})
    given = zip(KINDS, (speech, music, noise, rooms, loudspeakers, voices, instruments, fullband), strict=True)
    folders = {kind: Path(folder) for kind, folder in given if folder}
    sources = Corpus.find(Path(corpus) if corpus else None, split, folders)
    check_output(Path(output), [], (".h5", ".hdf5"))
    own = None if echo is None else partial(own_device_scene, echoes=read_echoes(Path(echo), split != "train"))
    recipe = "echo" if own else "paper" if recipe is None else recipe
    made = simulate_scenes(own or recipe, sources, size.scenes, size.seconds, size.seed)

    def counted() -> Iterator[Scene]:
        for scene in made:
            yield scene
            on_progress(1 / size.scenes)

    write_scenes(Path(output), counted(), size.scenes, recipe=recipe, seed=size.seed)
    return SceneFile(output)
