"""`unecho train`: from a configuration to a model file."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from unecho._cli.console import tell
from unecho._cli.lab_log import telling_the_log
from unecho._cli.options import MinutesOption
from unecho._errors import require_extra


def train(
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The model, data and recipe.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.safetensors", help="The model to write.")],
    minutes: MinutesOption = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint beside the output.")] = False,
    processes: Annotated[int, typer.Option(metavar="N", min=1, help="Processes, or GPUs, on each machine.")] = 1,
    machines: Annotated[
        int, typer.Option(metavar="N", min=1, help="Run it on each, with MASTER_ADDR, MASTER_PORT and NODE_RANK set.")
    ] = 1,
) -> None:
    """Train a control or a suppressor. The best model so far is written after each epoch."""
    require_extra("lab", "torch", "lightning", "pytorch_optimizer", "h5py", "scipy")
    from unecho._lab.training.launch import train

    def report(epoch: object) -> None:
        tell(str(epoch))

    budget: dict[str, Any] = {"minutes": minutes} if minutes else {}
    with telling_the_log():
        train(config, output, resume=resume, processes=processes, machines=machines, on_epoch=report, **budget)
    if os.environ.get("LOCAL_RANK", "0") == "0":
        tell(f"wrote {output}")
