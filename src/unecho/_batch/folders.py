"""Cleaning every recording of a folder into another."""

import os
import secrets
import shutil
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from pathlib import Path

from unecho._atomic import publish
from unecho._batch.origins import Origin, Origins
from unecho._batch.pairs import STAND_INS, Contents
from unecho._errors import UnechoError, UnsuitableInput, naming_the_folder
from unecho._files.cleaning import Cleaned, clean
from unecho._files.inputs import Inputs, Selection, select_inputs
from unecho._files.reading import open_file
from unecho._parallel import Outcome, map_jobs
from unecho._runtime.models.model_file import BUNDLED_NAMES
from unecho._runtime.settings import Settings


@dataclass(frozen=True)
class Job:
    """Without `ref`, the channels or tracks of `mic` hold both."""

    name: str
    mic: Path
    ref: Path | None
    output: Path
    note: str = ""

    @property
    def files(self) -> list[Path]:
        return [self.mic, self.ref] if self.ref else [self.mic]


@dataclass(frozen=True)
class Survey:
    """What a folder holds. The files that are not cleaned have a reason."""

    due: list[Job] = field(default_factory=list)
    done: list[Job] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    failed: dict[Path, str] = field(default_factory=dict)


def output_stem(name: str) -> str:
    return f"{name}_clean" if name and not name.endswith("/") else f"{name}clean"


def survey_folder(folder: Path, contents: Contents, output_folder: Path) -> Survey:
    survey, origins, taken = Survey(skipped=dict(contents.unsearched)), Origins(output_folder), set()
    lone = "no _ref or _lpb file beside it; if its reference has another name, give --ref-name"
    survey.failed.update(dict.fromkeys(contents.lone_mics, lone))
    survey.skipped.update(dict.fromkeys(contents.lone_refs, "a reference that no mic needs"))
    recordings: list[tuple[str, Path, Path | None]] = [(pair.name, pair.mic, pair.ref) for pair in contents.pairs]
    for path in contents.others:
        if path.stem != "clean" and not path.stem.endswith("_clean"):
            recordings.append((path.relative_to(folder).with_suffix("").as_posix(), path, None))
        elif not path.resolve().is_relative_to(output_folder.resolve()):
            survey.skipped[path] = "named as an output"
    for name, mic, ref in recordings:
        suffix = STAND_INS.get(mic.suffix.lower(), mic.suffix)
        job = first = Job(name.rstrip("/") or ".", mic, ref, output_folder / f"{output_stem(name)}{suffix}")
        try:
            for number in count(2):
                if job.output not in taken and (state := origins.judge(job.output, job.files)) != "another's":
                    break
                output = output_folder / f"{output_stem(name).removesuffix('clean')}{number}_clean{suffix}"
                job = replace(job, output=output, note=f"its output is {output}, as {first.output} is another's")
        except OSError as error:
            survey.failed[mic] = f"{error.filename}: {error.strerror}"
        else:
            taken.add(job.output)
            (survey.done if state == "done" else survey.due).append(job)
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
        origins = Origins(output_folder)
        originals = {Job("", j.mic.absolute(), j.ref and j.ref.absolute(), j.output.absolute()): j for j in jobs}
        with closing(map_jobs(work, originals, scheduler=scheduler, workers=workers)) as outcomes:
            for outcome in outcomes:
                if outcome.result:
                    origins.add(originals[outcome.job].output, outcome.result[1])
                yield Outcome(originals[outcome.job], outcome.result and outcome.result[0], outcome.error)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _clean_job(job: Job, staging: Path, settings: Settings, selection: Selection) -> tuple[Cleaned, Origin]:
    inputs, staged = _open(job, selection), staging / secrets.token_hex(6) / job.output.name
    origin = Origin.of(job.files)  # first, so that a file that grows meanwhile is due again
    try:
        staged.parent.mkdir(0o700)
        cleaned = clean(inputs, staged, settings)
    except OSError as error:
        if str(error.filename).startswith(str(staging)):
            error.filename = str(staging.parent)
        raise
    job.output.parent.mkdir(parents=True, exist_ok=True)
    publish(staged, job.output)
    return replace(cleaned, notes=inputs.notes + cleaned.notes), origin


def _open(job: Job, selection: Selection) -> Inputs:
    if job.ref is not None:
        return select_inputs(open_file(job.mic), open_file(job.ref), Selection())
    try:
        both = open_file(job.mic)
        if len(both.container.tracks) > 1:
            return select_inputs(both, None, selection)
        if both.channels == 1:
            raise UnechoError("one channel, and no name that pairs it with another file")
        inputs = select_inputs(both, None, Selection(ref_channels=selection.ref_channels))
        return replace(inputs, is_guessed=not selection.ref_channels)
    except UnechoError as error:  # Nothing in its name said that it is a recording.
        raise UnsuitableInput(str(error)) from None
