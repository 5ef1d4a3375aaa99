"""The paper's figure: what the network made of one scene."""

from pathlib import Path

import numpy as np
import torch
from scipy.cluster.hierarchy import fcluster, linkage

from unecho._errors import UnechoError
from unecho._lab.evaluation.measures import erle_db
from unecho._lab.plotting import draw_map, draw_spectrograms, figure_file
from unecho._lab.scenes.scene import RATE_HZ, Scene
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.guard import guarded
from unecho._lab.twin.network_nlms import NetworkNlms
from unecho._lab.twin.stft import istft, stft
from unecho._runtime.models.model_file import Model

_LONGEST_S = 60  # Clustering takes memory in the square of the frames.


@torch.no_grad()
def draw_scene(path: Path, scene: Scene, model: Model) -> float | None:
    """Draws the scene as it is, with no aligner, and returns the ERLE."""
    twin = FilterTwin.from_model(model)
    if not isinstance(twin.rule, NetworkNlms):
        raise UnechoError("this figure shows a step-size mask: choose a model such as hybrid, narrowband or broadband")
    duration_s = len(scene.mic) / RATE_HZ
    if duration_s > _LONGEST_S:
        raise UnechoError(f"the scene lasts {duration_s:.0f} s; this figure takes up to {_LONGEST_S} s")
    mic, ref = (stft(torch.tensor(signal)[None], twin.framing) for signal in (scene.mic, scene.ref))
    estimates, masks, states = [], [], []
    for estimate, state in twin.run(mic, ref):
        estimates.append(torch.complex(*estimate))
        masks.append(twin.rule.masks(state.network, mic.shape[1:])[0][0])
        states.append(state.network.hidden[-1].mean(dim=1))  # Per-bin networks have a state for each bin.
    residual = scene.echo - istft(guarded(mic, torch.stack(estimates)), twin.framing, len(scene.mic))[0].numpy()
    mask = torch.stack(masks, dim=1).numpy()
    classes = two_classes(torch.stack(states).numpy(), mask.mean(axis=0))

    with figure_file(path, 8, 8.5) as figure:
        *panels, mask_panel, class_panel = figure.subplots(5, sharex=True, height_ratios=[3, 3, 3, 3, 1.3])
        signals = {
            "Interference: talker and noise": scene.mic - scene.echo,
            "Echo": scene.echo,
            "Residual echo": residual,
        }
        draw_spectrograms(panels, signals)
        draw_map(mask_panel, mask, duration_s, "Step-size mask", 0, 1, "")
        class_panel.step(np.linspace(0, duration_s, len(classes)), classes)
        class_panel.set_title("GRU states in two classes; class 2 adapts faster", loc="left")
        class_panel.set(xlabel="Seconds", yticks=[1, 2], ylim=(0.8, 2.2), xlim=(0, duration_s))
        if scene.path_change_s is not None:
            for axes in (*panels, mask_panel, class_panel):
                axes.axvline(scene.path_change_s, color="red")
    return erle_db(scene.echo, residual)


def two_classes(states: np.ndarray, mean_mask: np.ndarray) -> np.ndarray:
    """Agglomerative clustering by city-block distance into 1 and 2; class 2 has the larger masks."""
    in_second = fcluster(linkage(states, "complete", "cityblock"), 2, "maxclust") == 2
    if in_second.any() and mean_mask[in_second].mean() < mean_mask[~in_second].mean():
        in_second = ~in_second
    return 1 + in_second
