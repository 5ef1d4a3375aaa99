"""Anything that can be scored, under one interface: models, baselines, oracles, peers and users' own cancellers."""

import itertools
import os
import time
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from unecho._errors import UnechoError
from unecho._lab.evaluation.clips import Clip
from unecho._lab.evaluation.output import Output
from unecho._lab.evaluation.own_outputs import Function, call_function, find_outputs, read_output
from unecho._lab.evaluation.peers import CHUNK_SAMPLES, PEERS, Step
from unecho._lab.outputs import PathLike
from unecho._runtime.models.config import MODEL_RATE_HZ, ORACLE_CONTROLS, FilterConfig, ModelConfig
from unecho._runtime.models.model_file import BUNDLED_NAMES, Model, load_model, suppressor_for
from unecho._runtime.models.settings import parse_settings
from unecho._runtime.stream.engine import Engine

if TYPE_CHECKING:
    from unecho._lab.own.control import Control

    Given = Control | Function | PathLike

ORACLES = {
    # The paper gives no step size for this one. 0.3 is the best of 0.2 to 1.2 on validation scenes.
    "msd-nlms": FilterConfig("msd-nlms", step_size=0.3, max_rescale=1.0),
    "oracle-grad-nlms": FilterConfig("oracle-grad-nlms", max_rescale=1.0),
    "oracle-ip-kf": FilterConfig(
        "oracle-ip-kf",
        transition=0.999,
        initial_variance=0.1,
        process_noise_floor=1e-4,
        regularisation=1.0,
        max_rescale=1.03,
    ),
}


@dataclass(frozen=True)
class System:
    """A model, a peer, or a user's control, function or folder of outputs."""

    name: str
    model: Model | None
    suppress: bool = False
    peer: str | None = None
    control: "Control | None" = None
    function: Function | None = None
    folder: Path | None = None
    outputs: Mapping[Clip, Path] = field(default_factory=dict)

    @property
    def is_oracle(self) -> bool:
        return self.model is not None and self.model.config.filter.control in ORACLE_CONTROLS

    @property
    def parameter_count(self) -> int | None:
        """Of what runs: without suppression, the control alone."""
        if self.model is None:
            return None
        count = self.model.parameter_count - self.model.suppressor_parameter_count
        return count + (suppressor_for(self.model).suppressor_parameter_count if self.suppress else 0)

    def with_outputs_of(self, clips: Sequence[Clip]) -> "System":
        """A folder that lacks one is refused before any work starts."""
        return replace(self, outputs=find_outputs(self.folder, clips)) if self.folder else self

    def run(self, mic: np.ndarray, ref: np.ndarray, echo: np.ndarray | None = None, clip: Clip | None = None) -> Output:
        """Models and peers run causally, in 10 ms chunks at 16 kHz, with the latency taken off afterwards."""
        if self.folder:
            assert clip
            return read_output(self.outputs[clip], mic)
        if self.function is not None:
            name = f"the output of {self.name!r}" + (f" for clip {clip.name!r}" if clip else "")
            return call_function(self.function, mic, ref, name)
        if self.peer:
            return _stream(*PEERS[self.peer](), mic, ref)
        if self.control is not None:
            return Output(mic - _own_estimate(self.control, mic, ref))
        assert self.model
        if self.is_oracle:
            return Output(mic - _oracle_estimate(self.model, mic, ref, echo))
        engine = Engine(self.model, MODEL_RATE_HZ, suppress=self.suppress)
        return _stream(engine.process, engine.latency_samples, mic, ref)


def find_system(system: "Given", suppress: bool = False) -> System:
    if not isinstance(system, PathLike):
        from unecho._lab.own.control import Control
        from unecho._lab.own.filter import check_control

        if isinstance(system, Control):
            return System(type(system).__name__, None, control=check_control(system))
        if isinstance(system, type) or not callable(system):
            raise UnechoError(f"expected a name, a path, a function or an instance of a Control, not {system!r}")
        return System(getattr(system, "__name__", type(system).__name__), None, function=system)
    name, known = os.fspath(system), (*BUNDLED_NAMES, *ORACLES, *PEERS)
    if name not in known and not os.path.exists(name):
        raise UnechoError(f"{name!r} is no folder of outputs and no model file, nor one of {', '.join(known)}")
    if os.path.isdir(name) and system not in known:
        return System(name, None, folder=Path(name))
    if name in PEERS:
        PEERS[name]()  # A missing package is refused before any work starts.
        return System(name, None, peer=name)
    if name in ORACLES:
        return System(name, Model(ModelConfig(filter=ORACLES[name])))
    return System(name, load_model(name), suppress)


def expand_grid(system: System, grid: Sequence[str]) -> list[System]:
    """One system for each combination of `KEY=VALUE,VALUE` over the filter's settings. Only models have them."""
    if not grid or system.model is None:
        return [system]
    axes = {}
    for axis in grid:
        key, _, values = axis.partition("=")
        try:
            axes[key] = tomllib.loads(f"values = [{values}]")["values"]
        except tomllib.TOMLDecodeError:
            axes[key] = []
        if not axes[key] or key == "control":
            raise UnechoError(f"--grid takes a numeric [filter] key and its values, as in taps=4,8,16; not {axis!r}")
    model, systems = system.model, []
    for combination in itertools.product(*axes.values()):
        changes = dict(zip(axes, combination, strict=True))
        changed = parse_settings(FilterConfig, asdict(model.config.filter) | changes, "filter.")
        name = " ".join([system.name, *(f"{key}={value:g}" for key, value in changes.items())])
        systems.append(replace(system, name=name, model=replace(model, config=replace(model.config, filter=changed))))
    return systems


def _stream(step: Step, latency_samples: int, mic: np.ndarray, ref: np.ndarray) -> Output:
    padding = latency_samples + -(len(mic) + latency_samples) % CHUNK_SAMPLES
    chunks, ticks_s = [], [time.thread_time()]
    for pair in zip(*(np.pad(x, (0, padding)).reshape(-1, CHUNK_SAMPLES) for x in (mic, ref)), strict=True):
        chunks.append(step(*pair))
        ticks_s.append(time.thread_time())
    chunk_cpu_s = np.diff(ticks_s)[1:]
    return Output(np.concatenate(chunks)[latency_samples:][: len(mic)], float(chunk_cpu_s.sum()), chunk_cpu_s)


def _oracle_estimate(model: Model, mic: np.ndarray, ref: np.ndarray, echo: np.ndarray | None) -> np.ndarray:
    import torch

    from unecho._lab.twin.adaptive_filter import FilterTwin

    if echo is None:
        raise UnechoError(f"{model.config.filter.control!r} needs the true echo, which only a scene set has")
    with torch.no_grad():
        return FilterTwin(model.config).estimate_echo(*(torch.tensor(x)[None] for x in (mic, ref, echo)))[0].numpy()


def _own_estimate(control: "Control", mic: np.ndarray, ref: np.ndarray) -> np.ndarray:
    import torch

    from unecho._lab.own.filter import running

    with running(control) as twin:
        return twin.estimate_echo(torch.tensor(mic)[None], torch.tensor(ref)[None])[0].numpy()
