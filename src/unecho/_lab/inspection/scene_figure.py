"""The paper's figure: what a control made of one scene."""

from pathlib import Path

import numpy as np
import torch

from unecho._errors import UnechoError
from unecho._lab.evaluation.measures import erle_db
from unecho._lab.inspection.states import check_length, in_second_class
from unecho._lab.outputs import PathLike, check_output
from unecho._lab.own.control import Control
from unecho._lab.own.filter import check_control, running
from unecho._lab.plotting import FIGURE_SUFFIXES, draw_map, draw_spectrograms, figure_file
from unecho._lab.scenes.scene import Scene
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.guard import guarded
from unecho._lab.twin.network_nlms import NetworkNlms
from unecho._lab.twin.stft import istft, stft
from unecho._runtime.models.model_file import load_model


def draw_scene(path: PathLike, scene: Scene, system: Control | PathLike = "broadband") -> float | None:
    """Draw the step sizes that a `Control` or one of the paper's networks chose, as .png, .svg or .pdf.

    The scene runs as it is, with no aligner. Returns its ERLE in dB, or None if it has no echo.
    """
    check_output(Path(path), [], FIGURE_SUFFIXES)
    duration_s = check_length(scene)
    if isinstance(system, PathLike):
        twin = FilterTwin.from_model(load_model(system))
        if not isinstance(twin.rule, NetworkNlms):
            raise UnechoError("this figure shows a step-size mask: choose hybrid, narrowband, broadband or their like")
        residual, mask, classes = _run(twin, scene)
    else:
        with running(check_control(system)) as own:
            residual, mask, classes = _run(own, scene)

    heights = [3, 3, 3, 3] if classes is None else [3, 3, 3, 3, 1.3]
    with figure_file(Path(path), 8, 0.64 * sum(heights)) as figure:
        panels = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
        signals = {
            "Interference: talker and noise": scene.mic - scene.echo,
            "Echo": scene.echo,
            "Residual echo": residual,
        }
        draw_spectrograms(panels[:3], signals)
        title = "Step size times the reference's power" if classes is None else "Step-size mask"
        draw_map(panels[3], mask, duration_s, title, 0, 1, "Share of a full step")
        if classes is not None:
            panels[4].step(np.linspace(0, duration_s, len(classes)), classes)
            panels[4].set_title("GRU states in two classes; class 2 adapts faster", loc="left")
            panels[4].set(ylabel="Class", yticks=[1, 2], ylim=(0.8, 2.2))
        panels[-1].set(xlabel="Seconds", xlim=(0, duration_s))
        if scene.path_change_s is not None:
            lines = [axes.axvline(scene.path_change_s, color="red") for axes in panels]
            figure.legend(lines[:1], ["The echo path changes"], loc="outside lower right", frameon=False)
    return erle_db(scene.echo, residual)


@torch.no_grad()
def _run(twin: FilterTwin, scene: Scene) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The residual echo, the (bins, frames) mask, and for the paper's networks each frame's class."""
    mic, ref = (stft(torch.tensor(signal).float()[None], twin.framing) for signal in (scene.mic, scene.ref))
    estimates, masks, states = [], [], []
    for estimate, state in twin.run(mic, ref):
        estimates.append(torch.complex(*estimate))
        if isinstance(twin.rule, NetworkNlms):
            masks.append(twin.rule.masks(state.network, mic.shape[1:])[0][0])
            states.append(state.network.hidden[-1].mean(dim=1))  # Per-bin networks have a state for each bin.
        else:
            masks.append(state.effective_step[0])
    residual = scene.echo - istft(guarded(mic, torch.stack(estimates)), twin.framing, len(scene.mic))[0].numpy()
    mask = torch.stack(masks, dim=1).numpy()
    return residual, mask, two_classes(torch.stack(states).numpy(), mask.mean(axis=0)) if states else None


def two_classes(states: np.ndarray, mean_mask: np.ndarray) -> np.ndarray:
    """1 or 2 for each frame; class 2 has the larger masks."""
    in_second = in_second_class(states)
    if in_second.any() and mean_mask[in_second].mean() < mean_mask[~in_second].mean():
        in_second = ~in_second
    return 1 + in_second
