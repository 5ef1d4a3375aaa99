"""Each kernel and its PyTorch twin compute the same thing."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from stream.signals import RATE, heard, quieter_db, talk, voice

from unecho._lab.trace import TraceLayout, record_rows
from unecho._lab.training.rounding import with_byte_weights
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.observation import Complex
from unecho._lab.twin.resynthesis import Resynthesis
from unecho._lab.twin.stft import istft, stft
from unecho._lab.twin.suppressor import SuppressorTwin
from unecho._runtime.models.config import (
    NETWORK_KALMAN_CONTROLS,
    FilterConfig,
    ModelConfig,
    NetworkConfig,
    StftConfig,
    SuppressorConfig,
    VoiceConfig,
)
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import BUNDLED_NAMES, Model, load_model
from unecho._runtime.stream.engine import Engine, instruction_sets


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


def disagreement_db(model, rate=RATE, channels=1, variant=None, seconds=0.6, ref_gain=1, later_arrival_s=None):
    ref = np.stack([talk(seconds, seed, rate) * ref_gain for seed in range(channels)], axis=1).astype(np.float32)
    ref = ref.astype(np.float16).astype(np.float32)  # As the engine stores it.
    mic = heard(ref.sum(axis=1), 0.005, rate=rate) + 0.2 * talk(seconds, 9, rate) * ref_gain
    if later_arrival_s:
        mic += heard(ref[:, 0], 0.4) * (np.arange(len(mic)) > later_arrival_s * rate)
    # The twin has no aligner.
    engine = Engine(model, rate, ref_channels=channels, suppress=False, follow="nothing", instruction_set=variant)
    output = engine.process(mic.astype(np.float32), ref)[engine.latency_samples :]
    with torch.no_grad():
        twin = FilterTwin.from_model(model, rate, channels)
        estimate = twin.estimate_echo(torch.tensor(mic[None]).float(), torch.tensor(ref.T[:, None]))[0].numpy()
    assert np.std(estimate) > 0.05 * np.std(mic)
    difference = output - (mic - estimate)[: len(output)]
    if model.config.filter.control in NETWORK_KALMAN_CONTROLS and rate > RATE:  # Above 8 kHz the engine is cheaper.
        spectrum = np.fft.rfft(difference * np.hanning(len(difference))) / np.sqrt(3 / 8)
        difference = np.fft.irfft(spectrum * (np.fft.rfftfreq(len(difference), 1 / rate) < 7500))
    return 20 * np.log10(np.std(difference) / np.std(estimate))


@pytest.mark.parametrize("variant", instruction_sets())
@pytest.mark.parametrize("name", BUNDLED_NAMES)
def test_bundled_models_in_every_instruction_set(name, variant):
    limit_db = -60 if name == "broadband" else -70  # Its thousand inputs share the range of 16 bits.
    assert disagreement_db(load_model(name), variant=variant) < limit_db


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
    "long": replace(network(every_frames=2, full_rate_bins=16), filter=FilterConfig("long-kalman", taps=16)),
}


@pytest.mark.parametrize("config", VARIANTS.values(), ids=VARIANTS)
def test_every_choice_of_network(config):
    assert disagreement_db(random_model(config)) < -70


@pytest.mark.parametrize("name", ["default", "hybrid", "broadband", "stall-nlms", "kalman"])
@pytest.mark.parametrize(("rate", "channels"), [(8000, 2), (44100, 1)])
def test_other_rates_and_stereo(name, rate, channels):
    assert disagreement_db(load_model(name), rate, channels, seconds=0.4) < -60


def test_a_long_filter_that_shortens_and_lengthens():
    assert disagreement_db(load_model("default"), seconds=1.6, later_arrival_s=1.2) < -60


def test_levels_follow_a_volume_that_is_turned_down():
    gain = np.where(np.arange(7 * RATE) < RATE, 1, 0.01) * (np.arange(7 * RATE) % RATE < 0.8 * RATE)
    assert disagreement_db(load_model("ea-nlms"), seconds=7, ref_gain=gain) < -70


def test_levels_forget_a_bang():
    ref = talk(3.6, 0)
    mic = 0.01 * heard(ref, 0.005)
    mic[36000:36800] = np.random.default_rng(0).uniform(-1, 1, 800)
    model = load_model("ea-nlms")
    output = Engine(model, RATE, suppress=False, follow="nothing").process(mic, ref)[512:]
    with torch.no_grad():
        twin = FilterTwin.from_model(model, RATE, 1)
        estimate = twin.estimate_echo(torch.tensor(mic[None]), torch.tensor(ref[None, None]))[0].numpy()
    assert quieter_db(estimate, output - (mic - estimate)[:-512], 2.6, 3.5) > 60


SUPPRESSORS = {
    "voice": SuppressorConfig(bands=21, units=18, layers=1, voice=VoiceConfig(64, 48, 4), evidence="estimate"),
    "room": SuppressorConfig(bands=9, units=7, voice=VoiceConfig(bins=32, units=16)),
}


def random_suppressor(config):
    torch.manual_seed(0)
    whole = replace(load_model("kalman").config, suppressor=config)
    twin = SuppressorTwin(whole)
    with torch.no_grad():
        for name, weights in twin.named_parameters():
            weights += torch.randn_like(weights) * (0.2 if name.startswith("suppressor.output") else 0.03)
        for network in (twin.suppressor, twin.voice):
            network.feature_mean -= 0.5
            network.feature_deviation *= 3
    return Model(whole, {name: value.numpy() for name, value in twin.state_dict().items()}), twin


def double_talk():
    ref = talk(1.5, 0)
    return np.tanh(8 * heard(ref)) / 8 + voice("near_interruption", 1.5), ref


@pytest.mark.parametrize("variant", instruction_sets())
@pytest.mark.parametrize("config", SUPPRESSORS.values(), ids=SUPPRESSORS)
@pytest.mark.parametrize("in_bytes", [False, True])
def test_suppressor(config, variant, in_bytes):
    model, twin = random_suppressor(config)
    if in_bytes:
        exact, model = model, with_byte_weights(model)
        assert all(np.allclose(model.weights[name], x, atol=abs(x).max() / 250) for name, x in exact.weights.items())
        twin.load_state_dict({name: torch.from_numpy(x) for name, x in model.weights.items()})
    trace = TraceLayout(model.config).view(record_rows(model, *double_talk(), instruction_set=variant)[:, None])
    with torch.no_grad():
        (mask, logit, *_), _ = twin(trace, twin.initial_state(1))
    assert mask.re.std() > 0.02
    torch.testing.assert_close(trace.mask, torch.stack(mask, dim=-2), atol=3e-3, rtol=0)
    torch.testing.assert_close(trace.engagement_logit, logit, atol=3e-3, rtol=0)


@pytest.mark.parametrize(("talks", "muted_s"), [(False, 0.28), (True, 0.1)])
def test_both_rules_are_in_the_twin(talks, muted_s):
    """The first sound is muted for 0.1 s, and a player's overhang for 0.18 s unless someone talks."""
    model, twin = random_suppressor(SUPPRESSORS["room"])
    hiss = np.random.default_rng(0).standard_normal((2, 7 * RATE // 2), np.float32)
    played = np.pad(0.1 * hiss[0, : 2 * RATE], (RATE, RATE // 2))
    ref = played * (np.arange(len(played)) < 2.85 * RATE)
    mic = heard(played) + 1e-4 * hiss[1] + talks * np.pad(talk(1.5, 0), (2 * RATE, 0))
    trace = TraceLayout(model.config).view(record_rows(model, mic, ref)[:, None])
    with torch.no_grad():
        (mask, *_), _ = twin(trace, twin.initial_state(1))
    is_muted = ~trace.mask.flatten(1).any(1)
    assert torch.equal(is_muted, ~mask.re.flatten(1).any(1))
    assert 0.016 * is_muted.sum().item() == pytest.approx(muted_s, abs=0.03)


@pytest.mark.parametrize("latency_ms", [20, 24, 32])
def test_the_loss_resynthesises_spectra_as_the_engine_does(latency_ms):
    model, _ = random_suppressor(replace(SUPPRESSORS["voice"], latency_ms=latency_ms))
    (mic, ref), framing = double_talk(), Framing.at_rate(StftConfig(), RATE)
    if latency_ms < 32:  # With no echo estimate, the frames between inferences follow from the traced ones.
        ref = 0 * ref
    trace = TraceLayout(model.config).view(record_rows(model, mic, ref, "remove"))
    error, mask = (Complex(*x.unbind(-2)) for x in (trace.error / trace.mic_scale[:, None, None], trace.mask))
    expected = Resynthesis(framing, 2, 16 * latency_ms)(mask, error)
    engine = Engine(model, RATE, background="remove")
    assert engine.latency_samples == 16 * latency_ms
    found = stft(torch.from_numpy(engine.process(mic, ref)[16 * latency_ms :]), framing, trace.frame.long()[2:-4])
    assert (found - torch.complex(*expected)[2:-4]).norm() < 1e-3 * found.norm()


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 44100])
def test_the_inverse_stft_undoes_the_stft(rate):
    framing, signal = Framing.at_rate(StftConfig(), rate), torch.tensor(talk(0.2003, 0, rate))
    torch.testing.assert_close(istft(stft(signal, framing), framing, len(signal)), signal, atol=1e-6, rtol=0)
