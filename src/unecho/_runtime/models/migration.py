"""Suppressors of model formats 1 to 4, recast as today's. Whatever one of them lacked is added with no say.

The C library's build imports this, so it needs only the standard library.
"""

import math
from array import array
from collections.abc import Mapping
from typing import Any

from unecho._errors import UnechoError
from unecho._runtime.models.config import (
    ALIGNED_BAND_FEATURES,
    GAIN_TERMS,
    VOICE_CONTEXTS,
    ModelConfig,
    SuppressorConfig,
)
from unecho._runtime.models.flat import weight_shapes

FORMAT_VERSION = 5
CLOSED_LOGIT = -20.0
_SMALLEST_VOICE = {"bins": 32, "units": 16, "blocks": 1}
# Formats 2 and 3 applied their cleaning by degrees, over logits from -2.2 to 2.2; now that is from -1 to -0.2.
_GRADUAL_SCALE, _GRADUAL_CENTRE = 0.2, -0.6
# Format 1 was trained for a strength of 0.4. Before the aligner had heard an echo, it cleaned only when it was sure.
_FIRST_FORMAT_GAIN_LOGITS, _FIRST_FORMAT_SURE_LOGITS = -0.6, -2.5
_ECHO_DETECTED_CUE, _SATURATING = 2, 40.0
_GATES, _UPDATE_GATE, _CANDIDATE = 3, 1, 2

Tensors = dict[str, "array[float]"]


def current_table(suppressor: Any) -> Any:
    """A [suppressor] table without the keys that no longer mean anything."""
    if not isinstance(suppressor, dict):
        return suppressor
    table = {key: value for key, value in suppressor.items() if key != "every_frames" and value is not None}
    if isinstance(table.get("voice"), dict):
        table["voice"] = {key: value for key, value in table["voice"].items() if key != "floor"}
    return table


def migrated_config(stored: Any) -> Any:
    """In a model file, a missing key meant the earliest kind, not today's default."""
    if not isinstance(stored, dict) or not isinstance(stored.get("suppressor"), dict):
        return stored
    table = {"evidence": "estimate"} | current_table(stored["suppressor"])
    if "voice" not in table and isinstance(units := table.get("units", SuppressorConfig.units), int):
        table |= {"voice": _SMALLEST_VOICE, "units": units + 1}
    return stored | {"suppressor": table}


def migrated_tensors(stored: dict[str, Any], config: ModelConfig, given: Mapping[str, bytes]) -> dict[str, bytes]:
    """The suppressor's float32 tensors that change. `stored` is the configuration as the file has it."""
    if not config.suppressor:
        return {}
    had, bands, shapes = stored["suppressor"], config.suppressor.bands, weight_shapes(config)
    units, engagement = config.suppressor.units - (not had.get("voice")), GAIN_TERMS * bands
    inputs = len(given.get("suppressor.feature_mean", b"")) // 4
    outputs = engagement + 1 + (VOICE_CONTEXTS * bands if had.get("voice") else 0)  # A floor's classifiers followed.
    own = {}
    for full_name, shape in shapes.items():
        if (name := full_name.removeprefix("suppressor.")) == full_name:
            continue
        if full_name not in given:
            raise UnechoError(f"its weight {full_name!r} is missing")
        gates = _GATES if name.startswith("gru") else 1
        rows = inputs if name.startswith("feature") else outputs if name.startswith("output") else units
        columns = 1 if len(shape) == 1 else inputs if name.startswith("input") else units
        values = array("f", given[full_name])[: rows * columns if name.startswith("output") else None]
        if len(values) != gates * rows * columns or rows > shape[0] or columns > math.prod(shape[1:]):
            raise UnechoError("its suppressor's weights do not have the sizes of its configuration")
        own[name] = _placed(values, gates, columns, shape, float(name.endswith("deviation")))
    own["output.bias"][-bands:] = array("f", [CLOSED_LOGIT]) * bands
    added = {}
    if not had.get("voice"):
        _recast_first_format(own, config.suppressor)
        for name in (name for name in shapes if name.startswith("voice.")):
            added[name] = bytes(array("f", [float(name.endswith("deviation"))]) * math.prod(shapes[name]))
    elif had.get("evidence") != "room" or had["voice"].get("floor"):
        for at in range(engagement * units, (engagement + 1) * units):
            own["output.weight"][at] *= _GRADUAL_SCALE
        own["output.bias"][engagement] = _GRADUAL_SCALE * own["output.bias"][engagement] + _GRADUAL_CENTRE
    return added | {f"suppressor.{name}": bytes(values) for name, values in own.items()}


def _placed(values: "array[float]", gates: int, columns: int, shape: tuple[int, ...], fill: float) -> "array[float]":
    """In the first rows of each gate, and the first columns, of a larger tensor."""
    placed, width, rows = array("f", [fill]) * math.prod(shape), math.prod(shape[1:]), len(values) // columns // gates
    for row in range(gates * rows):
        at = (row // rows * (shape[0] // gates) + row % rows) * width
        placed[at : at + columns] = values[row * columns : (row + 1) * columns]
    return placed


def _recast_first_format(own: Tensors, config: SuppressorConfig) -> None:
    """A rule applied its cleaning whenever the aligner heard an echo. The added last unit now carries that cue."""
    units, cue = config.units, ALIGNED_BAND_FEATURES * config.bands + _ECHO_DETECTED_CUE
    own["input.weight"][cue - len(own["feature_mean"])] = own["feature_deviation"][cue]
    own["input.bias"][-1] = own["feature_mean"][cue]
    for layer in range(config.layers):
        own[f"gru.bias_ih_l{layer}"][(_UPDATE_GATE + 1) * units - 1] = CLOSED_LOGIT
        own[f"gru.weight_ih_l{layer}"][(_CANDIDATE + 1) * units * units - 1] = 3
    engagement = GAIN_TERMS * config.bands
    own["output.weight"][(engagement + 1) * units - 1] = _SATURATING
    own["output.bias"][engagement] += _FIRST_FORMAT_SURE_LOGITS
    for band in range(config.bands):
        own["output.bias"][band] += _FIRST_FORMAT_GAIN_LOGITS
