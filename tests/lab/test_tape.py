"""The hand-written gradient is the one that autograd finds in the twin."""

import numpy as np
import pytest
import torch
from lab.test_twins import VARIANTS, network, random_model
from stream.signals import heard, talk

from unecho import _kernels
from unecho._lab.training.taped_filter import TapedFilter
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.stft import stft

TAPED = {name: config for name, config in VARIANTS.items() if config.filter.control == "network-nlms"} | {
    "more units than a block": network(units=19, transform="complex", signals=("error",), means=("echo_estimate",)),
    "broadband, log": network(structure="broadband", transform="log-magnitude", signals=("ref", "error")),
}


def spectra(twin, seed=0):
    ref = np.stack([talk(0.3, seed + scene) for scene in range(2)])
    mic = np.stack([heard(x, 0.005) + 0.2 * talk(0.3, 9) for x in ref])
    return [stft(torch.tensor(x).float(), twin.framing) for x in (mic, ref)]


def all_bins(twin):
    return twin.bins(torch.arange(twin.framing.bins).repeat(2, 1))


def gradients(twin, estimate, mic):
    return torch.autograd.grad((mic - estimate).abs().square().sum(), list(twin.parameters()))


def assert_agrees(twin, bins, kernels=_kernels.fastest):
    mic, ref = spectra(twin)
    expected, actual = twin(mic, ref, bins=bins), TapedFilter(twin, kernels)(mic, ref, bins)
    assert (actual - expected).norm() < 1e-4 * expected.norm()
    pairs = zip(*(gradients(twin, x, bins.pick(mic)) for x in (expected, actual)), strict=True)
    for (name, _), (wanted, found) in zip(twin.named_parameters(), pairs, strict=True):
        assert (found - wanted).norm() < 2e-3 * wanted.norm(), name


@pytest.mark.parametrize("config", TAPED.values(), ids=TAPED)
def test_every_choice_of_network(config):
    twin = FilterTwin.from_model(random_model(config))
    assert_agrees(twin, all_bins(twin))


@pytest.mark.parametrize("variant", _kernels.available_variants())
def test_sampled_bins_in_every_instruction_set(variant):
    twin = FilterTwin.from_model(random_model(network(every_frames=2, full_rate_bins=16)))
    bins = twin.bins(torch.tensor([[3, 15, 16, 90], [7, 7, 40, 256]]), torch.tensor([[0.1, 0.2, 0.3, 0.4]] * 2))
    assert_agrees(twin, bins, _kernels.load(variant))


def test_a_tape_serves_again_but_never_two_passes_at_once():
    twin = FilterTwin.from_model(random_model(network()))
    taped, bins, (mic, ref) = TapedFilter(twin), all_bins(twin), spectra(twin)
    first = gradients(twin, taped(mic, ref, bins), mic)
    estimate = taped(mic, ref, bins)
    taped(*spectra(twin, seed=5), bins)
    torch.testing.assert_close(gradients(twin, estimate, mic), first, rtol=0, atol=0)
