"""Simulate scenes, train an adaptation control of your own through unecho's filter, and score it beside the others."""

from unecho._errors import require_extra

require_extra(
    "lab", "torch", "lightning", "pytorch_optimizer", "h5py", "scipy", "matplotlib", "pyroomacoustics", "pesq"
)

from unecho._lab.evaluation.comparison import evaluate  # noqa: E402
from unecho._lab.evaluation.results import Results  # noqa: E402
from unecho._lab.inspection.scene_figure import draw_scene  # noqa: E402
from unecho._lab.own.control import Control, Frame  # noqa: E402
from unecho._lab.scenes.scene import Scene  # noqa: E402
from unecho._lab.scenes.scene_file import SceneFile  # noqa: E402
from unecho._lab.scenes.simulation import simulate  # noqa: E402
from unecho._lab.training.launch import train  # noqa: E402

__all__ = ["Control", "Frame", "Results", "Scene", "SceneFile", "draw_scene", "evaluate", "simulate", "train"]
