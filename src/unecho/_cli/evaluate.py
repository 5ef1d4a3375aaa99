"""`unecho evaluate`: cancellers side by side, for quality and for cost."""

from pathlib import Path
from typing import Annotated

import typer

from unecho._cli.console import progress_bar, tell
from unecho._cli.options import JobsOption, SchedulerOption
from unecho._errors import UnechoError, require_extra


def evaluate(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A scene set, or a folder of NAME_mic and NAME_lpb.")],
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="SYSTEM...",
            help="Models by name or file; folders of NAME_clean outputs; msd-nlms, oracle-grad-nlms, oracle-ip-kf;"
            " aec3, speex, untouched.",
        ),
    ],
    linear: Annotated[
        bool | None,
        typer.Option("--linear/--suppress", help="By default linear on a scene set, and suppressed on recordings."),
    ] = None,
    grid: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B", help="Try these values of a [filter] setting. May repeat.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Every clip's figures, as .csv or .json.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the echo removed (ERLE) around the path change.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="SYSTEM", help="Also give each system minus this one, clip by clip.")
    ] = None,
    agent: Annotated[
        bool, typer.Option("--agent", help="Score onsets and self-interruptions, where only the loudspeaker talks.")
    ] = False,
    speech: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="With --agent: mix in these talkers, and score their words.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Chooses the talkers.")] = 0,
    detector: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Silero's ONNX voice detector; by default that of the package silero-vad."),
    ] = None,
    recogniser: Annotated[
        str | None,
        typer.Option(metavar="NAME|FOLDER", help="A Whisper model; by default openai/whisper-base, from Hugging Face."),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Score each SYSTEM. Models and peers run as a causal stream of 10 ms chunks at 16 kHz."""
    require_extra("lab", "h5py", "scipy", "matplotlib", "pesq", "torch")
    from unecho._lab.evaluation.comparison import evaluate, find_systems
    from unecho._lab.evaluation.measures import has_aecmos
    from unecho._lab.evaluation.results import SCORE_SUFFIXES, check_scored
    from unecho._lab.outputs import check_output
    from unecho._lab.plotting import FIGURE_SUFFIXES
    from unecho._lab.scenes.scene_file import SceneFile

    if against:
        check_scored(against, find_systems(names, False, grid or []))
    if output:
        check_output(output, [data, *names], SCORE_SUFFIXES)
    if plot:
        check_output(plot, [data, *names], FIGURE_SUFFIXES)
        if data.is_dir() or not SceneFile(data).has_path_changes:
            raise UnechoError("--plot needs a scene set that records its path changes, as `unecho simulate` writes")

    with progress_bar("Evaluating", 1) as advance:
        results = evaluate(
            data, names, linear=linear, grid=grid or [], agent=agent, speech=speech, seed=seed, detector=detector,
            recogniser=recogniser, jobs=jobs, scheduler=scheduler, on_progress=advance,
        )  # fmt: skip
    print(results)
    if against:
        print(f"\n{results.against(against)}", end="")
    if data.is_dir() and not agent and not has_aecmos():
        tell("for AECMOS as well: in unecho's clone, pip install '.[benchmark]'")
    if output:
        results.save(output)
    if plot:
        results.plot(plot)
