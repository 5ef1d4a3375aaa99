"""Starting a network from another model's weights."""

import numpy as np
import torch
from torch import Tensor

from unecho._errors import UnechoError
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.suppressor import SuppressorTwin
from unecho._runtime.models.config import NETWORK_KALMAN_CONTROLS, ModelConfig
from unecho._runtime.models.migration import CLOSED_LOGIT
from unecho._runtime.models.model_file import Model

_GATES = 3
_OPENING_LOGIT = -2.0
_INPUT_SIDE = ("control.feature_", "control.input.")
_OUTPUT_SIDE = ("control.output.",)


def take_weights(twin: FilterTwin, start: Model, start_name: str) -> int:
    """Copy what fits, and return for how many features, from the first. Other features or outputs still get the GRUs.

    A narrower network becomes the first units, a narrowband one the first features of a hybrid, and a short Kalman
    filter's that of a long one's early taps. What is added has no say in the output until it learns.
    """
    theirs, ours = start.config.control_shape, twin.control.shape
    if theirs is None or theirs.units > ours.units:
        raise UnechoError(f"training.start_from = {start_name!r} has no network with as many units or fewer")
    their_features = _features(start.config)
    keeps_features = their_features == _features(twin.config)[: len(their_features)]
    keeps_outputs = theirs.outputs == ours.outputs or (keeps_features and twin.config.filter.is_long)
    skipped = (() if keeps_features else _INPUT_SIDE) + (() if keeps_outputs else _OUTPUT_SIDE)
    for name, own in twin.state_dict().items():
        if name in start.weights and not name.startswith(skipped):
            weights = torch.tensor(start.weights[name])
            _place(weights[: len(own)] if name == "tap_prior" else weights, own, _GATES if ".gru." in name else 1)
    return theirs.inputs if keeps_features else 0


def take_suppressor(twin: SuppressorTwin, start: Model) -> tuple[int, bool]:
    """Copy each network that has the same bands or bins and is no wider. Units and blocks may be added.

    Returns how many of the band network's inputs are known, and whether the voice network's are.
    """
    own, config, shape = twin.state_dict(), start.config.suppressor, start.config.suppressor_shape
    ours = twin.suppressor.shape
    if not config or not shape or config.bands != twin.bands or shape.units > ours.units:
        return 0, False
    has_voice = config.voice.bins == twin.voice.bins and config.voice.units <= twin.voice.units
    has_voice = has_voice and bool(start.weights["voice.input.weight"].any())
    for name in own.keys() & start.weights.keys():
        if has_voice or not name.startswith("voice."):
            gates = _GATES if ".gru." in name else 2 if ".memory." in name else 1
            weights = torch.tensor(start.weights[name])
            _place(weights, own[name], gates, 3 if name.endswith("nearby.weight") else 1)
    # What a migration added is closed or unscaled, and has yet to be learned.
    opening = own["suppressor.output.bias"][-twin.bands :]
    opening[opening == CLOSED_LOGIT] = _OPENING_LOGIT
    return len(np.trim_zeros(np.abs(start.weights["suppressor.input.weight"]).sum(axis=0), "b")), has_voice


def _features(config: ModelConfig) -> list[object]:
    """What decides a bin's own features, and then each all-bin mean."""
    network = config.network
    assert network
    if config.filter.control in NETWORK_KALMAN_CONTROLS:
        return ["early taps", "late taps"] if config.filter.is_long else ["early taps"]
    joint_bins = config.stft.model_bins if network.structure == "broadband" else 1
    return [(config.filter.control, joint_bins, network.signals, network.transform), *network.mean_signals]


def _place(weights: Tensor, own: Tensor, gates: int, sides: int = 1) -> None:
    """Into the first rows of each gate, which then ignore any further columns of each side."""
    source, target = (x.view(gates, len(x) // gates, sides, -1) for x in (weights, own))
    _, rows, _, columns = source.shape
    target[:, :rows] = 0
    target[:, :rows, :, :columns] = source
