"""`unecho batch`: every recording of a folder."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, cast

import typer

from unecho._cli.console import describe_error, progress_bar, tell
from unecho._cli.options import BackgroundOption, JobsOption, LinearOption, ModelOption, SchedulerOption, StrengthOption
from unecho._errors import UnechoError
from unecho._files.folders import clean_pairs, is_done
from unecho._files.pairs import find_pairs, find_unpaired_mics
from unecho._runtime.limits import Background
from unecho._runtime.recording.offline import Settings


def batch(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Holds NAME_mic.* beside NAME_ref.* or NAME_lpb.*, at any depth.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="The folder for each NAME_clean.*.")],
    model: ModelOption = "default",
    linear: LinearOption = False,
    strength: StrengthOption = 0.5,
    background: BackgroundOption = "auto",
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Clean every recording in FOLDER, in parallel.

    Recordings that already have an output are skipped. Those that fail are listed at the end.
    """
    settings = Settings(model, not linear, strength, cast(Background, background))
    settings.check()
    pairs = find_pairs(folder)
    failures = [f"{mic}: no _ref or _lpb file beside it" for mic in find_unpaired_mics(folder)]
    if not pairs and not failures:
        raise UnechoError(f"{folder} has no recordings: name them NAME_mic.wav and NAME_ref.wav (any audio format)")
    if output.exists() and not output.is_dir():
        raise UnechoError(f"the output {output} is not a folder")
    waiting = [pair for pair in pairs if not is_done(pair, output)]

    cleaned = 0
    with (
        progress_bar("Cleaning", len(waiting)) as advance,
        closing(clean_pairs(waiting, output, settings, scheduler=scheduler, workers=jobs)) as outcomes,
    ):
        for outcome in outcomes:
            if outcome.error is not None:
                failures.append(f"{outcome.job.name}: {describe_error(outcome.error)}")
            elif outcome.result is not None:
                cleaned += 1
                for warning in outcome.result.warnings:
                    tell(f"warning: {warning}")
            advance(1)

    for failure in sorted(failures):
        tell(f"failed: {failure}")
    tell(f"{cleaned} cleaned, {len(pairs) - len(waiting)} already done, {len(failures)} failed")
    if failures:
        raise typer.Exit(1)
