"""ERLE over time around the echo path change."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.colors import TABLEAU_COLORS
from matplotlib.rcsetup import cycler

from unecho._lab.evaluation.measures import CURVE_BEFORE_S, CURVE_STEP_S
from unecho._lab.evaluation.scoring import Score
from unecho._lab.plotting import figure_file


def plot_erle_around_change(path: Path, scores: Sequence[Score]) -> None:
    """Powers are summed over the scenes before their ratio is taken, so that pauses carry no weight."""
    totals: dict[str, np.ndarray] = {}
    for score in scores:
        if score.powers_around_change is not None:
            totals[score.system] = totals.get(score.system, 0) + score.powers_around_change
    with figure_file(path, 7.5, 4) as figure:
        axes, lines = figure.subplots(), []
        # A grid has more systems than there are colours.
        axes.set_prop_cycle(cycler(linestyle=["-", "--", ":", "-."]) * cycler(color=TABLEAU_COLORS))
        for echo, residual in totals.values():
            time_s = (np.arange(len(echo)) + 0.5) * CURVE_STEP_S - CURVE_BEFORE_S
            lines += axes.plot(time_s[echo > 0], 10 * np.log10(echo[echo > 0] / (residual[echo > 0] + 1e-12)))
        lines.append(axes.axvline(0, color="black", linewidth=0.8))
        axes.set(xlabel="Seconds from the start of the echo path change", ylabel="Echo removed (ERLE), dB")
        axes.grid(alpha=0.3)
        figure.legend(lines, [*totals, "The echo path changes"], loc="outside right upper")
