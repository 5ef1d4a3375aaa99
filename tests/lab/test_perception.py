"""The loss's terms that follow how people hear."""

import numpy as np
import pytest
import torch
from pystoi import stoi
from stream.signals import RATE, voice

from unecho._lab.training.perception import Disturbance, EnvelopeMismatch
from unecho._lab.twin.stft import stft
from unecho._runtime.models.config import StftConfig
from unecho._runtime.models.framing import Framing

FRAMING = Framing.at_rate(StftConfig(), RATE)
NEAR = voice("far", 3) / voice("far", 3).std() / 15  # A bin's mean power is about 1.
HISS = np.random.default_rng(0).standard_normal(len(NEAR), np.float32) / 15
both_terms = pytest.mark.parametrize("term", [Disturbance, EnvelopeMismatch])


def power(signal):
    return stft(torch.from_numpy(signal)[None], FRAMING)[::2].abs().square()


def cost(term, output):
    return term(FRAMING)(power(output), power(NEAR)).item()


@both_terms
def test_noise_costs_by_its_level(term):
    costs = [cost(term, NEAR + gain * HISS) for gain in (0, 0.1, 0.3, 1)]
    assert costs[0] < 0.002 and costs == sorted(set(costs))


@both_terms
def test_a_talker_may_be_a_little_softer_but_not_faint(term):
    assert cost(term, 0.7 * NEAR) < 0.2 * cost(term, NEAR + 0.3 * HISS) < 0.2 * cost(term, 0.01 * NEAR)


@both_terms
def test_a_mute_output_of_no_talker_has_a_finite_gradient(term):
    output = torch.zeros(5, 1, FRAMING.bins, requires_grad=True)
    term(FRAMING)(output, output.detach()).backward()
    assert output.grad.isfinite().all()


def test_the_envelopes_mismatch_follows_what_stoi_loses():
    gaps = [np.arange(len(NEAR)) % 3000 >= length for length in (200, 600, 1500)]
    outputs = [NEAR + gain * HISS for gain in (0.03, 0.3, 1, 2)] + [NEAR * gap for gap in gaps]
    own, theirs = [cost(EnvelopeMismatch, x) for x in outputs], [1 - stoi(NEAR, x, RATE) for x in outputs]
    assert np.corrcoef(own, theirs)[0, 1] > 0.9
