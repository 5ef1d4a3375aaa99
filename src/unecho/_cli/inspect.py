"""`unecho inspect`: a picture of one scene or recording."""

from pathlib import Path
from typing import Annotated

import typer

from unecho._cli.console import printable, progress_bar, tell
from unecho._errors import UnechoError, require_extra
from unecho._files.formats import AUDIO_SUFFIXES
from unecho._runtime.models.model_file import load_model


def inspect(
    first: Annotated[Path, typer.Argument(metavar="MIC|SET.h5", help="A mic's recording, or a scene set.")],
    ref: Annotated[Path | None, typer.Argument(metavar="[REF]", help="With a mic: what was played.")] = None,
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
) -> None:
    """Draw a recording and say what is wrong with it, or draw the paper's figure for a scene."""
    require_extra("lab", "h5py", "scipy", "matplotlib")
    from unecho._lab.outputs import check_output
    from unecho._lab.plotting import FIGURE_SUFFIXES

    if states:
        if ref or output:
            raise UnechoError("--states takes a scene set alone, and prints a table")
        _score_states(first, model or "broadband")
        return
    if output is None:
        raise UnechoError("say where the picture goes: -o FILE")
    check_output(output, [first, ref or first], FIGURE_SUFFIXES)
    if ref is None:
        _inspect_scene(first, scene, model or "broadband", output)
    else:
        _inspect_recording(first, ref, model or "default", output)
    tell(f"wrote {output}")


def _inspect_scene(path: Path, index: int, model: str, output: Path) -> None:
    if path.suffix.lower() in AUDIO_SUFFIXES:
        raise UnechoError(f"{path} is audio, so give its reference too: unecho inspect MIC REF -o FILE")
    require_extra("lab", "torch")
    from unecho._lab.inspection.scene_figure import draw_scene
    from unecho._lab.scenes.scene_file import SceneFile

    scenes = SceneFile(path)
    if index >= len(scenes):
        raise UnechoError(f"{path} has scenes 0 to {len(scenes) - 1}, not {index}")
    erle_db = draw_scene(output, scenes[index], model)
    print("The scene has no echo." if erle_db is None else f"ERLE: {erle_db:.1f} dB")


def _score_states(path: Path, model: str) -> None:
    require_extra("lab", "torch")
    from unecho._lab.inspection.states import states_table
    from unecho._lab.outputs import markdown_table
    from unecho._lab.scenes.scene_file import SceneFile

    with progress_bar("Scoring", 1) as advance:
        table = states_table(SceneFile(path), load_model(model), advance)
    print(markdown_table(table), end="")


def _inspect_recording(mic: Path, ref: Path, model: str, output: Path) -> None:
    from unecho._lab.inspection.recording import draw_recording, examine

    examination = examine(mic, ref, model)
    draw_recording(output, examination)
    for finding in examination.findings or ["found nothing wrong with this recording"]:
        print(printable(finding))
