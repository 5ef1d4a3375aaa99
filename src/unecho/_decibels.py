"""Comparing the energy of two signals."""

import numpy as np


def ratio_db(before: np.ndarray, after: np.ndarray) -> float:
    before_energy, after_energy = (float(np.square(x, dtype=float).sum()) + 1e-12 for x in (before, after))
    return float(10 * np.log10(before_energy / after_energy))
