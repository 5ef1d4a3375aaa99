"""A user's control on disk: its weights, a format version and the filter's settings, in one safetensors file."""

import json
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor, nn

from unecho._atomic import atomic_path
from unecho._errors import UnechoError
from unecho._lab.outputs import check_output
from unecho._runtime.models.model_file import CONTROL_HEADER_KEY

FORMAT_VERSION = 1
_SETTINGS = ("taps", "frame_ms", "hop_ms", "max_rescale")


def filter_settings(control: nn.Module) -> dict[str, Any]:
    return {key: getattr(control, key) for key in _SETTINGS}


def save_weights(control: nn.Module, path: Path) -> None:
    check_output(path, [], (".safetensors",))
    header = {"format_version": FORMAT_VERSION, "class": type(control).__name__, "settings": filter_settings(control)}
    # Copies, because safetensors refuses weights that share their memory.
    weights = {name: value.cpu().contiguous().clone() for name, value in _real_weights(control).items()}
    with atomic_path(path) as scratch:
        scratch.write_bytes(safetensors.torch.save(weights, {CONTROL_HEADER_KEY: json.dumps(header)}))


def load_weights(control: nn.Module, path: Path) -> None:
    """The control is changed only if the whole file fits it."""
    own = _real_weights(control)
    try:
        settings, weights = _read(path)
        for key, value in filter_settings(control).items():
            if settings.get(key) != value:
                raise UnechoError(f"it was saved with {key} = {settings.get(key)!r}, not {value!r}")
        for name in sorted(own.keys() | weights.keys()):
            theirs, ours = (tuple(each[name].shape) if name in each else "missing" for each in (weights, own))
            if theirs != ours:
                raise UnechoError(f"the weight {name!r} is {theirs} in the file and {ours} in the control")
            if weights[name].isnan().any():
                raise UnechoError(f"its weight {name!r} holds NaN")
    except UnechoError as error:
        raise UnechoError(f"cannot load {str(path)!r} into {type(control).__name__}: {error}") from None
    for name, value in own.items():
        value.copy_(weights[name])


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    if not path.is_file():
        raise UnechoError("there is no such file")
    try:
        with safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})[CONTROL_HEADER_KEY])
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
        if (version := header["format_version"]) == FORMAT_VERSION:
            return dict(header["settings"]), weights
    except (SafetensorError, OSError, ValueError, KeyError, TypeError):
        raise UnechoError("it is damaged, or was not written by Control.save") from None
    raise UnechoError(f"its format version is {version!r}; upgrade unecho to read it")


def _real_weights(control: nn.Module) -> dict[str, Tensor]:
    """Views of the control's own memory. A complex weight is a pair of real ones."""
    return {name: torch.view_as_real(x) if x.is_complex() else x for name, x in control.state_dict().items()}
