"""Recipes by name, and seeded runs of their scenes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from unecho._errors import UnechoError
from unecho._lab.scenes.call import call_scene
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.device import device_scene
from unecho._lab.scenes.paper import paper_scene
from unecho._lab.scenes.processed import processed_scene
from unecho._lab.scenes.scene import RATE_HZ, Scene
from unecho._lab.scenes.sounds import speech_and_percussion, two_sounds

Recipe = Callable[[np.random.Generator, Corpus, int], Scene]
RECIPES: dict[str, Recipe] = {
    "paper": paper_scene,
    "device": device_scene,
    "device-aligned": partial(device_scene, aligned=True),
    "call": call_scene,
    "sounds": partial(call_scene, recordings=two_sounds),
    "percussion": partial(call_scene, recordings=speech_and_percussion),
    "processed": processed_scene,
}


def simulate_scenes(recipe: str | Recipe, corpus: Corpus, count: int, duration_s: float, seed: int) -> Iterator[Scene]:
    """Scene `i` depends only on the seed and `i`, so a longer run begins with the shorter one."""
    if isinstance(recipe, str) and recipe not in RECIPES:
        raise UnechoError(f"unknown recipe {recipe!r}; the recipes are {', '.join(RECIPES)}")
    make, samples = RECIPES[recipe] if isinstance(recipe, str) else recipe, round(duration_s * RATE_HZ)
    return (make(np.random.default_rng([seed, i]), corpus, samples) for i in range(count))
