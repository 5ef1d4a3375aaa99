"""A run's checkpoint: Lightning's, with a header that says which run it belongs to.

Version 1 holds a suppressor of model formats 1 to 4. Version 2 holds today's, and also says which kind: a run that
began under version 1 keeps its own, though the defaults of its configuration have changed since.
"""

from dataclasses import asdict, replace
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import torch

from unecho._errors import UnechoError
from unecho._lab.training.config import RunConfig
from unecho._runtime.models.config import SuppressorConfig, VoiceConfig
from unecho._runtime.models.migration import current_table, migrated_config
from unecho._runtime.models.model_file import migrated
from unecho._runtime.models.settings import parse_settings, still_agrees

CHECKPOINT_VERSION = 2
_TWIN = "twin."


def checkpoint_path(output: Path) -> Path:
    return output.with_suffix(".checkpoint")


def header_of(configured: RunConfig, trained: RunConfig) -> dict[str, Any]:
    kind = trained.suppressor and asdict(trained.suppressor)
    return {"format_version": CHECKPOINT_VERSION, "tables": configured.fixed_settings(), "suppressor": kind}


def resumed_run(path: Path, run: RunConfig) -> RunConfig:
    """`run` with the checkpoint's kind of suppressor. A checkpoint of another run is refused."""
    try:
        header = torch.load(path, map_location="cpu", weights_only=True)["unecho"]
        version, tables = header["format_version"], header["tables"]
    except (UnpicklingError, RuntimeError, EOFError, KeyError, TypeError, IndexError, OSError):
        raise UnechoError(f"the checkpoint {str(path)!r} is damaged; delete it to start again") from None
    if version not in range(1, CHECKPOINT_VERSION + 1):
        raise UnechoError(f"the checkpoint {str(path)!r} has format version {version}; upgrade unecho to read it")
    kind = header.get("suppressor")
    if earlier := _earlier_suppressor(header):
        kind = migrated_config({"suppressor": earlier})["suppressor"]
        tables = tables | {"suppressor": _as_read_today(earlier, run)}
    for key, value in run.fixed_settings().items():
        if not still_agrees(tables.get(key), value):
            raise UnechoError(f"the checkpoint {str(path)!r} was trained with another {key}; choose another output")
    return replace(run, suppressor=parse_settings(SuppressorConfig, kind)) if kind else run


def migrate(checkpoint: dict[str, Any], parameter_groups: list[list[str]]) -> bool:
    """Recast an earlier suppressor's checkpoint in place, and say if it was one. The groups name today's parameters."""
    if not (earlier := _earlier_suppressor(checkpoint["unecho"])):
        return False
    before = {name.removeprefix(_TWIN): value.numpy() for name, value in checkpoint["state_dict"].items()}
    _, after = migrated({"filter": {"control": "kalman"}, "suppressor": earlier}, before)  # Any filter will do.
    checkpoint["state_dict"] = {_TWIN + name: torch.tensor(value) for name, value in after.items()}

    (optimiser,) = checkpoint["optimizer_states"]
    names, groups = [name for group in parameter_groups for name in group], optimiser["param_groups"]
    optimiser["state"] = {
        n: x for n, x in optimiser["state"].items() if before[names[n]].shape == after[names[n]].shape
    }
    if len(groups) < len(parameter_groups):  # It had no voice network.
        groups.append(groups[0] | {"params": [names.index(name) for name in parameter_groups[-1]]})
    # What the schedule and early stopping remember are losses, which are measured differently now.
    checkpoint["lr_schedulers"], checkpoint["callbacks"] = [], {}
    return True


def _earlier_suppressor(header: dict[str, Any]) -> dict[str, Any] | None:
    table = header["tables"].get("suppressor")
    return table if table and "every_frames" in table else None


def _as_read_today(earlier: dict[str, Any], run: RunConfig) -> dict[str, Any]:
    """What the configuration that gave the `earlier` table gives now. It may have left out `evidence` and `voice`."""
    table = {"voice": asdict(VoiceConfig()), "latency_ms": None} | current_table(earlier)
    if run.suppressor and run.suppressor.evidence == SuppressorConfig.evidence:
        table.pop("evidence", None)
    return table
