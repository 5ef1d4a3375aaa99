"""`unecho batch`: every recording of a folder."""

from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Annotated, cast

import typer

from unecho._batch.folders import Job, clean_jobs, survey_folder
from unecho._batch.pairs import sort_folder
from unecho._batch.report import Row, check_report_path, write_report
from unecho._cli import options
from unecho._cli.console import describe_error, progress_bar, tell
from unecho._errors import UnechoError, UnsuitableInput
from unecho._files.cleaning import Cleaned
from unecho._files.inputs import Selection
from unecho._parallel import Outcome
from unecho._runtime.limits import Background
from unecho._runtime.settings import Settings

_NAMING = (
    "name them NAME_mic.wav and NAME_ref.wav (any audio format), give your own words with --mic-name and --ref-name,"
    " or give stereo files or videos"
)


def batch(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER", help="Holds NAME_mic.* beside NAME_ref.*, stereo calls or videos, at any depth."
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="The folder for each NAME_clean.*.")],
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write a row for each recording: what was found and removed."),
    ] = None,
    mic_name: Annotated[
        str | None, typer.Option(metavar="WORDS", help="What marks the mic in a file's name, as in host.")
    ] = None,
    ref_name: Annotated[
        str | None, typer.Option(metavar="WORDS", help="What marks the reference in a file's name, as in guest.")
    ] = None,
    model: options.ModelOption = "default",
    linear: options.LinearOption = False,
    strength: options.StrengthOption = 0.5,
    background: options.BackgroundOption = "auto",
    assume_echo: options.AssumeEchoOption = False,
    combine_mics: options.CombineMicsOption = False,
    mic_track: options.MicTrackOption = None,
    ref_track: options.RefTrackOption = None,
    ref_channel: options.RefChannelOption = None,
    jobs: options.JobsOption = None,
    scheduler: options.SchedulerOption = None,
) -> None:
    """Clean every recording in FOLDER, in parallel.

    Recordings that are done are left alone. Files that are skipped or fail are listed at the end.
    """
    settings = Settings(model, not linear, strength, cast(Background, background), assume_echo, combine_mics)
    settings.check()
    survey = survey_folder(folder, sort_folder(folder, mic_name, ref_name), output)
    if not (survey.due or survey.done or survey.failed or survey.skipped):
        raise UnechoError(f"{folder} has no recordings: {_NAMING}")
    if output.exists() and not output.is_dir():
        raise UnechoError(f"the output {output} is not a folder")
    if report is not None:
        check_report_path(report, output)
    rows = [Row.of_job(job, "already done") for job in survey.done]
    for status, files in (("skipped", survey.skipped), ("failed", survey.failed)):
        rows += [
            Row(path.relative_to(folder).as_posix(), status, str(path), message=why) for path, why in files.items()
        ]

    selection = Selection(mic_track, ref_track, tuple(ref_channel or ()))
    try:
        with (
            progress_bar("Cleaning", len(survey.due)) as advance,
            closing(clean_jobs(survey.due, output, settings, selection, scheduler=scheduler, workers=jobs)) as outcomes,
        ):
            for outcome in outcomes:
                rows.append(_tell_outcome(outcome))
                advance(1)
    finally:  # Also after Ctrl-C, since the next run will not clean these again.
        if report is not None and report.parent.is_dir():
            write_report(report, rows)

    for status in ("skipped", "failed"):
        for line in sorted(f"{status}: {row.mic}: {row.message}" for row in rows if row.status == status):
            tell(line)
    counts = Counter(row.status for row in rows)
    if counts["skipped"] == len(rows):
        raise UnechoError(f"{folder} has no recordings: {_NAMING}")
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    tell(f"{counts['cleaned']} cleaned, {counts['already done']} already done, {counts['failed']} failed{skipped}")
    if counts["failed"]:
        raise typer.Exit(1)


def _tell_outcome(outcome: Outcome[Job, Cleaned]) -> Row:
    job = outcome.job
    if outcome.error is not None:
        is_skipped = isinstance(outcome.error, UnsuitableInput) and job.ref is None
        return Row.of_job(job, "skipped" if is_skipped else "failed", describe_error(outcome.error))
    assert outcome.result is not None
    for note in filter(None, (job.note, *outcome.result.notes)):
        tell(f"{job.mic}: {note}")
    for warning in outcome.result.report.warnings:
        tell(f"warning: {warning}")
    return Row.of_cleaned(job, outcome.result)
