"""Draws the demo scene before and after: python scripts/make_readme_picture.py"""

from pathlib import Path

import numpy as np
from scipy import ndimage

import unecho
from unecho._demo.scene import SAMPLE_RATE_HZ, make_scene
from unecho._lab.plotting import draw_spectrograms, figure_file

LONGEST_PAUSE_S = 0.45


def spans_s(signal):
    """The start and length of each turn, with the pauses between its words."""
    is_loud = np.abs(signal) > 0.02 * np.abs(signal).max()
    sounds = ndimage.maximum_filter1d(is_loud, round(LONGEST_PAUSE_S * SAMPLE_RATE_HZ))
    turns = [turn for (turn,) in ndimage.find_objects(ndimage.label(sounds)[0])]
    return [
        (
            (turn.start / SAMPLE_RATE_HZ) + LONGEST_PAUSE_S / 2,
            (turn.stop - turn.start) / SAMPLE_RATE_HZ - LONGEST_PAUSE_S,
        )
        for turn in turns
    ]


scene = make_scene()
signals = {
    "What the mic heard": scene.mic,
    "After unecho: the person stays": unecho.cancel(scene.mic, scene.ref, SAMPLE_RATE_HZ),
}
voices = [("Person", scene.near, "#1b7837"), ("Echo of the loudspeaker", scene.ref, "#b2432f")]
with figure_file(Path(__file__).parents[1] / "docs/before-and-after.png", 8, 3.3) as figure:
    key, *panels = figure.subplots(3, sharex=True, height_ratios=[0.45, 1, 1])
    for row, (name, signal, colour) in enumerate(voices):
        turns = spans_s(signal)
        key.broken_barh(turns, (row, 0.9), color=colour)
        for start_s, length_s in turns:
            key.text(start_s + length_s / 2, row + 0.42, name, color="white", ha="center", va="center")
    key.set_axis_off()
    draw_spectrograms(panels, signals)
    for start_s, length_s in spans_s(scene.near):
        for axes in panels:
            axes.axvspan(start_s, start_s + length_s, fill=False, edgecolor="white", linestyle="--", linewidth=0.8)
    panels[1].set_xlabel("Seconds")
