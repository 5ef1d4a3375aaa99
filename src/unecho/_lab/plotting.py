"""What the lab's figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import ShortTimeFFT

from unecho._atomic import atomic_path
from unecho._lab.scenes.scene import RATE_HZ

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_RANGE_DB = 60
_MOST_COLUMNS = 3000


@contextmanager
def figure_file(path: Path, width_in: float, height_in: float) -> Iterator[Figure]:
    """Yield a figure, and save it. Dollar signs in users' names stay text."""
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        figure = Figure((width_in, height_in), dpi=110, layout="constrained")
        yield figure
        with atomic_path(path) as scratch:
            figure.savefig(scratch, format=path.suffix.lower()[1:])


def draw_map(axes: Axes, values: np.ndarray, duration_s: float, title: str, low: float, high: float, unit: str) -> None:
    """(bins, frames) from 0 to 8 kHz."""
    extent = (0, duration_s, 0, RATE_HZ / 2000)
    image = axes.imshow(values, origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high)
    axes.set_title(title, loc="left")
    axes.set_ylabel("kHz")
    axes.figure.colorbar(image, ax=axes, label=unit, pad=0.01, aspect=8)


def draw_spectrograms(panels: list[Axes], signals: dict[str, np.ndarray]) -> None:
    """Titled signals on one scale, on which the loudest is 0 dB."""
    samples = max(map(len, signals.values()))
    transform = ShortTimeFFT(np.hanning(512), max(128, samples // _MOST_COLUMNS), RATE_HZ)
    levels_db = [10 * np.log10(transform.spectrogram(np.pad(x, (0, 512))) + 1e-16) for x in signals.values()]
    top_db = max(max(level.max() for level in levels_db), -60)
    for axes, title, level_db in zip(panels, signals, levels_db, strict=True):
        in_clip = level_db[:, -transform.p_min :][:, : max(1, samples // transform.hop)]
        draw_map(axes, in_clip - top_db, samples / RATE_HZ, title, -_RANGE_DB, 0, "dB")
