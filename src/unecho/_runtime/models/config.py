"""A model's whole configuration: what the engine and the twins are both built from."""

from dataclasses import dataclass, field
from typing import Literal

from unecho._errors import UnechoError
from unecho._runtime.models.settings import within

Signal = Literal["ref", "mic", "error", "echo_estimate"]
Control = Literal[
    "ea-nlms",
    "stall-nlms",
    "kalman",
    "network-nlms",
    "network-kalman",
    "long-kalman",
    "msd-nlms",
    "oracle-grad-nlms",
    "oracle-ip-kf",
]
SIGNALS: tuple[Signal, ...] = ("ref", "mic", "error", "echo_estimate")
NETWORK_KALMAN_CONTROLS = ("network-kalman", "long-kalman")
LEARNED_CONTROLS = ("network-nlms", *NETWORK_KALMAN_CONTROLS)
ORACLE_CONTROLS = ("msd-nlms", "oracle-grad-nlms", "oracle-ip-kf")

# Networks are trained at this rate; features that look across bins stop at its Nyquist frequency.
MODEL_RATE_HZ = 16_000

# As in src/engine/model.h.
ENGINE_LANES = 16
KALMAN_BIN_FEATURES = 10
KALMAN_MEAN_FEATURES = 6
KALMAN_OUTPUTS = 5
LATE_FEATURES, LATE_OUTPUTS = 3, 3
MAX_TAPS, MAX_LONG_TAPS, EARLY_TAPS, BLOCK_TAPS = 32, 256, 8, 4
ALIGNED_BAND_FEATURES, ALIGNED_CUES, GAIN_TERMS = 9, 5, 4
UNALIGNED_BAND_FEATURES, UNALIGNED_CUES, VOICE_CONTEXTS, ROOM_CUES = 3, 13, 4, 3
VOICE_BIN_FEATURES, VOICE_BIN_OUTPUTS = 16, 8
VOICE_BIN_INPUTS = VOICE_BIN_FEATURES + 1 + VOICE_CONTEXTS
BINS_PER_PLACE, ACROSS_UNITS = 2, 8
_SIZE_KEYS = ("units", "layers", "every_frames", "full_rate_bins")


@dataclass(frozen=True)
class StftConfig:
    frame_ms: int = within(32, 4, 128)
    hop_ms: int = within(8, 1, 64)

    def __post_init__(self) -> None:
        if self.frame_ms % self.hop_ms or self.frame_ms < 2 * self.hop_ms:
            raise UnechoError(f"stft.frame_ms ({self.frame_ms}) must be 2 or more times stft.hop_ms ({self.hop_ms})")

    @property
    def model_bins(self) -> int:
        """Bins at the rate that networks are trained at."""
        return self.frame_ms * MODEL_RATE_HZ // 2000 + 1


@dataclass(frozen=True)
class FilterConfig:
    """The adaptive filter and its control. Defaults are for signals of unit variance, and are the paper's but for the
    last two.
    """

    control: Control = "network-nlms"
    taps: int = within(8, 1, MAX_LONG_TAPS)
    step_size: float = within(0.2, 0, 2)
    regularisation: float = within(1e-3, 1e-9, 1e6)
    ref_smoothing: float = within(0.9, 0, 0.9999)
    error_smoothing: float = within(0.5, 0, 0.9999)
    transition: float = within(0.99, 0, 1)
    initial_variance: float = within(1.0, 0, 1e3)
    process_noise_floor: float = within(1e-3, 0, 1)
    double_talk_threshold: float = within(0.5, 0, 1)
    max_rescale: float = within(1.25, 1, 100)
    """How far in one frame the filter follows a leap of the reference's level. The rest of the leap shrinks it."""

    def __post_init__(self) -> None:
        if self.is_long and (self.taps <= EARLY_TAPS or self.taps % BLOCK_TAPS):
            raise UnechoError(f"filter.taps of 'long-kalman' must be a multiple of {BLOCK_TAPS}, and over {EARLY_TAPS}")
        if not self.is_long and self.taps > MAX_TAPS:
            raise UnechoError(f"filter.taps must be from 1 to {MAX_TAPS}, not {self.taps}; 'long-kalman' takes more")

    @property
    def is_long(self) -> bool:
        return self.control == "long-kalman"


