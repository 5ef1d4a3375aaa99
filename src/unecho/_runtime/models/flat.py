"""A model as the engine takes it: an `UnechoModelConfig` (`src/engine/unecho.h`) and its weights end to end.

The C library's build imports this, so it needs only the standard library.
"""

import struct

from unecho._errors import UnechoError
from unecho._runtime.models.config import (
    BINS_PER_PLACE,
    NETWORK_KALMAN_CONTROLS,
    ORACLE_CONTROLS,
    SIGNALS,
    VOICE_BIN_INPUTS,
    VOICE_BIN_OUTPUTS,
    ModelConfig,
    NetworkConfig,
    NetworkShape,
    Signal,
    SuppressorConfig,
    VoiceConfig,
)

_CONTROLS = ("ea-nlms", "stall-nlms", "kalman", "network-nlms", "network-kalman", "long-kalman")
_TRANSFORMS = ("complex", "magnitude", "log-magnitude")
_ERROR_MASKS = ("learned", "zero", "one")
_EVIDENCE = ("room", "estimate")


def config_fields(config: ModelConfig) -> list[int | float]:
    """In the struct's order."""
    own, network, suppressor = config.filter, config.network or NetworkConfig(), config.suppressor
    if own.control in ORACLE_CONTROLS:
        raise UnechoError(f"{own.control!r} needs the true echo, so it only runs in `unecho evaluate`")
    return [
        *(config.stft.frame_ms, config.stft.hop_ms, _CONTROLS.index(own.control), own.taps),
        *(own.step_size, own.regularisation, own.ref_smoothing, own.error_smoothing, own.transition),
        *(own.initial_variance, own.process_noise_floor, own.double_talk_threshold, own.max_rescale),
        *(network.state_units, network.layers, network.every_frames, network.full_rate_bins),
        *(int(network.structure == "broadband"), int(network.selective)),
        *(_TRANSFORMS.index(network.transform), _ERROR_MASKS.index(network.error_mask)),
        *_signal_list(network.signals),
        *_signal_list(network.mean_signals),
        *(_suppressor_fields(suppressor) if suppressor else [0] * 9),
    ]


def _suppressor_fields(own: SuppressorConfig) -> list[int]:
    voice = own.voice.bins, own.voice.units, own.voice.blocks, own.voice.passes
    return [own.bands, own.units, own.layers, _EVIDENCE.index(own.evidence), *voice, own.latency_ms or 0]


def packed_config(config: ModelConfig) -> bytes:
    return struct.pack("4i9f27i", *config_fields(config))


def network_weight_shapes(shape: NetworkShape) -> dict[str, tuple[int, ...]]:
    """A network's tensors, in the order that the engine reads them. GRU gates are reset, update, candidate."""
    gates = 3 * shape.units
    shapes = {
        "feature_mean": (shape.inputs,),
        "feature_deviation": (shape.inputs,),
        "input.weight": (shape.units, shape.inputs),
        "input.bias": (shape.units,),
    }
    for layer in range(shape.layers):
        for side in ("ih", "hh"):
            shapes[f"gru.weight_{side}_l{layer}"] = (gates, shape.units)
            shapes[f"gru.bias_{side}_l{layer}"] = (gates,)
    return {**shapes, "output.weight": (shape.outputs, shape.units), "output.bias": (shape.outputs,)}


def _voice_weight_shapes(voice: VoiceConfig) -> dict[str, tuple[int, ...]]:
    def dense(name: str, inputs: int, outputs: int) -> dict[str, tuple[int, ...]]:
        return {f"{name}.weight": (outputs, inputs), f"{name}.bias": (outputs,)}

    inputs, units, places = BINS_PER_PLACE * VOICE_BIN_INPUTS, voice.units, voice.bins // BINS_PER_PLACE
    shapes = {"feature_mean": (inputs,), "feature_deviation": (inputs,), **dense("input", inputs, units)}
    shapes["position"] = (units, places)
    for block in range(voice.blocks):
        shapes |= dense(f"blocks.{block}.nearby", 3 * units, units)
        shapes |= dense(f"blocks.{block}.across", places, places)
        shapes |= dense(f"blocks.{block}.memory", units, 2 * units)
    return shapes | dense("output", units, BINS_PER_PLACE * VOICE_BIN_OUTPUTS)


def weight_shapes(config: ModelConfig) -> dict[str, tuple[int, ...]]:
    """Every tensor, in the order that the engine reads them."""

    def named(part: str, shapes: dict[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        return {f"{part}.{name}": shape for name, shape in shapes.items()}

    shapes = named("control", network_weight_shapes(config.control_shape)) if config.control_shape else {}
    if config.filter.control in NETWORK_KALMAN_CONTROLS:
        shapes["tap_prior"] = (4 if config.filter.is_long else 2, 3)
    if config.suppressor_shape:
        shapes |= named("suppressor", network_weight_shapes(config.suppressor_shape))
    if config.suppressor:
        shapes |= named("voice", _voice_weight_shapes(config.suppressor.voice))
    return shapes


def _signal_list(signals: tuple[Signal, ...]) -> list[int]:
    return [len(signals), *map(SIGNALS.index, signals), *[0] * (len(SIGNALS) - len(signals))]
