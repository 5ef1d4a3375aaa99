"""The convolutive-transfer-function filter, d̂ = hᵀu, under any control."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.utils._pytree import tree_map_only

from unecho._lab.twin.baselines import baseline_control
from unecho._lab.twin.control import Control
from unecho._lab.twin.guard import guarded
from unecho._lab.twin.late_kalman import LateKalman
from unecho._lab.twin.levels import filter_levels
from unecho._lab.twin.network import Network
from unecho._lab.twin.network_kalman import NetworkKalman
from unecho._lab.twin.network_nlms import NetworkNlms
from unecho._lab.twin.observation import Bins, Complex, Observation
from unecho._lab.twin.stft import istft, stft
from unecho._runtime.models.config import MODEL_RATE_HZ, NETWORK_KALMAN_CONTROLS, ORACLE_CONTROLS, ModelConfig
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import Model


class FilterTwin(nn.Module):
    """Spectra are (frames, scenes, bins); the reference may be (frames, channels, scenes, bins)."""

    def __init__(self, config: ModelConfig, sample_rate_hz: int = MODEL_RATE_HZ, ref_channels: int = 1) -> None:
        super().__init__()
        self.config = config
        self.framing = Framing.at_rate(config.stft, sample_rate_hz)
        self.step = self._step
        self.rule: Control
        if config.network is None or config.control_shape is None:
            self.rule = baseline_control(config.filter)
            return
        self.control = Network(config.control_shape)
        if config.filter.control in NETWORK_KALMAN_CONTROLS:
            prior, late = [[-1.5, 0.5, -0.7], [0.0, 0.5, -0.7]], None
            if config.filter.is_long:
                prior += [[-4.0, -0.7, 0.0], [-4.0, -0.7, 0.0]]
                late = LateKalman(self.framing, ref_channels, config.network.every_frames)
            self.tap_prior = nn.Parameter(torch.tensor(prior))
            self.rule = NetworkKalman(config.filter, config.network, self.control, self.tap_prior, ref_channels, late)
        else:
            self.rule = NetworkNlms(config.filter, config.network, self.control, config.stft.model_bins, ref_channels)
            self.rule.start_as_ea_nlms()

    @classmethod
    def from_model(cls, model: Model, sample_rate_hz: int = MODEL_RATE_HZ, ref_channels: int = 1) -> "FilterTwin":
        twin = cls(model.config, sample_rate_hz, ref_channels)
        twin.load_state_dict({name: torch.tensor(model.weights[name]) for name in twin.state_dict()})
        return twin

    def compile_step(self) -> None:
        """Fuse each frame's operations: several times faster, after a minute with a C++ compiler."""
        torch._dynamo.reset()  # A study compiles many networks in one process, which would pass the compiler's limit.
        torch._dynamo.config.allow_rnn = True  # The step only reads the GRU's weights.
        self.step = torch.compile(self._step, fullgraph=True, dynamic=False)

    def bins(self, index: Tensor, share: Tensor | None = None) -> Bins:
        if share is None:
            share = (index < self.config.stft.model_bins) / self.config.stft.model_bins
        return Bins(index, share, index * self.framing.bin_hz)

    def estimate_echo(self, mic: Tensor, ref: Tensor, echo: Tensor | None = None) -> Tensor:
        """As the runtime gives it, in the time domain: (scenes, samples) in and out."""
        echo_spectra = None if echo is None else stft(echo, self.framing)
        mic_spectra = stft(mic, self.framing)
        estimate = guarded(mic_spectra, self(mic_spectra, stft(ref, self.framing), echo_spectra))
        return istft(estimate, self.framing, mic.shape[-1])

    def forward(self, mic: Tensor, ref: Tensor, echo: Tensor | None = None, bins: Bins | None = None) -> Tensor:
        """The echo estimate in every frame, at `bins`. Oracles need the true `echo`."""
        estimates = [estimate for estimate, _ in self.run(mic, ref, echo, bins)]
        return torch.complex(torch.stack([e.re for e in estimates]), torch.stack([e.im for e in estimates]))

    def run(
        self, mic: Tensor, ref: Tensor, echo: Tensor | None = None, bins: Bins | None = None
    ) -> Iterator[tuple[Complex, Any]]:
        """Frame by frame, the echo estimate and the control's state."""
        frames, scenes, all_bins = mic.shape
        ref = ref.reshape(frames, -1, scenes, all_bins)
        channels, taps_per_channel = ref.shape[1], self.config.filter.taps
        if bins is None:
            bins = self.bins(torch.arange(all_bins, device=mic.device).repeat(scenes, 1))

        levels = filter_levels(mic, ref, self.framing.hop_s)[..., None]
        mic_frames = bins.parts_of(mic)
        is_oracle = echo is not None and self.config.filter.control in ORACLE_CONTROLS
        echo_frames = bins.parts_of(echo) if echo is not None and is_oracle else [None] * frames
        history = (0, 0, 0, 0, 0, (taps_per_channel - 1) * channels)
        newest_first = functional.pad(bins.parts_of(ref).flip(0).transpose(0, 1).flatten(1, 2), history)
        zeros = mic_frames.new_zeros(taps_per_channel * channels, *bins.number.shape)
        taps = Complex(zeros, zeros.clone())
        state = self.rule.initial_state(taps)
        if torch.is_grad_enabled() and self.config.network:
            # The first frame then looks like every other to the compiler, which saves it a second graph.
            state, taps = tree_map_only(Tensor, lambda x: x if x.requires_grad else x.requires_grad_(), (state, taps))
        every_frames = self.config.network.every_frames if self.config.network else 1
        for frame in range(frames):
            start = (frames - 1 - frame) * channels
            ref_taps = newest_first[:, start : start + len(zeros)]
            estimate, state, taps = self.step(
                state,
                taps,
                mic_frames[frame],
                ref_taps,
                echo_frames[frame],
                levels[frame],
                bins,
                frame % every_frames == 0,
            )
            yield estimate, state

    def _step(
        self,
        state: Any,
        taps: Complex,
        mic: Tensor,
        ref: Tensor,
        echo: Tensor | None,
        levels: Tensor,
        bins: Bins,
        infer: bool,
    ) -> tuple[Complex, Any, Complex]:
        mic_scale, ref_scale, rescale, ref_activity = levels
        allowed = rescale.clamp(max=self.config.filter.max_rescale)
        taps = taps.scaled(allowed)
        ref_taps, scaled_mic = Complex(*(ref * ref_scale)), Complex(*(mic * mic_scale))
        estimate = taps.times(ref_taps).summed()
        true_echo = None if echo is None else Complex(*(echo * mic_scale))
        error = scaled_mic.minus(estimate)
        seen = Observation(ref_taps, scaled_mic, estimate, error, ref_activity, rescale / allowed, true_echo, bins)
        state, taps = self.rule.update(state, taps, seen, infer)
        return estimate.scaled(1 / mic_scale), state, taps
