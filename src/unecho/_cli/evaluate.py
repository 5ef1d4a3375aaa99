"""`unecho evaluate`: cancellers side by side, for quality and for cost."""

from pathlib import Path
from typing import Annotated

import typer

from unecho._cli.console import printable, progress_bar, tell
from unecho._cli.options import JobsOption, SchedulerOption
from unecho._cli.outputs import check_output, markdown_table
from unecho._errors import UnechoError, require_extra


def evaluate(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A scene set, or a folder of NAME_mic and NAME_lpb.")],
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="SYSTEM...",
            help="Models by name or file; msd-nlms, oracle-grad-nlms, oracle-ip-kf; aec3, speex, untouched.",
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
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw ERLE around the path change.")] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Score each SYSTEM as a causal stream of 10 ms chunks at 16 kHz."""
    require_extra("lab", "h5py", "scipy", "matplotlib", "pesq", "torch")
    from unecho._lab.evaluation import report
    from unecho._lab.evaluation.change_plot import plot_erle_around_change
    from unecho._lab.evaluation.clips import SceneClip, find_clips
    from unecho._lab.evaluation.measures import has_aecmos
    from unecho._lab.evaluation.scoring import score_all
    from unecho._lab.evaluation.systems import expand_grid, find_system
    from unecho._lab.plotting import FIGURE_SUFFIXES
    from unecho._lab.scenes.scene_file import SceneFile

    clips = find_clips(data)
    has_truth = isinstance(clips[0], SceneClip)
    suppress = not (has_truth if linear is None else linear)
    systems = [each for name in dict.fromkeys(names) for each in expand_grid(find_system(name, suppress), grid or [])]
    if output:
        check_output(output, [data, *names], (".csv", ".json"))
    if plot:
        check_output(plot, [data, *names], FIGURE_SUFFIXES)
        if not has_truth or not SceneFile(data).has_path_changes:
            raise UnechoError("--plot needs a scene set that records its path changes, as `unecho simulate` writes")

    with progress_bar("Evaluating", len(clips)) as advance:
        scores = score_all(systems, clips, scheduler=scheduler, workers=jobs, on_clip=lambda: advance(1))
    print(markdown_table(report.quality_table(systems, scores)))
    if len(costs := report.cost_table(systems, scores)) > 1:
        print(markdown_table(costs))
    if not has_truth and not has_aecmos():
        tell("for AECMOS as well: pip install 'unecho[benchmark]'")
    if grid and has_truth:
        print(f"Highest ERLE: {printable(report.best_system(scores))}")
    if output:
        report.write_scores(output, scores)
    if plot:
        plot_erle_around_change(plot, scores)
