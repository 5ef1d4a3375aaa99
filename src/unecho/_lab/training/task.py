"""What the control's and the suppressor's training share: optimiser, schedule, budget and the best model."""

import math
import time
from abc import abstractmethod
from dataclasses import asdict
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from unecho._errors import UnechoError
from unecho._lab.training.config import RunConfig
from unecho._runtime.models.config import ModelConfig
from unecho._runtime.models.flat import weight_shapes
from unecho._runtime.models.model_file import Model, load_model, save_model

_WARM_UP = 0.02
_DECAY = 0.7
_FINAL_RATE = 0.02


class Task(lightning.LightningModule):
    """After each epoch that lowers the validation loss, the model is written to `output`."""

    twin: nn.Module
    steps_between_bases = 10
    """How often SOAP works out its eigenvectors, which takes long for wide layers."""

    def __init__(self, run: RunConfig, output: Path) -> None:
        super().__init__()
        self.run, self.output = run, output
        self.start = load_model(run.training.start_from) if run.training.start_from else None
        self.start_loss = self.best_loss = math.inf
        self.spent_s = 0.0
        self.has_had_gradient = False
        self._clock = time.process_time if run.training.clock == "cpu" else time.monotonic
        self._last_tick_s: float | None = None

    @abstractmethod
    def loss(self, batch: Any) -> Tensor: ...

    @abstractmethod
    def model_config(self) -> ModelConfig: ...

    def model(self) -> Model:
        """The part that this run does not train comes from the model that it started from."""
        config, training = self.model_config(), self.run.training
        weights = dict(self.start.weights if self.start else {})
        weights |= {name: value.detach().cpu().numpy().copy() for name, value in self.twin.state_dict().items()}
        record = {
            **asdict(training),
            "data": [Path(path).name for path in self.run.data.train],
            "start_from": training.start_from and Path(training.start_from).name,
            "steps": self.global_step,
            "minutes_spent": round(self.spent_s / 60, 1),
            "validation_loss": self.best_loss,
            "earlier": self.start and self.start.training,
        }
        return Model(config, {name: weights[name] for name in weight_shapes(config)}, self.run.description, record)

    def save(self) -> None:
        save_model(self.model(), self.output)

    def take_start(self) -> None:
        """The starting model as it is, if the run keeps its shape: a warm start also opens what was closed."""
        if self.start and self.start.config == self.model_config():
            self._take(self.start)

    def take_output(self) -> None:
        try:
            self._take(load_model(self.output))
        except (KeyError, RuntimeError):
            raise UnechoError(f"{str(self.output)!r} is not the model of this run; move it away to resume") from None

    def _take(self, model: Model) -> None:
        self.twin.load_state_dict({name: torch.tensor(model.weights[name]) for name in self.twin.state_dict()})

    def training_step(self, batch: Any) -> Tensor:
        loss = self.loss(batch)
        self.log("loss", loss, on_step=False, on_epoch=True, batch_size=1)
        return loss

    def validation_step(self, batch: Any) -> None:
        self.log("validation_loss", self.loss(batch), batch_size=1, sync_dist=True)

    def on_validation_end(self) -> None:
        loss = float(self.trainer.callback_metrics["validation_loss"])
        if loss < self.best_loss and self.trainer.state.fn == "fit":
            self.best_loss = loss
            if self.trainer.is_global_zero:
                self.save()

    def parameter_groups(self) -> list[dict[str, Any]]:
        """A group's `rate_share` is its part of the learning rate."""
        return [{"params": self.twin.parameters()}]

    def configure_optimizers(self) -> Any:
        training, parameters = self.run.training, self.parameter_groups()
        optimiser: torch.optim.Optimizer
        if training.optimiser == "soap":
            from pytorch_optimizer import SOAP

            optimiser = SOAP(
                parameters,
                training.learning_rate,
                (0.9, 0.98),
                weight_decay=training.weight_decay,
                precondition_1d=True,
                precondition_frequency=self.steps_between_bases,
            )
        else:
            optimiser = torch.optim.AdamW(parameters, training.learning_rate, weight_decay=training.weight_decay)
        if training.schedule == "decay":
            return optimiser
        halving = torch.optim.lr_scheduler.ReduceLROnPlateau(
            optimiser, factor=0.5, patience=training.halve_after_epochs - 1, threshold=0
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": halving, "monitor": "validation_loss"}}

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        if self.run.training.schedule == "decay":
            done = self.progress
            factor = min(1, 0.1 + done / _WARM_UP, max(_FINAL_RATE, (1 - done) / _DECAY))
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] = factor * group.get("rate_share", 1) * self.run.training.learning_rate

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        # A thousand recurrent frames now and then overflow a gradient; one such step must not end the run.
        gradients = [parameter.grad for parameter in self.twin.parameters() if parameter.grad is not None]
        if torch.nn.utils.get_total_norm(gradients).isfinite():
            self.has_had_gradient = True
        else:
            for gradient in gradients:
                gradient.zero_()

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        # The budget starts after the first step, which pays for compiling. Every process follows the first one's clock.
        now_s = self._clock()
        step_s, self._last_tick_s = now_s - (self._last_tick_s or now_s), now_s
        self.spent_s = self.trainer.strategy.broadcast(self.spent_s + step_s)
        if self.progress >= 1:
            self.trainer.should_stop = True

    @property
    def progress(self) -> float:
        """From 0 to 1, by steps or by the time budget, whichever ends first."""
        by_time = self.spent_s / 60 / self.run.training.minutes if self.run.training.minutes else 0
        return max(by_time, self.global_step / (self.run.training.epochs * self.trainer.num_training_batches))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["task"] = {"spent_s": self.spent_s}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.spent_s = checkpoint["task"]["spent_s"]