@dataclass(frozen=True)
class NetworkConfig:
    """Dense layer, stacked GRUs, dense output. The Kalman controls have their own features, and read only sizes."""

    structure: Literal["broadband", "narrowband", "hybrid"] = "hybrid"
    units: int | None = within(None, 1, 512)
    layers: int = within(2, 1, 4)
    signals: tuple[Signal, ...] = SIGNALS
    transform: Literal["complex", "magnitude", "log-magnitude"] = "magnitude"
    means: tuple[Signal, ...] | None = None
    selective: bool = True
    error_mask: Literal["learned", "zero", "one"] = "learned"
    every_frames: int = within(1, 1, 64)
    full_rate_bins: int = within(0, 0, 4096)
    """The lowest bins, which hold most of the echo, may run in every frame while the others skip."""

    def __post_init__(self) -> None:
        if not self.signals:
            raise UnechoError("network.signals must name at least one signal")
        for key, names in (("signals", self.signals), ("means", self.mean_signals)):
            if len(set(names)) < len(names):
                raise UnechoError(f"network.{key} names a signal twice")
        if self.structure == "hybrid" and not self.mean_signals:
            raise UnechoError("a hybrid network needs network.means; without them it is 'narrowband'")
        if self.structure != "hybrid" and self.mean_signals:
            raise UnechoError(f"network.means belongs to a hybrid network, not a {self.structure} one")
        if self.structure != "broadband" and not self.selective:
            raise UnechoError("network.selective = false needs a broadband network: the others run bin by bin")
        if self.full_rate_bins % ENGINE_LANES or (self.full_rate_bins and self.structure == "broadband"):
            raise UnechoError(
                f"network.full_rate_bins must be a multiple of {ENGINE_LANES}, and 0 for a broadband network"
            )

    @property
    def state_units(self) -> int:
        return self.units or (128 if self.structure == "broadband" else 64)

    @property
    def mean_signals(self) -> tuple[Signal, ...]:
        if self.means is None:
            return SIGNALS[1:] if self.structure == "hybrid" else ()
        return self.means


@dataclass(frozen=True)
class VoiceConfig:
    """The network that corrects the gain and phase of each of the lowest `bins`.

    With 2 `passes` the whole suppressor runs a second time, on the frames between, and the two outputs are averaged.
    """

    bins: int = within(160, 32, 256)
    units: int = within(32, ENGINE_LANES, 256)
    blocks: int = within(3, 1, 16)
    passes: int = within(1, 1, 2)

    def __post_init__(self) -> None:
        if self.bins % (BINS_PER_PLACE * ENGINE_LANES):
            raise UnechoError(f"suppressor.voice.bins must be a multiple of {BINS_PER_PLACE * ENGINE_LANES}")
        if self.units % ENGINE_LANES:
            raise UnechoError(f"suppressor.voice.units must be a multiple of {ENGINE_LANES}")


@dataclass(frozen=True)
class SuppressorConfig:
    """It runs twice in a frame's length, and resynthesises the last `latency_ms` of each frame, or else all of it."""

    bands: int = within(48, 8, 64)
    units: int = within(144, 1, 512)
    layers: int = within(2, 1, 4)
    voice: VoiceConfig = field(default_factory=VoiceConfig)
    evidence: Literal["room", "estimate"] = "room"
    """It sees what a long filter expects to leave, or only the echo estimate."""
    latency_ms: int | None = within(None, 3, 128)


@dataclass(frozen=True)
class NetworkShape:
    inputs: int
    units: int
    layers: int
    outputs: int


@dataclass(frozen=True)
class ModelConfig:
    stft: StftConfig = field(default_factory=StftConfig)
    filter: FilterConfig = field(default_factory=FilterConfig)
    network: NetworkConfig | None = None
    suppressor: SuppressorConfig | None = None

    def __post_init__(self) -> None:
        control, network = self.filter.control, self.network
        if (control in LEARNED_CONTROLS) != (network is not None):
            raise UnechoError(f"filter.control = {control!r} {'takes no' if network else 'needs a'} [network] table")
        sizes_only = network and NetworkConfig(**{key: getattr(network, key) for key in _SIZE_KEYS})
        if control in NETWORK_KALMAN_CONTROLS and network != sizes_only:
            raise UnechoError(f"{control!r} has fixed features: set only {', '.join(_SIZE_KEYS)}")
        frame_ms = self.stft.frame_ms
        if not frame_ms / 2 < self.latency_ms <= frame_ms:
            raise UnechoError(f"suppressor.latency_ms must be over {frame_ms / 2:g}, and {frame_ms} at most")

    @property
    def latency_ms(self) -> int:
        return (self.suppressor and self.suppressor.latency_ms) or self.stft.frame_ms

    @property
    def control_shape(self) -> NetworkShape | None:
        network = self.network
        if network is None:
            return None
        if self.filter.control in NETWORK_KALMAN_CONTROLS:
            inputs = KALMAN_BIN_FEATURES + KALMAN_MEAN_FEATURES + self.filter.is_long * 2 * LATE_FEATURES
            outputs = KALMAN_OUTPUTS + self.filter.is_long * LATE_OUTPUTS
        else:
            bins = self.stft.model_bins if network.structure == "broadband" else 1
            inputs = len(network.signals) * (2 if network.transform == "complex" else 1) * bins
            inputs += len(network.mean_signals)
            outputs = (2 if network.error_mask == "learned" else 1) * (bins if network.selective else 1)
        return NetworkShape(inputs, network.state_units, network.layers, outputs)

    @property
    def suppressor_shape(self) -> NetworkShape | None:
        if self.suppressor is None:
            return None
        bands = self.suppressor.bands
        inputs = (ALIGNED_BAND_FEATURES + UNALIGNED_BAND_FEATURES) * bands + ALIGNED_CUES + UNALIGNED_CUES + ROOM_CUES
        outputs = (GAIN_TERMS + VOICE_CONTEXTS + 1) * bands + 1
        return NetworkShape(inputs, self.suppressor.units, self.suppressor.layers, outputs)
