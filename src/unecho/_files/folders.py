"""Cleaning every recording of a folder into another."""

import os
import secrets
import shutil
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from unecho._errors import UnechoError, UnsuitableInput, naming_the_folder
from unecho._files.cleaning import clean
from unecho._files.formats import writable_suffix
from unecho._files.inputs import Inputs, Selection, select_inputs
from unecho._files.pairs import sort_folder
from unecho._files.reading import open_file
from unecho._parallel import Outcome, map_jobs
from unecho._runtime.models.model_file import BUNDLED_NAMES
from unecho._runtime.recording.offline import Settings
from unecho._runtime.report.summary import Report


@dataclass(frozen=True)
class Job:
    """Without `ref`, the channels or tracks of `mic` hold both."""

    name: str
    mic: Path
    ref: Path | None
    output: Path

    @property
    def is_done(self) -> bool:
        """Outputs appear whole or not at all, so one that exists is finished."""
        return self.output.is_file()


@dataclass(frozen=True)
class Survey:
    """What a folder holds. The files that are not cleaned have a reason."""

    jobs: list[Job] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    failed: dict[Path, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Cleaned:
    notes: tuple[str, ...]
    report: Report


def survey_folder(folder: Path, output_folder: Path) -> Survey:
    contents, survey = sort_folder(folder), Survey()
    survey.failed.update(dict.fromkeys(contents.lone_mics, "no _ref or _lpb file beside it"))
    survey.skipped.update(dict.fromkeys(contents.lone_refs, "a reference that no mic needs"))
    recordings: list[tuple[str, Path, Path | None]] = [(pair.name, pair.mic, pair.ref) for pair in contents.pairs]
    for path in contents.others:
        if path.stem != "clean" and not path.stem.endswith("_clean"):
            recordings.append((path.relative_to(folder).with_suffix("").as_posix(), path, None))
        elif not path.resolve().is_relative_to(output_folder.resolve()):
            survey.skipped[path] = "named as an output"
    owners: dict[Path, Path] = {}
    for name, mic, ref in recordings:
        stem = f"{name}_clean" if name and not name.endswith("/") else f"{name}clean"
        output = output_folder / f"{stem}{writable_suffix(mic.suffix)}"
        if (owner := owners.setdefault(output, mic)) == mic:
            survey.jobs.append(Job(name.rstrip("/") or ".", mic, ref, output))
        else:
            survey.skipped[mic] = f"its output would replace that of {owner}"
    return survey


def clean_jobs(
    jobs: list[Job],
    output_folder: Path,
    settings: Settings,
    selection: Selection,
    *,
    scheduler: str | None,
    workers: int | None,
) -> Generator[Outcome[Job, Cleaned], None, None]:
    """Clean in parallel, and yield how each went as it finishes. `selection` is for the files that hold both."""
    # A killed worker cannot tidy up, so unfinished files stay in one folder, which this process removes.
    staging = output_folder.absolute() / f".unecho-{secrets.token_hex(6)}"
    with naming_the_folder(next(each for each in staging.parents if each.exists()), "the outputs"):
        staging.mkdir(parents=True)
    try:
        # A cluster's workers have their own working directories, so they get absolute paths.
        if os.path.isfile(settings.model) and settings.model not in BUNDLED_NAMES:
            settings = replace(settings, model=os.path.abspath(settings.model))
        work = partial(_clean_job, staging=staging, settings=settings, selection=selection)
        originals = {
            Job(job.name, job.mic.absolute(), job.ref and job.ref.absolute(), job.output.absolute()): job
            for job in jobs
        }
        with closing(map_jobs(work, originals, scheduler=scheduler, workers=workers)) as outcomes:
            yield from (replace(outcome, job=originals[outcome.job]) for outcome in outcomes)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _clean_job(job: Job, staging: Path, settings: Settings, selection: Selection) -> Cleaned:
    inputs, staged = _open(job, selection), staging / secrets.token_hex(6) / job.output.name
    try:
        staged.parent.mkdir()
        report = clean(inputs, staged, settings)
    except OSError as error:
        if str(error.filename).startswith(str(staging)):
            error.filename = str(staging.parent)
        raise
    job.output.parent.mkdir(parents=True, exist_ok=True)
    staged.replace(job.output)
    return Cleaned(inputs.notes, report)


def _open(job: Job, selection: Selection) -> Inputs:
    if job.ref is not None:
        return select_inputs(open_file(job.mic), open_file(job.ref), Selection())
    try:
        both = open_file(job.mic)
        has_tracks = both.container is not None and len(both.container.tracks) > 1
        if both.channels == 1 and not has_tracks:
            raise UnechoError("one channel, and no name that pairs it with another file")
        return select_inputs(both, None, selection if has_tracks else Selection(ref_channels=selection.ref_channels))
    except UnechoError as error:  # Nothing in its name said that it is a recording.
        raise UnsuitableInput(str(error)) from None
