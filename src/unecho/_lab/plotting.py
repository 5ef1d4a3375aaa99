"""What all figures share. It needs only the `plot` extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view

from unecho._atomic import atomic_path
from unecho._runtime.models.config import MODEL_RATE_HZ as RATE_HZ

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_RANGE_DB = 60
_MOST_COLUMNS = 3000
_WINDOW = np.hanning(512)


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
    levels_db = [_spectrogram_db(x, samples) for x in signals.values()]
    top_db = max(max(level.max() for level in levels_db), -60)
    for axes, title, level_db in zip(panels, signals, levels_db, strict=True):
        draw_map(axes, level_db - top_db, samples / RATE_HZ, title, -_RANGE_DB, 0, "dB")


def _spectrogram_db(signal: np.ndarray, samples: int) -> np.ndarray:
    """(bins, frames), of `signal` with silence up to `samples`."""
    padded = np.pad(signal, (len(_WINDOW) // 2, len(_WINDOW) // 2 + samples - len(signal)))
    frames = sliding_window_view(padded, len(_WINDOW))[:: max(128, samples // _MOST_COLUMNS)]
    return 10 * np.log10(np.abs(np.fft.rfft(frames * _WINDOW)).T ** 2 + 1e-16)
