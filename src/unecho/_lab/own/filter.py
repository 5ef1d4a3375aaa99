"""The filter's twin under a user's control, whose every answer is checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor

from unecho._errors import UnechoError
from unecho._lab.own.control import Control, Frame
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.observation import Complex, Observation
from unecho._runtime.models.config import ModelConfig
from unecho._runtime.models.settings import parse_settings

_DIVERGED_TAP = 1e4  # Signals have unit variance, so a true path's taps are near 1.


class OwnState(NamedTuple):
    frame: int
    carried: Any
    effective_step: Tensor | None
    """Σ μ |u|², (scenes, bins): the share of the error that the update removes. Not computed in training."""


def filter_config(control: Control) -> ModelConfig:
    """The control takes the place of a rule that has no network."""
    tables = {
        "stft": {"frame_ms": control.frame_ms, "hop_ms": control.hop_ms},
        "filter": {"control": "ea-nlms", "taps": control.taps, "max_rescale": control.max_rescale},
    }
    return parse_settings(ModelConfig, tables)


def check_control(control: object) -> Control:
    if not isinstance(control, Control):
        raise UnechoError(f"expected a name, a path or an instance of a unecho.lab.Control, not {control!r}")
    if type(control).forward is Control.forward:
        raise UnechoError(f"{type(control).__name__} must define forward(self, frame, state)")
    filter_config(control)
    return control


class OwnFilter(FilterTwin):
    def __init__(self, control: Control) -> None:
        super().__init__(filter_config(control))
        self.own = control
        self.rule = _OwnRule(control)


@contextmanager
def running(control: Control) -> Iterator[OwnFilter]:
    """Its filter, without gradients or dropout."""
    modes = {module: module.training for module in control.modules()}
    try:
        with torch.no_grad():
            yield OwnFilter(control).eval()
    finally:
        for module, was_training in modes.items():
            module.training = was_training


class _OwnRule:
    def __init__(self, control: Control) -> None:
        self._control = control

    def initial_state(self, taps: Complex) -> OwnState:
        return OwnState(0, None, None)

    def update(self, state: OwnState, taps: Complex, seen: Observation, infer: bool) -> tuple[OwnState, Complex]:
        ref, filter_taps = (torch.complex(*x).movedim(0, -1) for x in (seen.ref_taps, taps))
        mic, estimate, error = (torch.complex(*x) for x in (seen.mic, seen.echo_estimate, seen.error))
        frame = Frame(ref, mic, estimate, error, filter_taps, seen.bins.frequency_hz, seen.bins.share)
        step_size, carried = self._checked(self._control(frame, state.carried), ref.shape, state.frame)
        updated = filter_taps + step_size * error[..., None] * ref.conj()
        # As in the runtime, a bin that has diverged starts again, and one bad scene does not end a long run.
        parts = torch.view_as_real(updated.movedim(-1, 0))
        if not parts.detach().abs().max() < _DIVERGED_TAP:
            parts = torch.where(parts.abs().amax((0, 3), keepdim=True) < _DIVERGED_TAP, parts, 0)
        effective_step = None if torch.is_grad_enabled() else (step_size * seen.ref_taps.power().movedim(0, -1)).sum(-1)
        return OwnState(state.frame + 1, carried, effective_step), Complex(*parts.unbind(-1))

    def _checked(self, answer: Any, shape: torch.Size, frame: int) -> tuple[Tensor, Any]:
        """The step size with a dimension for the taps, and the state."""
        name = f"{type(self._control).__name__}.forward"
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise UnechoError(f"{name} must return the pair (step_size, state), not a {type(answer).__name__}")
        step_size, carried = answer
        if not isinstance(step_size, Tensor) or not step_size.is_floating_point():
            kind = step_size.dtype if isinstance(step_size, Tensor) else type(step_size).__name__
            raise UnechoError(f"{name} must return a step size that is a tensor of real floats, not {kind}")
        if step_size.shape not in (shape[:2], shape):
            raise UnechoError(
                f"{name} returned a step size of the wrong shape, {tuple(step_size.shape)}: it must be "
                f"(scenes, bins) = {tuple(shape[:2])} or (scenes, bins, taps) = {tuple(shape)}"
            )
        step_size = step_size.float()
        if not step_size.detach().abs().max() < torch.inf:
            raise UnechoError(
                f"{name} returned a step size of {'NaN' if step_size.isnan().any() else 'infinity'} in frame {frame}; "
                "a signal can be exactly 0, so add a small constant before a division or a logarithm"
            )
        return step_size.reshape(*shape[:2], -1), carried
