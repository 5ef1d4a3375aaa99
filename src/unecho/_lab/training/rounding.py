"""Rounding a trained suppressor to weights that the engine holds in 8 bits, so that they fit the processor's cache."""

from dataclasses import replace

import numpy as np

from unecho._runtime.models.model_file import Model

_LARGEST_BYTE = 127


def with_byte_weights(model: Model) -> Model:
    """Each row of the band network's matrices becomes whole multiples of a 127th of its largest weight."""
    weights = dict(model.weights)
    for name, matrix in model.weights.items():
        if name.startswith("suppressor.") and matrix.ndim == 2:
            units = np.abs(matrix).max(axis=1, keepdims=True) / np.float32(_LARGEST_BYTE)
            weights[name] = np.round(matrix / np.where(units > 0, units, 1)) * units
    return replace(model, weights=weights)
