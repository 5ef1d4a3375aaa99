"""Controls and losses against values worked out by hand from the paper's equations."""

import math

import pytest
import torch

from unecho._lab.training import losses
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.observation import Complex, Observation
from unecho._runtime.models.config import FilterConfig, ModelConfig, NetworkConfig


def as_bin(values):
    tensor = torch.tensor(values, dtype=torch.complex64)[..., None, None]
    return Complex(tensor.real, tensor.imag)


def first_update(control, network=None, **settings):
    """One bin with u = (1 + j, 2), so ‖u‖² = 6; h = 0; y = e = 3j, of which d = 1j is echo and z = 2j is not."""
    twin = FilterTwin(ModelConfig(filter=FilterConfig(control, taps=2, **settings), network=network))
    if network:
        for parameter in twin.control.output.parameters():
            torch.nn.init.zeros_(parameter)
    one, taps = torch.ones(1, 1), as_bin([0, 0])
    bins = twin.bins(torch.zeros(1, 1, dtype=torch.long))
    seen = Observation(as_bin([1 + 1j, 2]), as_bin(3j), as_bin(0), as_bin(3j), one, one, as_bin(1j), bins)
    with torch.no_grad():
        state, taps = twin.rule.update(twin.rule.initial_state(taps), taps, seen, True)
    return torch.complex(*taps).flatten().tolist(), state


# u* e = (3 + 3j, 6j). After one frame ψuu = 0.1 · 6, ψee = 0.5 · 9, ψzz = 0.5 · 4, and E|d - d̂|² = 0.5 · 1.
@pytest.mark.parametrize(
    ("control", "settings", "step_size"),
    [
        ("ea-nlms", {}, 0.2 / (0.6 + 4.5 + 0.001)),
        ("kalman", {}, 1 / (6 + 4.5 + 0.001)),
        ("oracle-ip-kf", {"initial_variance": 0.1, "regularisation": 1.0}, 0.1 / (0.6 + 2 + 1)),
        ("oracle-grad-nlms", {}, 0.2 / 0.601 / 3),  # Its error is d - d̂ = e / 3.
        ("msd-nlms", {"step_size": 1.0}, 0.5 / (0.5 + 2) / 0.601),
        ("stall-nlms", {}, 0.2 / 0.601),
        ("stall-nlms", {"double_talk_threshold": 1.0}, 0),
    ],
)
def test_baseline_step_sizes(control, settings, step_size):
    assert first_update(control, **settings)[0] == pytest.approx([step_size * (3 + 3j), step_size * 6j], rel=1e-5)


def test_kalman_variance():
    _, (variance, _, _) = first_update("kalman")
    expected = [0.99**2 * (1 - ref_power / 10.501) + 1e-3 for ref_power in (2, 4)]
    assert variance.flatten().tolist() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("error_mask", "mask"), [("learned", 0.5), ("zero", 0), ("one", 1)])
def test_the_networks_step_size(error_mask, mask):
    step_size = 0.5 / (0.6 + mask**2 * 9 + 0.001)
    taps, _ = first_update("network-nlms", NetworkConfig(error_mask=error_mask))
    assert taps == pytest.approx([step_size * (3 + 3j), step_size * 6j], rel=1e-5)


def test_the_full_kalman_gain():
    age = math.log(2)
    prior = [math.exp(-1.5), math.exp(-1.5 + 0.5 * age - 0.7 * age**2)]
    scale = (1 - 0.25 / (1 + math.exp(7))) / (2 * prior[0] + 4 * prior[1] + 4.5 + 0.001)
    taps, _ = first_update("network-kalman", NetworkConfig())
    assert taps == pytest.approx([scale * prior[0] * (3 + 3j), scale * prior[1] * 6j], rel=1e-4)


def test_losses_average_over_scenes():
    echo_power, residual_power = torch.tensor([1.0, 4.0]), torch.tensor([0.1, 0.004])
    assert losses.mse(residual_power).item() == pytest.approx(0.052)
    assert losses.negative_erle(echo_power, residual_power).item() == pytest.approx(-2)


@pytest.mark.parametrize(
    ("choices", "count"),
    [
        ({"structure": "broadband", "signals": ("ref", "mic")}, 330_370),
        ({"structure": "narrowband", "signals": ("ref", "mic")}, 50_242),
        ({"structure": "hybrid"}, 50_562),
    ],
)
def test_parameter_counts_are_the_papers(choices, count):
    twin = FilterTwin(ModelConfig(network=NetworkConfig(**choices)))
    assert sum(parameter.numel() for parameter in twin.parameters()) == count
