"""`unecho study`: the paper's tables."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from unecho._atomic import atomic_path
from unecho._cli.console import describe_error, tell
from unecho._cli.options import JobsOption, MinutesOption, SchedulerOption
from unecho._errors import UnechoError, require_extra
from unecho._parallel import map_jobs


def study(
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The data, sizes and recipe of every row.")],
    test_set: Annotated[Path, typer.Argument(metavar="TEST.h5", help="The scenes to evaluate on.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="For models, results and tables.")],
    table: Annotated[
        list[int] | None, typer.Option(metavar="1..5", min=1, max=5, help="Only this table. May repeat.")
    ] = None,
    minutes: MinutesOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Train and evaluate the rows of the paper's tables I to V. Run it again to go on after an interruption."""
    require_extra("lab", "torch", "lightning", "pytorch_optimizer", "h5py", "scipy", "pesq")
    from unecho._lab.outputs import markdown_table
    from unecho._lab.scenes.scene_file import SceneFile
    from unecho._lab.study.report import findings_table, study_table
    from unecho._lab.study.rows import RowJob, with_absolute_paths
    from unecho._lab.study.tables import TABLES, TITLES
    from unecho._lab.training.config import load_run_config

    base = with_absolute_paths(load_run_config(config).with_minutes(minutes))
    if base.filter.control != "network-nlms" or base.suppressor or base.training.start_from:
        raise UnechoError("a study trains the paper's control from scratch: no other control, suppressor or start_from")
    for path in (*base.data.train, *base.data.validation, str(test_set)):
        SceneFile(Path(path))
    numbers = sorted(set(table or TABLES))
    rows = {row.name: row for number in numbers for row in TABLES[number]}
    row_jobs = [RowJob(row, base, test_set.resolve(), output.resolve()) for row in rows.values()]
    results = {job.row.name: result for job in row_jobs if (result := job.finished())}
    waiting = [job for job in row_jobs if job.row.name not in results]
    to_train = sum(job.run is not None for job in waiting)
    tell(f"{len(results)} of {len(rows)} rows are done; {to_train} networks are left to train")

    output.mkdir(parents=True, exist_ok=True)
    with closing(map_jobs(RowJob.complete, waiting, scheduler=scheduler, workers=jobs)) as outcomes:
        for outcome in outcomes:
            if outcome.result:
                results[outcome.job.row.name] = outcome.result
            tell(f"{outcome.job.row.name}: {describe_error(outcome.error) if outcome.error else 'done'}")
    if len(results) < len(rows):
        raise UnechoError(f"{len(rows) - len(results)} rows failed; the same command tries them again")
    pages = {f"table-{n}.md": (f"Table {n}: {TITLES[n]}", study_table(n, results)) for n in numbers}
    pages["findings.md"] = "The paper's findings", findings_table(results)
    for name, (title, cells) in pages.items():
        text = f"## {title}\n\n{markdown_table(cells)}"
        with atomic_path(output / name) as scratch:
            scratch.write_text(text, encoding="utf-8")
        print(text)
