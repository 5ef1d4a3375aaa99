"""With a suppressor whose outputs are set by hand, so that the answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from stream.signals import RATE, quieter_db, silence, talk

from unecho._runtime.models.config import GAIN_TERMS
from unecho._runtime.models.model_file import load_model
from unecho._runtime.stream.engine import Engine

MIC = talk(2, 0)
HOP = 128


def changed(model, **voice):
    suppressor = replace(model.config.suppressor, voice=replace(model.config.suppressor.voice, **voice))
    return replace(model, config=replace(model.config, suppressor=suppressor))


def clean(model, mic=MIC, background="remove", **settings):
    engine = Engine(model, RATE, background=background, **settings)
    return engine.process(mic, silence(len(mic) / RATE))[engine.latency_samples :]


@pytest.mark.parametrize(("logit", "gain"), [(-1.2, 1), (0.3, 0)])
def test_the_cleaning_is_applied_wholly_or_not_at_all_unless_the_odds_are_nearly_even(logit, gain):
    model = load_model("default")
    outputs = {name: 0 * value for name, value in model.weights.items() if ".output." in name and "control" not in name}
    bands = model.config.suppressor.bands
    outputs["suppressor.output.bias"][:bands] = -30
    outputs["suppressor.output.bias"][-bands:] = -30
    outputs["suppressor.output.bias"][GAIN_TERMS * bands] = logit
    engine = Engine(replace(model, weights=model.weights | outputs), RATE)
    output = engine.process(MIC, talk(2, 1))[engine.latency_samples :]
    np.testing.assert_allclose(output[RATE:], gain * MIC[RATE : len(output)], atol=1e-4)


def test_two_passes_give_the_mean_of_both_sets_of_frames():
    model = changed(load_model("large"), passes=1)  # Under a short window, one pass would hold its gains.
    mic = MIC + 0.02 * np.random.default_rng(0).standard_normal(len(MIC), np.float32)
    mic = np.pad(mic, (RATE // 2, 0))  # The shifted run has one more inference at its start, which is then forgotten.
    even, odd = clean(model, mic), clean(model, np.pad(mic, (HOP, 0)))[HOP:]
    both = clean(changed(model, passes=2), mic)
    assert quieter_db(even - odd, both - (even + odd) / 2, 0.5) > 15
