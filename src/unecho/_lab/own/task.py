"""Training a user's control."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from unecho._errors import UnechoError
from unecho._lab.own.control import Control
from unecho._lab.own.filter import OwnFilter
from unecho._lab.training.config import RunConfig
from unecho._lab.training.control_task import FilterTask

_HOPELESS_STEPS = 10


class OwnTask(FilterTask):
    def __init__(self, control: Control, run: RunConfig, output: Path) -> None:
        if not any(parameter.requires_grad for parameter in control.parameters()):
            raise UnechoError(f"{type(control).__name__} has no parameters to train; it can be evaluated as it is")
        super().__init__(run, output, OwnFilter(control).train())
        self._name, self._save_control, self._load_control = type(control).__name__, control.save, control.load
        self._steps = 0

    def save(self) -> None:
        self._save_control(self.output)

    def take_output(self) -> None:
        self._load_control(self.output)

    def training_step(self, batch: Any) -> Tensor:
        loss = super().training_step(batch)
        if not loss.requires_grad:
            raise UnechoError(f"the step size of {self._name} does not depend on its parameters: is it detached?")
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        super().on_before_optimizer_step(optimizer)
        self._steps += 1
        if not self.has_had_gradient and self._steps >= min(_HOPELESS_STEPS, self.trainer.num_training_batches):
            raise UnechoError(
                f"the gradient of {self._name} was NaN or infinite in every step; look for a square root or "
                "logarithm of 0, or for step sizes so large that the filter diverges"
            )
