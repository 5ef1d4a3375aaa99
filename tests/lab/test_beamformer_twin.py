"""The engine's beamformer and its twin compute the same thing."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from array_calls import TALK, array_call
from stream.signals import RATE

from unecho._decibels import ratio_db
from unecho._lab.trace import TraceLayout
from unecho._lab.twin.beamformer import BeamformerTwin
from unecho._runtime.models.model_file import load_model
from unecho._runtime.stream.engine import Engine, instruction_sets

RESIDUAL_FEATURE, FEATURE_FLOOR = 1, 1e-4  # evidence.h's BIN_RESIDUAL, and the floor under its logarithm


def run(mic, ref, variant):
    """With no aligner, a mic's filter is the same alone and in an array. With "remove", the traced mask is the last."""
    model = load_model("default")
    whole_window = replace(model.config.suppressor, latency_ms=None)  # Only then are all frames in the trace.
    model = replace(model, config=replace(model.config, suppressor=whole_window))
    options = {"background": "remove", "follow": "nothing", "instruction_set": variant, "combine_mics": True}
    engine, layout = Engine(model, RATE, mic_channels=mic.shape[1], **options), TraceLayout(model.config)
    rows = torch.empty(len(mic) // engine.hop_samples * layout.width)
    engine.native.trace(rows.numpy())
    output = engine.process(np.ascontiguousarray(mic), ref)[:, 0]
    return output, layout.view(rows[: engine.native.trace()].view(-1, layout.width))


def spectra(parts, scale=1):
    return torch.complex(*parts.unbind(-2)) / scale


def synthesised(frames):
    """Every second frame of 512 samples, overlapped under a sine window."""
    window = np.sin(np.pi * (np.arange(512) + 0.5) / 512)
    window /= np.tile((window * np.hamming(513)[:-1]).reshape(2, 256).sum(0), 2)
    pieces = np.fft.irfft(frames) * window
    return np.pad((pieces[1:, :256] + pieces[:-1, 256:]).ravel(), (384, 0))


@pytest.mark.parametrize(("variant", "mics"), list(zip(instruction_sets(), (4, 3, 2), strict=False)))
def test_the_engine_gives_what_the_twin_does(variant, mics):
    mic, ref, _ = (x[2 * RATE : TALK.start + RATE] for x in array_call(mics=mics))
    combined, first = run(mic, ref, variant)
    alone, traces = zip(*(run(mic[:, [m]], ref, variant) for m in range(mics)), strict=True)
    errors = torch.stack([spectra(trace.error, trace.mic_scale[:, None]) for trace in traces], -1)
    heard = torch.stack([spectra(trace.mic, trace.mic_scale[:, None]) for trace in traces], -1)
    residual = (first.bin_features[:, RESIDUAL_FEATURE, :257].exp() - FEATURE_FLOOR).clamp(min=0)
    frames = zip(errors, heard - errors, spectra(first.mask), residual / first.mic_scale[:, None] ** 2, strict=True)
    twin, outputs = BeamformerTwin(257, mics, 0.016), []
    for error, echo_estimate, gains, residual_power in frames:
        twin.steer(error, echo_estimate, gains, residual_power)
        outputs.append(twin.apply(error, gains).numpy())
    expected = synthesised(outputs)
    talk = slice(-RATE + len(mic), len(mic) - 512)
    assert ratio_db(combined[talk], (combined - alone[0])[talk]) < 25
    assert ratio_db(combined[talk], combined[talk] - expected[talk]) > 50
