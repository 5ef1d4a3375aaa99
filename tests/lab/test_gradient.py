"""The hand-written gradient is the one that autograd finds in the twin."""

import numpy as np
import pytest
import torch
from lab.test_twins import SUPPRESSORS, VARIANTS, double_talk, network, random_model, random_suppressor
from stream.signals import heard, talk

from unecho._lab.trace import TraceLayout, record_rows
from unecho._lab.training.native_filter import NativeFilter
from unecho._lab.training.native_kalman import NativeKalman
from unecho._lab.training.native_suppressor import NativeSuppressor
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.stft import stft
from unecho._lab.twin.suppressor import SuppressorState
from unecho._runtime.stream.engine import instruction_sets

NATIVE = {name: config for name, config in VARIANTS.items() if config.filter.control != "network-kalman"} | {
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


def assert_agrees(twin, bins, variant=None):
    mic, ref = spectra(twin)
    actual = (NativeKalman if twin.config.filter.is_long else NativeFilter)(twin, variant)(mic, ref, bins)
    expected = twin(mic, ref, bins=bins)
    assert (actual - expected).norm() < 1e-4 * expected.norm()
    pairs = zip(*(gradients(twin, x, bins.pick(mic)) for x in (expected, actual)), strict=True)
    for (name, _), (wanted, found) in zip(twin.named_parameters(), pairs, strict=True):
        assert (found - wanted).norm() < 2e-3 * wanted.norm(), name


@pytest.mark.parametrize("config", NATIVE.values(), ids=NATIVE)
def test_every_choice_of_network(config):
    twin = FilterTwin.from_model(random_model(config))
    assert_agrees(twin, all_bins(twin))


@pytest.mark.parametrize("variant", instruction_sets())
@pytest.mark.parametrize("config", [network(every_frames=2, full_rate_bins=16), VARIANTS["long"]], ids=["nlms", "long"])
def test_sampled_bins_in_every_instruction_set(config, variant):
    twin = FilterTwin.from_model(random_model(config))
    bins = twin.bins(torch.tensor([[3, 15, 16, 90], [7, 7, 40, 256]]), torch.tensor([[0.1, 0.2, 0.3, 0.4]] * 2))
    assert_agrees(twin, bins, variant)


def test_saved_activations_serve_again_but_never_two_passes_at_once():
    twin = FilterTwin.from_model(random_model(network()))
    native, bins, (mic, ref) = NativeFilter(twin), all_bins(twin), spectra(twin)
    first = gradients(twin, native(mic, ref, bins), mic)
    estimate = native(mic, ref, bins)
    native(*spectra(twin, seed=5), bins)
    torch.testing.assert_close(gradients(twin, estimate, mic), first, rtol=0, atol=0)


@pytest.mark.parametrize("variant", instruction_sets())
@pytest.mark.parametrize("config", SUPPRESSORS.values(), ids=SUPPRESSORS)
def test_the_suppressor(config, variant):
    model, twin = random_suppressor(config)
    layout = TraceLayout(model.config)
    trace = layout.view(record_rows(model, *double_talk())[20:41].view(7, 3, -1))
    state = SuppressorState(*(0.3 * torch.randn_like(x) for x in twin.initial_state(3)))
    results = []
    for networks in (twin, NativeSuppressor(twin, layout, variant)):
        (mask, logit, band_logits), new_state = networks(trace, state)
        loss = mask.re.square().sum() + mask.im.sum() + logit.sum() + band_logits.sum()
        results.append([*mask, logit, *new_state, *torch.autograd.grad(loss, list(twin.parameters()))])
    for wanted, found in zip(*results, strict=True):
        assert (found - wanted).norm() <= 2e-3 * wanted.norm()
