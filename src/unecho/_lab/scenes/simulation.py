"""From folders of audio to a scene set on disk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from unecho._lab.outputs import PathLike, check_output
from unecho._lab.scenes.corpus import KINDS, Corpus
from unecho._lab.scenes.recipes import simulate_scenes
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
    recipe: str = "paper",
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
    `on_progress` gets the share of the whole that each scene was.
    """
    size = parse_settings(_Size, {"scenes": scenes, "seconds": seconds, "seed": seed})
    given = zip(KINDS, (speech, music, noise, rooms, loudspeakers, voices, instruments, fullband), strict=True)
    folders = {kind: Path(folder) for kind, folder in given if folder}
    sources = Corpus.find(Path(corpus) if corpus else None, split, folders)
    made = simulate_scenes(recipe, sources, size.scenes, size.seconds, size.seed)
    check_output(Path(output), [], (".h5", ".hdf5"))

    def counted() -> Iterator[Scene]:
        for scene in made:
            yield scene
            on_progress(1 / size.scenes)

    write_scenes(Path(output), counted(), size.scenes, recipe=recipe, seed=size.seed)
    return SceneFile(output)
