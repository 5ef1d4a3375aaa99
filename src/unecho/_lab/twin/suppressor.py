"""The residual echo suppressor. kernels/suppressor.h explains its design."""

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor, nn

from unecho._lab.trace import Trace
from unecho._lab.twin.network import Network
from unecho._lab.twin.stft import power
from unecho._runtime.models.bands import band_positions
from unecho._runtime.models.config import MODEL_RATE_HZ, SUPPRESSOR_BAND_OUTPUTS, ModelConfig
from unecho._runtime.models.framing import Framing

_POWER_FLOOR = 1e-4
_UPTAKE_FLOOR = 1e-3
_TAIL_SMOOTHING = 0.8
_SWING_FLOOR = 1e-2
_TREND_SMOOTHING = 0.85
_LIKENESS_SMOOTHING = 0.75
_CONTRAST_SCALE = 0.3


def _smoothed(values: Tensor, factor: float = _TAIL_SMOOTHING) -> Tensor:
    coefficients = np.array([[1 - factor, 0], [1, -factor]], np.float32)
    # The offset keeps the recursion out of denormals in silence.
    return torch.from_numpy(lfilter(coefficients[0], coefficients[1], (values + 1e-20).numpy(), axis=0))


def _swing(power: Tensor) -> Tensor:
    level = (power + _SWING_FLOOR).log()
    return level - _smoothed(level, _TREND_SMOOTHING)


class SuppressorTwin(nn.Module):
    triangles: Tensor

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        assert config.suppressor and config.suppressor_shape
        self.bands, self.every_frames = config.suppressor.bands, config.suppressor.every_frames
        self.suppressor = Network(config.suppressor_shape)
        position = torch.from_numpy(band_positions(Framing.at_rate(config.stft, MODEL_RATE_HZ), self.bands))
        self.register_buffer("triangles", (1 - (position - torch.arange(self.bands)[:, None]).abs()).relu(), False)

    def features(self, trace: Trace) -> tuple[Tensor, Tensor]:
        """The network's inputs (inferences, inputs), and the logs that gains follow (frames, 3, bins)."""
        error_power, estimate_power = power(trace.error), power(trace.echo_estimate)
        cross = trace.error * trace.echo_estimate.conj()
        tail_power, uptake = _smoothed(estimate_power), trace.uptake + _UPTAKE_FLOOR
        coherence = power(_smoothed(cross)) / (_smoothed(error_power) * tail_power + 1e-8)
        mic_power = power(trace.error + trace.echo_estimate)
        by_bin = (error_power, tail_power, estimate_power, mic_power, trace.ref_power, uptake, cross.real, coherence)
        averaging = (self.triangles / (self.triangles.sum(1, keepdim=True) + 1e-6)).T
        *powers, correlation, coherence = (values[:: self.every_frames] @ averaging for values in by_bin)
        correlation = correlation / (powers[0] * powers[2] + 1e-8).sqrt()
        logs = [(values + _POWER_FLOOR).log() for values in powers]
        error_swing, ref_swing = (_swing(x[:: self.every_frames]) for x in (error_power, trace.direct_ref_power))
        products = (error_swing * ref_swing, error_swing * error_swing, ref_swing * ref_swing)
        together, error_alone, ref_alone = (_smoothed(x @ averaging, _LIKENESS_SMOOTHING) for x in products)
        likeness = together / (error_alone * ref_alone + 0.1).sqrt()
        inputs = torch.cat([*logs, correlation, coherence, likeness, trace.cues[:: self.every_frames]], dim=1)
        return inputs, torch.stack([error_power + _POWER_FLOOR, tail_power + _POWER_FLOOR, uptake], dim=1).log()

    def forward(
        self, inputs: Tensor, hidden: Tensor | None = None, disguise: Tensor | float = 0
    ) -> tuple[Tensor, Tensor, Tensor]:
        """From (inferences, scenes, inputs): each band's offset and slopes, the logit of echo, and the new state.

        `disguise` changes only what the network sees.
        """
        output, hidden = self.suppressor.run_sequence(inputs + disguise, hidden)
        terms = output[..., :-1].unflatten(-1, (SUPPRESSOR_BAND_OUTPUTS, self.bands))
        slopes = _CONTRAST_SCALE * terms[..., 1:, :]
        band_logs = inputs[..., : 6 * self.bands].unflatten(-1, (6, self.bands))[..., [0, 1, 5], :]
        offset = terms[..., :1, :] - (slopes * band_logs).sum(-2, keepdim=True)
        return torch.cat([offset, slopes], dim=-2), output[..., -1], hidden

    def gain_logits(self, terms: Tensor, bin_logs: Tensor, bins: Tensor | slice = slice(None)) -> Tensor:
        """`bin_logs` holds only `bins`."""
        offset, *slopes = (terms @ self.triangles[:, bins]).unbind(-2)
        for slope, log in zip(slopes, bin_logs.unbind(-2), strict=True):
            offset = torch.addcmul(offset, slope, log)
        return offset
