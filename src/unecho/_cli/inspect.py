"""`unecho inspect`: a picture of one scene or recording."""

from pathlib import Path
from typing import Annotated

import typer

from unecho._cli import options
from unecho._cli.console import printable, progress_bar, tell
from unecho._cli.inputs import opened_inputs
from unecho._errors import UnechoError, require_extra
from unecho._files.inputs import Inputs, Selection
from unecho._runtime.models.model_file import load_model

_HDF5_MAGIC = b"\x89HDF"


def inspect(
    first: Annotated[
        str, typer.Argument(metavar="MIC|SET.h5", help="A recording or video, as for `cancel`; or a scene set.")
    ],
    ref: options.RefArgument = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The picture: .png, .svg or .pdf.")
    ] = None,
    scene: Annotated[int, typer.Option(metavar="N", min=0, help="Which scene of the set, from 0.")] = 0,
    model: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="By default `default`, and `broadband` for a scene.")
    ] = None,
    states: Annotated[
        bool, typer.Option("--states", help="In place of a picture, score the GRU's states by who talks, over a set.")
    ] = False,
    mic_track: options.MicTrackOption = None,
    ref_track: options.RefTrackOption = None,
    ref_channel: options.RefChannelOption = None,
    rate: options.RateOption = None,
    channels: options.ChannelsOption = None,
) -> None:
    """Draw a recording, and say what is wrong with it.

    For a scene of a set, it draws the paper's figure.
    """
    if states:
        if ref or output:
            raise UnechoError("--states takes a scene set alone, and prints a table")
        _score_states(Path(first), model or "broadband")
        return
    if output is None:
        raise UnechoError("say where the picture goes: -o FILE")
    require_extra("plot", "matplotlib")
    from unecho._lab.outputs import check_output
    from unecho._lab.plotting import FIGURE_SUFFIXES

    check_output(output, [first, ref or first], FIGURE_SUFFIXES)
    if ref is None and _is_scene_set(Path(first)):
        _inspect_scene(Path(first), scene, model or "broadband", output)
    else:
        selection = Selection(mic_track, ref_track, tuple(ref_channel or ()))
        with opened_inputs(first, ref, selection, rate, channels) as inputs:
            _inspect_recording(inputs, model or "default", output)
    tell(f"wrote {output}")


def _is_scene_set(path: Path) -> bool:
    if path.suffix.lower() in (".h5", ".hdf5"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC


def _inspect_scene(path: Path, index: int, model: str, output: Path) -> None:
    require_extra("lab", "h5py", "scipy", "torch")
    from unecho._lab.inspection.scene_figure import draw_scene
    from unecho._lab.scenes.scene_file import SceneFile

    scenes = SceneFile(path)
    if index >= len(scenes):
        raise UnechoError(f"{path} has scenes 0 to {len(scenes) - 1}, not {index}")
    erle_db = draw_scene(output, scenes[index], model)
    print("The scene has no echo." if erle_db is None else f"ERLE: {erle_db:.1f} dB")


def _score_states(path: Path, model: str) -> None:
    require_extra("lab", "h5py", "scipy", "torch")
    from unecho._lab.inspection.states import states_table
    from unecho._lab.outputs import markdown_table
    from unecho._lab.scenes.scene_file import SceneFile

    with progress_bar("Scoring", 1) as advance:
        table = states_table(SceneFile(path), load_model(model), advance)
    print(markdown_table(table), end="")


def _inspect_recording(inputs: Inputs, model: str, output: Path) -> None:
    from unecho._lab.inspection.recording import draw_recording, examine

    examination = examine(inputs, model)
    draw_recording(output, examination)
    for line in examination.lines:
        print(printable(line))
