"""Options that several commands share."""

from typing import Annotated

import typer

ModelOption = Annotated[
    str, typer.Option("--model", metavar="NAME|FILE", help="A name that `unecho models` lists, or a model file.")
]
LinearOption = Annotated[bool, typer.Option("--linear", help="Give the linear filter's output, with no suppression.")]
StrengthOption = Annotated[
    float, typer.Option("--strength", metavar="0..1", help="0 keeps the most voice; 1 removes the most echo.")
]
BackgroundOption = Annotated[
    str,
    typer.Option(
        "--background",
        metavar="auto|keep|remove",
        help="The room's noise: auto removes it along with echo, keep holds it steady, remove always removes it.",
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on this machine's cores."),
]
JobsOption = Annotated[
    int | None, typer.Option("--jobs", metavar="N", min=1, help="Local processes; by default one for each core.")
]
MinutesOption = Annotated[
    float | None,
    typer.Option("--minutes", metavar="M", min=1e-4, help="The budget of a training run, in place of its own."),
]
