"""From a model to the flat settings and weights that the kernels read (`src/kernels/settings.h`)."""

from dataclasses import asdict
from typing import Any

import numpy as np

from unecho._errors import UnechoError
from unecho._runtime.delay import COVERED_LAGS, DelaySearch
from unecho._runtime.models.bands import band_positions
from unecho._runtime.models.config import ORACLE_CONTROLS, SIGNALS, NetworkConfig, NetworkShape, SuppressorConfig
from unecho._runtime.models.model_file import Model, network_weight_shapes, suppressor_for

_CONTROLS = ("ea-nlms", "stall-nlms", "kalman", "network-nlms", "network-kalman")
_TRANSFORMS = ("complex", "magnitude", "log-magnitude")
_ERROR_MASKS = ("learned", "zero", "one")
_MAX_COVARIANCE_TAPS = 128
_STRENGTH_RANGE_LOGITS = 6.0
_STRENGTH_AS_TRAINED = 0.4  # Training favours the voice; on validation scenes PESQ peaks a little harder, at 0.5.


def kernel_settings(
    model: Model, search: DelaySearch, ref_channels: int, suppress: bool, strength: float
) -> dict[str, float | bytes]:
    framing, config = search.framing, model.config
    if config.filter.control in ORACLE_CONTROLS:
        raise UnechoError(f"{config.filter.control!r} needs the true echo, so it only runs in `unecho evaluate`")
    if config.filter.control == "network-kalman" and config.filter.taps * ref_channels > _MAX_COVARIANCE_TAPS:
        raise UnechoError(f"this model's taps times the reference's channels is over {_MAX_COVARIANCE_TAPS}")
    network = config.network or NetworkConfig()
    shape = config.control_shape or NetworkShape(0, 0, 0, 0)
    settings: dict[str, Any] = {
        **asdict(config.filter),
        **asdict(shape),
        **_suppressor_settings(suppressor_for(model) if suppress else None, search),
        "hop": framing.hop_samples,
        "frame": framing.frame_samples,
        "hop_s": framing.hop_s,
        "bin_hz": framing.bin_hz,
        "analysis_window": framing.analysis_window,
        "synthesis_window": framing.synthesis_window,
        "ref_channels": ref_channels,
        "model_bins": config.stft.model_bins,
        "history_samples": (search.lags + search.replay_frames + config.filter.taps + 2) * framing.hop_samples
        + framing.frame_samples,
        "lags": search.lags,
        "covered_lags": COVERED_LAGS,
        "coherence_first_bin": search.bins.start,
        "coherence_bins": len(search.bins),
        "control": _CONTROLS.index(config.filter.control),
        "every_frames": network.every_frames,
        "full_rate_bins": network.full_rate_bins,
        "broadband": network.structure == "broadband",
        "transform": _TRANSFORMS.index(network.transform),
        "error_mask": _ERROR_MASKS.index(network.error_mask),
        "signals": [SIGNALS.index(name) for name in network.signals],
        "mean_signals": [SIGNALS.index(name) for name in network.mean_signals],
        "control_weights": _flat_weights(model, "control", shape) if config.network else [],
        "tap_prior": model.weights.get("tap_prior", []),
        "gain_bias": (_STRENGTH_AS_TRAINED - float(strength)) * _STRENGTH_RANGE_LOGITS,
    }
    return {k: v if isinstance(v, int | float) else np.asarray(v, np.float32).tobytes() for k, v in settings.items()}


def _suppressor_settings(model: Model | None, search: DelaySearch) -> dict[str, Any]:
    config = (model and model.config.suppressor) or SuppressorConfig(bands=0)
    shape = model and model.config.suppressor_shape
    return {
        "bands": config.bands,
        "suppressor_units": config.units,
        "suppressor_layers": config.layers,
        "suppressor_every_frames": config.every_frames,
        "suppressor_weights": _flat_weights(model, "suppressor", shape) if model and shape else [],
        "band_position": band_positions(search.framing, config.bands),
    }


def _flat_weights(model: Model, part: str, shape: NetworkShape) -> np.ndarray:
    """The feature normalisation is folded into the first layer."""
    mean, deviation, first, first_bias, *rest = (model.weights[f"{part}.{n}"] for n in network_weight_shapes(shape))
    first = first / deviation
    layers = [first, first_bias - np.sum(first * mean, axis=1), *rest]
    return np.concatenate([weight.ravel() for weight in layers])
