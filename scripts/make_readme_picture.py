"""Draws the demo scene before and after: python scripts/make_readme_picture.py"""

from pathlib import Path

import unecho
from unecho._demo.scene import SAMPLE_RATE_HZ, make_scene
from unecho._lab.plotting import draw_spectrograms, figure_file

scene = make_scene()
signals = {
    "Mic: a bot's echo throughout, and a person who interrupts it and then replies": scene.mic,
    "After unecho": unecho.cancel(scene.mic, scene.ref, SAMPLE_RATE_HZ),
}
with figure_file(Path(__file__).parents[1] / "docs/before-and-after.png", 8, 2.8) as figure:
    panels = list(figure.subplots(2, sharex=True))
    draw_spectrograms(panels, signals)
    panels[1].set_xlabel("Seconds")
