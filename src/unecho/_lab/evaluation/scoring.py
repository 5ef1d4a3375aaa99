"""Running every system on every clip."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from unecho._decibels import ratio_db
from unecho._lab.evaluation import measures
from unecho._lab.evaluation.clips import Clip, SceneClip, read_recording
from unecho._lab.evaluation.output import Output
from unecho._lab.evaluation.systems import System
from unecho._lab.scenes.scene import RATE_HZ, Scene
from unecho._parallel import map_jobs

_SCENE_PEAK = 0.5  # The paper's scenes have unit variance, which would overload a peer that works in 16 bits.


@dataclass(frozen=True)
class Score:
    """One system on one clip. A measure is None where it does not apply."""

    system: str
    clip: str
    measures: dict[str, float | None]
    duration_s: float
    cpu_s: float | None
    chunk_cpu_s: np.ndarray | None = field(repr=False)
    doubt: str | None
    powers_around_change: np.ndarray | None = field(default=None, repr=False)

    @staticmethod
    def of(system: System, clip: Clip, figures: dict[str, float | None], output: Output) -> "Score":
        duration_s = len(output.samples) / RATE_HZ
        return Score(system.name, clip.name, figures, duration_s, output.cpu_s, output.chunk_cpu_s, output.doubt)


Scorer = Callable[[Sequence[System], Clip], list[Score]]


def score_clip(systems: Sequence[System], clip: Clip) -> list[Score]:
    if isinstance(clip, SceneClip):
        scene = clip.read()
        return [_score_scene(system, clip, scene) for system in systems]
    mic, ref = read_recording(clip.mic, clip.ref)
    return [_score_recording(system, clip, mic, ref) for system in systems]


def score_all(
    systems: Sequence[System],
    clips: Sequence[Clip],
    scorer: Scorer = score_clip,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> list[Score]:
    """In the order of `clips`. The systems take turns on each clip, so that their times compare."""
    by_clip: dict[Clip, list[Score]] = {}
    with closing(map_jobs(partial(scorer, systems), clips, scheduler=scheduler, workers=workers)) as outcomes:
        for outcome in outcomes:
            if outcome.error is not None:
                raise outcome.error
            by_clip[outcome.job] = outcome.result or []
            on_progress(1 / len(clips))
    return [score for clip in clips for score in by_clip[clip]]


def _score_scene(system: System, clip: Clip, scene: Scene) -> Score:
    mic_gain, ref_gain = (np.float32(_SCENE_PEAK / max(np.abs(x).max(), _SCENE_PEAK)) for x in (scene.mic, scene.ref))
    if system.folder:  # Its outputs were made from the scene as it is stored.
        mic_gain = np.float32(1)
    output = system.run(scene.mic * mic_gain, scene.ref * ref_gain, scene.echo * mic_gain, clip)
    residual = scene.echo - (scene.mic - output.samples / mic_gain)
    figures = {
        "erle_db": measures.erle_db(scene.echo, residual),
        "pesq": None if scene.near is None else measures.pesq(scene.near, residual),
    }
    curve = None if scene.path_change_s is None else measures.powers_around(scene.path_change_s, scene.echo, residual)
    return replace(Score.of(system, clip, figures, output), powers_around_change=curve)


def _score_recording(system: System, clip: Clip, mic: np.ndarray, ref: np.ndarray) -> Score:
    output = system.run(mic, ref, clip=clip)
    figures: dict[str, float | None] = {"quieter_db": ratio_db(mic, output.samples)}
    if measures.has_aecmos():
        figures["echo_mos"], figures["other_mos"] = measures.aecmos(clip.name, mic, ref, output.samples)
    return Score.of(system, clip, figures, output)
