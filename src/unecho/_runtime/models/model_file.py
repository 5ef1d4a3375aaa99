"""Model files: one safetensors file with the weights, a format version, the configuration and the training record."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, safe_open

from unecho._atomic import atomic_path
from unecho._errors import UnechoError
from unecho._runtime.limits import MAX_MODEL_BYTES
from unecho._runtime.models.config import FilterConfig, ModelConfig
from unecho._runtime.models.flat import weight_shapes
from unecho._runtime.models.migration import FORMAT_VERSION, migrated_config, migrated_tensors
from unecho._runtime.models.settings import parse_settings

CONTROL_HEADER_KEY = "unecho_control"  # Marks the weights of a user's control, which only the lab can run.
_BUNDLED_FOLDER = Path(__file__).parents[2] / "_models"


@dataclass(frozen=True, eq=False)
class Model:
    config: ModelConfig
    weights: Mapping[str, np.ndarray] = field(default_factory=dict)
    description: str = ""
    training: dict[str, Any] = field(default_factory=dict)

    @property
    def parameter_count(self) -> int:
        """Trained values, without the feature statistics."""
        return self._count("")

    @property
    def suppressor_parameter_count(self) -> int:
        return self._count("suppressor.") + self._count("voice.")

    def _count(self, prefix: str) -> int:
        return sum(w.size for name, w in self.weights.items() if name.startswith(prefix) and ".feature_" not in name)


# The paper's settings. `max_rescale`, and all of stall-nlms, come from a grid search on validation scenes.
_UNTRAINED = {
    "kalman": Model(
        ModelConfig(filter=FilterConfig("kalman", max_rescale=1.03)), description="The paper's Kalman filter baseline"
    ),
    "ea-nlms": Model(ModelConfig(filter=FilterConfig("ea-nlms", max_rescale=1.0)), description="Error-aware NLMS"),
    "stall-nlms": Model(
        ModelConfig(filter=FilterConfig("stall-nlms", regularisation=100.0, max_rescale=1.0)),
        description="NLMS that stalls while a coherence detector hears double talk",
    ),
}
BUNDLED_NAMES = ("default", "large", "hybrid", "narrowband", "broadband", *_UNTRAINED)
_in_use: WeakValueDictionary[tuple[object, ...], Model] = WeakValueDictionary()  # Cancellers share a file's weights.


def load_model(name_or_path: str | os.PathLike[str]) -> Model:
    """A bundled model by name, or any model file by path."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise UnechoError(f"model must be a name or a path, not {name_or_path!r}")
    if name_or_path in BUNDLED_NAMES:
        return _load_bundled(name_or_path)
    if not os.path.isfile(name_or_path):
        raise UnechoError(f"unknown model {os.fspath(name_or_path)!r}: not a file, nor {', '.join(BUNDLED_NAMES)}")
    status = os.stat(name_or_path)
    key = (os.path.realpath(name_or_path), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _in_use.get(key) or _in_use.setdefault(key, _read(Path(name_or_path)))


def suppressor_for(model: Model) -> Model:
    """The model itself, or else the default one, whose suppressor was trained behind several filters."""
    return model if model.config.suppressor else load_model("default")


def packed_weights(model: Model) -> bytes:
    """A suppressor that is yet to be trained has none."""
    return b"".join(model.weights[name].tobytes() for name in weight_shapes(model.config) if name in model.weights)


def with_suppressor(model: Model) -> Model:
    source = suppressor_for(model)
    suppressor = source.config.suppressor
    if suppressor and source.config.stft != model.config.stft:  # Its latency is a part of its own frame.
        suppressor = replace(suppressor, latency_ms=None)
    config = replace(model.config, suppressor=suppressor)
    return replace(model, config=config, weights={**source.weights, **model.weights})


def save_model(model: Model, path: Path) -> None:
    _check_weights(model)
    header = {
        "format_version": FORMAT_VERSION,
        "description": model.description,
        "config": asdict(model.config),
        "training": model.training,
    }
    tensors = {name: np.ascontiguousarray(value) for name, value in model.weights.items()}
    with atomic_path(path) as scratch:
        scratch.write_bytes(safetensors.numpy.save(tensors, {"unecho": json.dumps(header)}))


@cache
def _load_bundled(name: str) -> Model:
    return _UNTRAINED.get(name) or _read(_BUNDLED_FOLDER / f"{name}.safetensors")


def _read(path: Path) -> Model:
    try:
        if path.stat().st_size > MAX_MODEL_BYTES:
            raise UnechoError(f"it is over the limit of {MAX_MODEL_BYTES // 2**20} MB")
        with safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            if CONTROL_HEADER_KEY in metadata:
                raise UnechoError(
                    "it holds a saved Control, and controls run in the lab: "
                    "in Python, give YourControl().load(path) to unecho.lab.evaluate"
                )
            header = json.loads(metadata.get("unecho", "null"))
            if not isinstance(header, dict):
                raise UnechoError("it is not an unecho model")
            if header.get("format_version") not in range(1, FORMAT_VERSION + 1):
                raise UnechoError(f"its format version is {header.get('format_version')!r}; upgrade unecho to read it")
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
        if header["format_version"] == FORMAT_VERSION:
            config = parse_settings(ModelConfig, header.get("config"))
        else:
            config, weights = migrated(header.get("config"), weights)
        model = Model(config, weights, str(header.get("description", "")), dict(header.get("training", {})))
        _check_weights(model)
    except (UnechoError, OSError) as error:
        raise UnechoError(f"cannot load model {str(path)!r}: {error}") from None
    except (SafetensorError, ValueError, TypeError) as error:
        raise UnechoError(f"cannot load model {str(path)!r}: it is damaged or not a model file ({error})") from None
    return model


def migrated(stored_config: Any, weights: dict[str, np.ndarray]) -> tuple[ModelConfig, dict[str, np.ndarray]]:
    """From an earlier format version."""
    config = parse_settings(ModelConfig, migrated_config(stored_config))
    tensors = {name: value.astype(np.float32).tobytes() for name, value in weights.items()}
    changed, shapes = migrated_tensors(stored_config, config, tensors), weight_shapes(config)
    return config, weights | {name: np.frombuffer(x, np.float32).reshape(shapes[name]) for name, x in changed.items()}


def _check_weights(model: Model) -> None:
    shapes = weight_shapes(model.config)
    for name in sorted(shapes.keys() ^ model.weights.keys()):
        raise UnechoError(f"its weight {name!r} is {'missing' if name in shapes else 'not in its configuration'}")
    for name, shape in shapes.items():
        value = model.weights[name]
        if value.shape != shape or value.dtype != np.float32:
            raise UnechoError(f"its weight {name!r} is {value.dtype} {value.shape}, not float32 {shape}")
        if not math.isfinite(value.sum(dtype=float)) or (name.endswith("deviation") and value.min() <= 0):
            raise UnechoError(f"its weight {name!r} holds invalid values")
