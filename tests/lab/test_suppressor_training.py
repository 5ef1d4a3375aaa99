from pathlib import Path

import numpy as np
import pytest
import torch
from lab.test_training import first_batch, validation_losses
from stream.signals import RATE, heard, quieter_db, talk, voice

import unecho
from unecho._lab.training.config import load_run_config
from unecho._lab.training.suppressor_loss import SuppressorLoss
from unecho._lab.training.suppressor_task import SuppressorTask
from unecho._lab.twin.observation import Complex
from unecho._lab.twin.stft import stft
from unecho._lab.twin.suppressor import Decision
from unecho._runtime.models.config import StftConfig
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import load_model

VOICE = "[suppressor.voice]\nbins = 32\nunits = 16\nblocks = 1"


@pytest.fixture
def config_for(scenes, tmp_path):
    # A suppressor first learns not to engage, which costs on scenes that all have echo: progress shows in 5 epochs.
    def write(voice_table, start="hybrid", units=6, epochs=2):
        path = tmp_path / "run.toml"
        path.write_text(
            f"[suppressor]\nbands = 8\nunits = {units}\n{voice_table}\n"
            f"[data]\ntrain = ['{scenes}']\nvalidation = ['{scenes}']\n"
            f"[training]\nstart_from = '{start}'\nloss = 'compressed-spectrum'\nlearning_rate = 0.01\n"
            f"epochs = {epochs}\nsteps_per_epoch = 10"
        )
        return path

    return write


def test_a_suppressor_trains_behind_a_filter_and_shares_its_file(run, config_for):
    losses = validation_losses(run("train", config_for(VOICE, epochs=5), "-o", "model.safetensors"))
    assert losses[-1] < losses[0]
    ref = talk(2, 0)
    mic = heard(np.tanh(10 * ref) / 10)
    models = "model.safetensors", "hybrid"
    linear, hybrid = (unecho.cancel(mic, ref, RATE, model, False, assume_echo=True) for model in models)
    np.testing.assert_array_equal(linear, hybrid)
    suppressed = unecho.cancel(mic, ref, RATE, "model.safetensors", background="remove", assume_echo=True)
    assert quieter_db(linear, suppressed, 0.5, 1.9) > 1


def test_a_suppressor_that_knows_the_room_trains_behind_a_long_filter(run, config_for):
    losses = validation_losses(run("train", config_for(VOICE, "default", epochs=5), "-o", "model.safetensors"))
    assert losses[-1] < losses[0] and load_model("model.safetensors").config.suppressor.evidence == "room"


def test_a_wider_suppressor_starts_as_the_narrow_one_and_what_is_new_learns(run, config_for):
    run("train", config_for(VOICE), "-o", "start.safetensors")
    narrow, wide = (
        SuppressorTask(load_run_config(config_for(table, "start.safetensors", units)), Path())
        for table, units in ((VOICE, 6), (VOICE.replace("16", "32"), 9))
    )
    loss = wide.loss(first_batch(wide))
    assert loss.item() == pytest.approx(narrow.loss(first_batch(narrow)).item(), abs=1e-5)
    loss.backward()
    assert wide.twin.voice.output.weight.grad[:, 16:].any(dim=0).all()


def test_a_run_whose_budget_is_in_steps_gives_the_same_weights_again(run, config_for):
    outputs = ["first.safetensors", "second.safetensors"]
    for output in outputs:
        run("train", config_for(VOICE, "default"), "-o", output)
    np.testing.assert_equal(*(load_model(output).weights for output in outputs))


def test_a_suppressors_run_may_lengthen_a_long_filter(config_for):
    longer = f"{VOICE}\n[filter]\ncontrol = 'long-kalman'\ntaps = 72"
    assert SuppressorTask(load_run_config(config_for(longer, "default")), Path()).model().config.filter.taps == 72
    with pytest.raises(unecho.UnechoError, match="'hybrid' has no 'long-kalman' filter"):
        SuppressorTask(load_run_config(config_for(longer)), Path())


def loss_of(gain, logit=9.0, has_echo=1.0, band_logit=0.0):
    """Of a talker who is under the residual echo, when the output is that talker times `gain`."""
    framing = Framing.at_rate(StftConfig(), RATE)
    near, residue = (
        stft(torch.from_numpy(x / x.std() / 15)[None], framing)[::2] for x in (voice("far", 1), talk(1, 0))
    )
    error, steps = near + residue, torch.ones(len(near), 1)
    mask, *spectra = (Complex(x.real, x.imag) for x in (gain * near / error, error, near, error))
    band_logits = band_logit * torch.ones(near.shape)
    decision = Decision(mask, logit * steps, band_logits)
    return SuppressorLoss(framing, 2, framing.frame_samples, torch.eye(framing.bins))(
        decision, *spectra, has_echo * steps
    )


def test_the_loss_is_least_for_the_talker_as_they_spoke():
    assert loss_of(1) < loss_of(0.7) < loss_of(0.1) and loss_of(1) < loss_of(1.4)


def test_the_loss_wants_the_cleaning_applied_only_where_there_is_echo():
    assert loss_of(1, logit=4) < loss_of(1, logit=-4)
    assert loss_of(1, logit=4, has_echo=0) > loss_of(1, logit=-4, has_echo=0)


def test_the_loss_minds_a_spoilt_talker_more_than_an_echo_that_leaks():
    leak = loss_of(1, logit=-4) - loss_of(1, logit=4)
    assert loss_of(1, logit=4, has_echo=0) - loss_of(1, logit=-4, has_echo=0) > 5 * leak


def test_a_talker_who_is_barely_let_through_counts_as_lost():
    assert loss_of(0.001) - loss_of(0.05) < 0.25 * (loss_of(0.001) - loss_of(1))


def test_the_loss_minds_a_clear_voice_that_is_a_decibel_off():
    assert loss_of(0.89) - loss_of(1) > 0.05 * (loss_of(0.1) - loss_of(1))


@pytest.mark.parametrize("closed", ["gain", "band_logit"])
def test_a_gain_that_has_closed_on_the_talker_is_pulled_open_however_far_it_has_closed(closed):
    slopes = []
    for depth in (-12.0, -25.0):
        logit = torch.tensor(depth, requires_grad=True)
        loss_of(**{"gain": 1, closed: logit.sigmoid() if closed == "gain" else logit}).backward()
        slopes.append(logit.grad.item())
    assert slopes[1] < 0.5 * slopes[0] < 0
