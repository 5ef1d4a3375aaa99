"""The paper's control: a broadband, narrowband or hybrid network gives two masks for an NLMS step."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from unecho._lab.twin.baselines import lms_update, smoothed_ref_power
from unecho._lab.twin.network import Network, NetworkState
from unecho._lab.twin.observation import Complex, Observation
from unecho._runtime.models.config import FilterConfig, NetworkConfig

_POWER_FLOOR = 1e-24  # The square of the paper's δFEAT.


class NlmsState(NamedTuple):
    network: NetworkState
    ref_power: Tensor


@dataclass(frozen=True)
class NetworkNlms:
    """μ = mμ / (ψuu + |me e|² + δ)"""

    config: FilterConfig
    choices: NetworkConfig
    network: Network
    model_bins: int
    ref_channels: int

    @torch.no_grad()
    def start_as_ea_nlms(self) -> None:
        """Masks of 0.2 and 0.9. A broadband network's hundreds of output biases would take long to get there."""
        bias = self.network.output.bias.fill_(-1.4)
        if self.choices.error_mask == "learned":
            bias[len(bias) // 2 :] = 2.2

    def initial_state(self, taps: Complex) -> NlmsState:
        _, scenes, bins = taps.re.shape
        rows = scenes if self.choices.structure == "broadband" else scenes * bins
        return NlmsState(self.network.initial_state(rows), torch.zeros_like(taps.re[0]))

    def update(self, state: NlmsState, taps: Complex, seen: Observation, infer: bool) -> tuple[NlmsState, Complex]:
        network = self.network.advance(lambda: self._features(seen), state.network, infer, seen.bins, self.choices)
        step_mask, error_mask = self.masks(network, seen.mic.re.shape)
        ref_power = smoothed_ref_power(state.ref_power, seen, self.config)
        step_size = step_mask / (ref_power + error_mask**2 * seen.error.power() + self.config.regularisation)
        return NlmsState(network, ref_power), lms_update(taps, step_size, seen.ref_taps, seen.error)

    def masks(self, network: NetworkState, scenes_by_bins: torch.Size) -> tuple[Tensor, Tensor | float]:
        """mμ and me. A broadband network lends the mask of its last bin to any bins above."""
        learned = self.choices.error_mask == "learned"
        masks = torch.sigmoid(network.output).unflatten(0, (2 if learned else 1, -1))
        if self.choices.structure == "broadband":
            masks = masks[:, torch.arange(scenes_by_bins[1]).clamp(max=masks.shape[1] - 1)].transpose(1, 2)
        masks = masks.reshape(-1, *scenes_by_bins)
        return masks[0], masks[1] if learned else float(self.choices.error_mask == "one")

    def _features(self, seen: Observation) -> Tensor:
        newest = Complex(seen.ref_taps.re[: self.ref_channels], seen.ref_taps.im[: self.ref_channels])
        values = {"ref": newest.summed(), "mic": seen.mic, "error": seen.error, "echo_estimate": seen.echo_estimate}
        powers = {name: value.power() for name, value in values.items()} | {"ref": newest.power().sum(0)}
        magnitudes = {name: (power + _POWER_FLOOR).sqrt() for name, power in powers.items()}
        features: list[Tensor] = []
        for name in self.choices.signals:
            if self.choices.transform == "complex":
                features += [values[name].re, values[name].im]
            else:
                features.append(magnitudes[name] if self.choices.transform == "magnitude" else magnitudes[name].log10())
        for name in self.choices.mean_signals:
            features.append((magnitudes[name] * seen.bins.share).sum(-1, keepdim=True).expand_as(seen.mic.re))
        stacked = torch.stack(features)
        if self.choices.structure != "broadband":
            return stacked.flatten(1)
        return functional.pad(stacked, (0, self.model_bins - stacked.shape[-1])).transpose(1, 2).flatten(0, 1)
