"""Running a training configuration to its end, or on from its checkpoint."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.utilities.seed import isolate_rng

from unecho._atomic import atomic_path
from unecho._errors import UnechoError
from unecho._lab.training.checkpoint import checkpoint_path, header_of, resumed_run
from unecho._lab.training.config import Epoch, RunConfig, with_unit
from unecho._lab.training.control_task import ControlTask
from unecho._lab.training.task import Task

_logger = logging.getLogger("unecho")


def _task_for(run: RunConfig, output: Path) -> Task:
    if run.suppressor:
        from unecho._lab.training.suppressor_task import SuppressorTask

        return SuppressorTask(run, output)
    return ControlTask(run, output)


def fit(
    run: RunConfig,
    output: Path,
    *,
    resume: bool = False,
    processes: int = 1,
    machines: int = 1,
    report: Callable[[Epoch], None] | None = None,
    make_task: Callable[[RunConfig, Path], Task] = _task_for,
) -> None:
    """Write the model with the lowest validation loss to `output`, and a checkpoint beside it after every epoch."""
    checkpoint, training, trained = checkpoint_path(output), run.training, run
    if is_resumed := checkpoint.exists():
        if not resume:
            raise UnechoError(f"{str(checkpoint)!r} holds an earlier run: add --resume (resume=True), or delete it")
        trained = resumed_run(checkpoint, run)
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    torch.manual_seed(training.seed)

    callbacks: list[lightning.Callback] = [_EpochEnd(checkpoint, header_of(run, trained), report or (lambda _: None))]
    if training.schedule == "plateau":
        callbacks.append(EarlyStopping("validation_loss", patience=training.stop_after_epochs))
    with warnings.catch_warnings(), _denormals_flushed():
        warnings.filterwarnings("ignore", module="lightning|torch")
        trainer = lightning.Trainer(
            accelerator="auto",
            devices=processes,
            num_nodes=machines,
            strategy="ddp" if processes * machines > 1 else "auto",
            max_epochs=training.epochs,
            limit_train_batches=training.steps_per_epoch,
            gradient_clip_val=training.gradient_clip,
            callbacks=callbacks,
            num_sanity_val_steps=0,
            inference_mode=False,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        task = make_task(trained, output)
        task.start_loss = _validation_loss(trainer, task, task.take_start)
        if trainer.is_global_zero:
            _logger.info("the starting model: validation %s", with_unit(task.start_loss, training.loss))
        # Measured again, since the validation scenes may have changed.
        if is_resumed and trainer.strategy.broadcast(output.exists()):
            task.best_loss = min(math.inf, _validation_loss(trainer, task, partial(_share_output, trainer, task)))
        trainer.fit(task, ckpt_path=checkpoint if is_resumed else None, weights_only=True)
    if task.best_loss == math.inf:
        raise UnechoError(f"no epoch was left to run, or none had a finite loss, so {str(output)!r} was not written")
    if task.best_loss > task.start_loss and trainer.is_global_zero:
        _logger.warning(
            "the trained model is worse than the one that it started from: its validation loss is %.4f, against %.4f. "
            "Keep the starting model, or try a lower learning_rate or more scenes",
            task.best_loss,
            task.start_loss,
        )


def _share_output(trainer: lightning.Trainer, task: Task) -> None:
    """Of several machines, only the first has the file."""
    if trainer.is_global_zero:
        task.take_output()
    task.twin.load_state_dict(trainer.strategy.broadcast(task.twin.state_dict()))


def _validation_loss(trainer: lightning.Trainer, task: Task, take_weights: Callable[[], None]) -> float:
    """Of other weights than those that the run goes on with. It leaves no trace in those, or in the random draws."""
    own = {name: value.clone() for name, value in task.twin.state_dict().items()}
    with isolate_rng():
        take_weights()
        (metrics,) = trainer.validate(task, verbose=False)
    task.twin.load_state_dict(own)
    return metrics["validation_loss"]


@contextmanager
def _denormals_flushed() -> Iterator[None]:
    """Gradients decay into slow denormals over a long recurrence."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


class _EpochEnd(lightning.Callback):
    def __init__(self, checkpoint: Path, header: dict[str, Any], report: Callable[[Epoch], None]) -> None:
        self._checkpoint, self._header, self._report = checkpoint, header, report

    def on_save_checkpoint(self, trainer: lightning.Trainer, task: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["unecho"] = self._header

    def on_train_epoch_end(self, trainer: lightning.Trainer, task: Any) -> None:
        metrics: dict[str, Any] = {name: float(value) for name, value in trainer.callback_metrics.items()}
        if not trainer.is_global_zero:
            trainer.save_checkpoint(self._checkpoint)  # Every process must call this; only the first writes.
            return
        with atomic_path(self._checkpoint) as scratch:
            trainer.save_checkpoint(scratch)
        steps, progress = trainer.global_step, min(1, task.progress)
        context: dict[str, Any] = {"loss_name": task.run.training.loss, "start_loss": task.start_loss}
        self._report(Epoch(trainer.current_epoch + 1, steps, progress, **metrics, **context))
