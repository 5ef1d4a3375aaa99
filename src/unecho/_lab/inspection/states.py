"""The paper's claim that the GRU's states fall into classes by who talks, scored over a scene set."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import torch
from scipy.cluster.hierarchy import fcluster, linkage
from torch import Tensor

from unecho._errors import UnechoError
from unecho._lab.evaluation.report import Table, paired_gaps, with_interval
from unecho._lab.scenes.scene import RATE_HZ, Scene
from unecho._lab.scenes.scene_file import SceneFile
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.network import Network
from unecho._lab.twin.stft import stft, total_power
from unecho._runtime.models.model_file import Model

_LONGEST_S = 60  # Clustering takes memory in the square of the frames.
_BATCH_S = 48
_ACTIVE_RATIO = 1e-3  # Within 30 dB of the signal's loudest frame.
_RAREST_SHARE = 0.05
_SHIFTS = 16
_RIDGE = 1e-3


@dataclass(frozen=True)
class _Watched:
    """One scene: the last GRU layer's (frames, units) in each network, and what was true in each frame."""

    states: dict[str, np.ndarray]
    truths: dict[str, np.ndarray]


def check_length(scene: Scene) -> float:
    if (duration_s := len(scene.mic) / RATE_HZ) > _LONGEST_S:
        raise UnechoError(f"the scene lasts {duration_s:.0f} s; this takes up to {_LONGEST_S} s")
    return duration_s


def in_second_class(states: np.ndarray) -> np.ndarray:
    """Agglomerative clustering of (frames, units) into two, by city-block distance."""
    return fcluster(linkage(states, "complete", "cityblock"), 2, "maxclust") == 2


def balanced_accuracy(said: np.ndarray, truth: np.ndarray) -> float:
    """In percent: the mean of the hit rates in true and in false frames, so that a constant answer gets 50."""
    return float(50 * (said[truth].mean() + 1 - said[~truth].mean()))


def agreement(classes: np.ndarray, truth: np.ndarray) -> float:
    """Classes have no names, so each takes the meaning that suits it."""
    return 50 + abs(balanced_accuracy(classes, truth) - 50)


def chance_agreement(classes: np.ndarray, truth: np.ndarray) -> float:
    """Long runs overlap by luck, so chance is over 50: the same classes, rotated in time."""
    shifts = np.linspace(0.1, 0.9, _SHIFTS) * len(classes)
    return float(np.mean([agreement(np.roll(classes, int(shift)), truth) for shift in shifts]))


def states_table(scenes: SceneFile, model: Model, on_progress: Callable[[float], None] = lambda _: None) -> Table:
    """Balanced accuracy in percent, with 95% intervals over the scenes that have both kinds of frame."""
    if model.config.filter.control != "network-nlms":
        raise UnechoError("this scores the paper's networks: choose a model such as hybrid, narrowband or broadband")
    if not scenes.has_near or len(scenes) < 2:
        raise UnechoError("this needs two scenes or more, with the talker's own signal, as `unecho simulate` writes")
    batch_scenes, unread, watched = max(1, int(_BATCH_S / check_length(scenes[0]))), iter(scenes), list[_Watched]()
    while batch := list(islice(unread, batch_scenes)):
        watched += _watch(batch, model)
        on_progress(len(batch) / len(scenes))
    classes = [{name: in_second_class(states) for name, states in scene.states.items()} for scene in watched]
    table = [["Frames in which", "Scenes", "Classes", "Chance", "Untrained", "Less chance", "Less untrained"]]
    table[0] += ["Read-out", "Untrained read-out"]
    for kind in watched[0].truths:
        figures: dict[str, list[float]] = defaultdict(list)
        for name in ("trained", "untrained"):
            for scene, own, read in zip(watched, classes, _read_out(watched, name, kind), strict=True):
                if _RAREST_SHARE <= (truth := scene.truths[kind]).mean() <= 1 - _RAREST_SHARE:
                    figures[name].append(agreement(own[name], truth))
                    figures[f"{name} chance"].append(chance_agreement(own[name], truth))
                    figures[f"{name} read-out"].append(balanced_accuracy(read, truth))
        trained, others = figures["trained"], [figures["trained chance"], figures["untrained"]]
        gaps = [paired_gaps([trained], [other]) for other in others]
        columns: list[Sequence[float | None]] = [trained, *others, *gaps]
        columns += [figures["trained read-out"], figures["untrained read-out"]]
        table.append([kind, str(len(trained)), *map(with_interval, columns)])
    return table


@torch.no_grad()
def _watch(scenes: list[Scene], model: Model) -> Iterator[_Watched]:
    """The untrained network hears the same features as the trained one, and has no say in the filter."""
    twin = FilterTwin.from_model(model)
    mic, ref, echo, near = (
        stft(torch.tensor(np.stack([getattr(scene, name) for scene in scenes])), twin.framing)
        for name in ("mic", "ref", "echo", "near")
    )
    untrained, features = _untrained_like(twin.control), list[Tensor]()
    twin.control.register_forward_pre_hook(lambda _, inputs: features.append(inputs[0]))
    estimates, states, other = [], defaultdict(list), None
    for estimate, state in twin.run(mic, ref):
        if features:  # A network may skip frames.
            other = untrained(features[-1], other or untrained.initial_state(features[-1].shape[1]))
            features.clear()
        estimates.append(torch.complex(*estimate))
        for name, network in (("trained", state.network), ("untrained", other)):
            assert network is not None  # It runs in the first frame.
            states[name].append(network.hidden[-1].unflatten(1, (len(scenes), -1)).mean(-1))  # Over the bins.
    echo_active, near_active = (power > _ACTIVE_RATIO * power.amax(0) for power in map(total_power, (echo, near)))
    truths = {
        "residual echo outweighs interference": total_power(echo - torch.stack(estimates)) > total_power(mic - echo),
        "only the loudspeaker is active": echo_active & ~near_active,
        "the talker is active": near_active,
    }
    stacked = {name: torch.stack(frames).numpy() for name, frames in states.items()}
    for index in range(len(scenes)):
        own_states = {name: value[..., index] for name, value in stacked.items()}
        yield _Watched(own_states, {kind: truth[:, index].numpy() for kind, truth in truths.items()})


def _untrained_like(trained: Network) -> Network:
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        network = Network(trained.shape)
    network.feature_mean, network.feature_deviation = trained.feature_mean, trained.feature_deviation
    return network


def _read_out(scenes: list[_Watched], network: str, kind: str) -> Iterator[np.ndarray]:
    """For each scene, a linear classifier's output for its states, fitted on the other half of the scenes."""
    fits = []
    for half in (scenes[1::2], scenes[::2]):
        states = np.concatenate([scene.states[network] for scene in half], dtype=float)
        truth = np.concatenate([scene.truths[kind] for scene in half])
        covariance = np.atleast_2d(np.cov(states.T))
        ridge = (_RIDGE * covariance.diagonal().mean() + 1e-12) * np.eye(len(covariance))
        # Fisher's discriminant, with its threshold midway between the two kinds of frame.
        yes, no = (states[chosen].sum(0) / max(1, chosen.sum()) for chosen in (truth, ~truth))
        fits.append((np.linalg.solve(covariance + ridge, yes - no), (yes + no) / 2))
    for index, scene in enumerate(scenes):
        direction, middle = fits[index % 2]
        yield (scene.states[network] - middle) @ direction > 0
