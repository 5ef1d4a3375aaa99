"""Each kernel and its PyTorch twin compute the same thing."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from stream.signals import RATE, heard, talk, voice
from unecho._runtime.pipeline import Pipeline

from unecho import _kernels
from unecho._lab.trace import record_trace
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.stft import istft, stft
from unecho._lab.twin.suppressor import SuppressorTwin
from unecho._runtime.models.config import FilterConfig, ModelConfig, NetworkConfig, StftConfig
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import BUNDLED_NAMES, Model, load_model


def random_model(config):
    torch.manual_seed(0)
    twin = FilterTwin(config)
    weights = {name: value.numpy().copy() for name, value in twin.state_dict().items()}
    weights["control.output.weight"] *= 10
    weights["control.feature_mean"] += 0.3
    weights["control.feature_deviation"] *= 5
    return Model(config, weights)


def network(**choices):
    return ModelConfig(network=NetworkConfig(**{"units": 7, **choices}))


def disagreement_db(model, rate=RATE, channels=1, variant=None, seconds=0.6, ref_gain=1):
    ref = np.stack([talk(seconds, seed, rate) * ref_gain for seed in range(channels)], axis=1).astype(np.float32)
    mic = heard(ref.sum(axis=1), 0.005, rate=rate) + 0.2 * talk(seconds, 9, rate) * ref_gain
    kernels = _kernels.load(variant) if variant else _kernels.fastest
    pipeline = Pipeline(model, rate, channels, False, 0.5, kernels=kernels)
    pipeline.aligner.review = lambda review: None  # The twin has no aligner.
    output = pipeline.process(mic.astype(np.float32), ref)[pipeline.framing.frame_samples :]
    with torch.no_grad():
        twin = FilterTwin.from_model(model, rate, channels)
        estimate = twin.estimate_echo(torch.tensor(mic[None]).float(), torch.tensor(ref.T[:, None]))[0].numpy()
    assert np.std(estimate) > 0.05 * np.std(mic)
    return 20 * np.log10(np.std(output - (mic - estimate)[: len(output)]) / np.std(estimate))


@pytest.mark.parametrize("variant", _kernels.available_variants())
@pytest.mark.parametrize("name", BUNDLED_NAMES)
def test_bundled_models_in_every_instruction_set(name, variant):
    assert disagreement_db(load_model(name), variant=variant) < -70


VARIANTS = {
    "complex": network(structure="narrowband", transform="complex", signals=("mic", "ref")),
    "log, one layer": network(transform="log-magnitude", layers=1, means=("ref", "error")),
    "error mask zero": network(error_mask="zero", signals=("mic", "echo_estimate")),
    "error mask one": network(error_mask="one", layers=3),
    "every third frame": network(every_frames=3),
    "low bins in every frame": network(every_frames=2, full_rate_bins=32),
    "broadband complex": network(structure="broadband", transform="complex"),
    "broadband, not selective": network(structure="broadband", selective=False),
    "broadband, one mask": network(structure="broadband", error_mask="one", every_frames=2),
    "other frames": replace(network(), stft=StftConfig(20, 10), filter=FilterConfig(taps=3)),
    "kalman": replace(network(every_frames=2, full_rate_bins=16), filter=FilterConfig("network-kalman", taps=5)),
}


@pytest.mark.parametrize("config", VARIANTS.values(), ids=VARIANTS)
def test_every_choice_of_network(config):
    assert disagreement_db(random_model(config)) < -70


@pytest.mark.parametrize("name", ["default", "hybrid", "broadband", "stall-nlms", "kalman"])
@pytest.mark.parametrize(("rate", "channels"), [(8000, 2), (44100, 1)])
def test_other_rates_and_stereo(name, rate, channels):
    assert disagreement_db(load_model(name), rate, channels, seconds=0.4) < -60


def test_levels_follow_a_volume_that_is_turned_down():
    gain = np.where(np.arange(7 * RATE) < RATE, 1, 0.01) * (np.arange(7 * RATE) % RATE < 0.8 * RATE)
    assert disagreement_db(load_model("ea-nlms"), seconds=7, ref_gain=gain) < -70


@pytest.mark.parametrize("variant", _kernels.available_variants())
def test_suppressor(variant):
    model, ref = load_model("default"), talk(1.5, 0)
    mic = np.tanh(8 * heard(ref)) / 8 + voice("near_interruption", 1.5)
    trace = record_trace(Pipeline(model, RATE, 1, True, 0.4, kernels=_kernels.load(variant)), mic, ref)
    twin = SuppressorTwin(model.config)
    twin.load_state_dict({name: torch.tensor(model.weights[name]) for name in twin.state_dict()})
    with torch.no_grad():
        inputs, bin_logs = twin.features(trace)
        terms, presence, _ = twin(inputs[:, None])
        terms, presence = (x[:, 0].repeat_interleave(twin.every_frames, 0)[: len(bin_logs)] for x in (terms, presence))
        gain = twin.gain_logits(terms, bin_logs).sigmoid()
    assert gain.std() > 0.02
    torch.testing.assert_close(trace.gain, gain, atol=3e-3, rtol=0)
    torch.testing.assert_close(trace.presence, presence.sigmoid(), atol=3e-3, rtol=0)


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 44100])
def test_the_inverse_stft_undoes_the_stft(rate):
    framing, signal = Framing.at_rate(StftConfig(), rate), torch.tensor(talk(0.2003, 0, rate))
    torch.testing.assert_close(istft(stft(signal, framing), framing, len(signal)), signal, atol=1e-6, rtol=0)
