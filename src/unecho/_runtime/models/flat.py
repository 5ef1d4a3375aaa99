"""A model as the engine takes it: an `UnechoModelConfig` (`src/engine/unecho.h`) and its weights end to end."""

import struct
from dataclasses import replace

from unecho._errors import UnechoError
from unecho._runtime.models.config import ORACLE_CONTROLS, SIGNALS, ModelConfig, NetworkConfig, Signal
from unecho._runtime.models.model_file import Model, suppressor_for, weight_shapes

_CONTROLS = ("ea-nlms", "stall-nlms", "kalman", "network-nlms", "network-kalman")
_TRANSFORMS = ("complex", "magnitude", "log-magnitude")
_ERROR_MASKS = ("learned", "zero", "one")


def config_fields(config: ModelConfig) -> list[int | float]:
    """In the struct's order."""
    own, network, suppressor = config.filter, config.network or NetworkConfig(), config.suppressor
    if own.control in ORACLE_CONTROLS:
        raise UnechoError(f"{own.control!r} needs the true echo, so it only runs in `unecho evaluate`")
    voice = suppressor.voice if suppressor else None
    return [
        *(config.stft.frame_ms, config.stft.hop_ms, _CONTROLS.index(own.control), own.taps),
        *(own.step_size, own.regularisation, own.ref_smoothing, own.error_smoothing, own.transition),
        *(own.initial_variance, own.process_noise_floor, own.double_talk_threshold, own.max_rescale),
        *(network.state_units, network.layers, network.every_frames, network.full_rate_bins),
        *(int(network.structure == "broadband"), int(network.selective)),
        *(_TRANSFORMS.index(network.transform), _ERROR_MASKS.index(network.error_mask)),
        *_signal_list(network.signals),
        *_signal_list(network.mean_signals),
        *((suppressor.bands, suppressor.units, suppressor.layers, suppressor.every_frames) if suppressor else [0] * 4),
        *((voice.bins, voice.units, voice.blocks) if voice else [0] * 3),
    ]


def packed_config(config: ModelConfig) -> bytes:
    return struct.pack("4i9f25i", *config_fields(config))


def packed_weights(model: Model) -> bytes:
    """A suppressor that is yet to be trained has none."""
    return b"".join(model.weights[name].tobytes() for name in weight_shapes(model.config) if name in model.weights)


def with_suppressor(model: Model) -> Model:
    source = suppressor_for(model)
    config = replace(model.config, suppressor=source.config.suppressor)
    return replace(model, config=config, weights={**source.weights, **model.weights})


def _signal_list(signals: tuple[Signal, ...]) -> list[int]:
    return [len(signals), *map(SIGNALS.index, signals), *[0] * (len(SIGNALS) - len(signals))]
