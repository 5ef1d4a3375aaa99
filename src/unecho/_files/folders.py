"""Cleaning every recording of a folder into another."""

import os
import secrets
import shutil
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from unecho._files.cleaning import Report, clean
from unecho._files.pairs import Pair
from unecho._files.reading import open_file
from unecho._parallel import Outcome, map_jobs
from unecho._runtime.models.model_file import BUNDLED_NAMES
from unecho._runtime.recording.offline import Settings


def output_path(pair: Pair, output_folder: Path) -> Path:
    return output_folder / f"{pair.name}_clean{pair.mic.suffix}"


def is_done(pair: Pair, output_folder: Path) -> bool:
    """Outputs appear whole or not at all, so one that exists is finished."""
    return output_path(pair, output_folder).is_file()


def clean_pairs(
    pairs: list[Pair], output_folder: Path, settings: Settings, *, scheduler: str | None, workers: int | None
) -> Generator[Outcome[Pair, Report], None, None]:
    """Clean `pairs` in parallel, and yield how each went as it finishes."""
    # A killed worker cannot tidy up, so unfinished files stay in one folder, which this process removes.
    staging = output_folder / f".unecho-{secrets.token_hex(6)}"
    staging.mkdir(parents=True)
    try:
        # A cluster's workers have their own working directories, so they get absolute paths.
        if os.path.isfile(settings.model) and settings.model not in BUNDLED_NAMES:
            settings = replace(settings, model=os.path.abspath(settings.model))
        work = partial(
            _clean_pair, output_folder=output_folder.absolute(), staging=staging.absolute(), settings=settings
        )
        pairs = [replace(pair, mic=pair.mic.absolute(), ref=pair.ref.absolute()) for pair in pairs]
        with closing(map_jobs(work, pairs, scheduler=scheduler, workers=workers)) as outcomes:
            yield from outcomes
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _clean_pair(pair: Pair, output_folder: Path, staging: Path, settings: Settings) -> Report:
    output = output_path(pair, output_folder)
    staged = staging / f"{secrets.token_hex(6)}{output.suffix}"
    report = clean(open_file(pair.mic), open_file(pair.ref), staged, settings)
    output.parent.mkdir(parents=True, exist_ok=True)
    staged.replace(output)
    return report
