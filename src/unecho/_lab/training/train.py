"""Running a training configuration to its end, or on from its checkpoint."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import EarlyStopping

from unecho._atomic import atomic_path
from unecho._errors import UnechoError
from unecho._lab.training.config import Epoch, RunConfig
from unecho._lab.training.control_task import ControlTask
from unecho._lab.training.task import Task
from unecho._runtime.models.settings import still_agrees

CHECKPOINT_VERSION = 1


def checkpoint_path(output: Path) -> Path:
    return output.with_suffix(".checkpoint")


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
    checkpoint, training = checkpoint_path(output), run.training
    if checkpoint.exists():
        if not resume:
            raise UnechoError(f"{str(checkpoint)!r} holds an earlier run: add --resume (resume=True), or delete it")
        _check_checkpoint(checkpoint, run)
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    torch.manual_seed(training.seed)

    callbacks: list[lightning.Callback] = [_EpochEnd(checkpoint, report or (lambda _: None))]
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
        trainer.fit(make_task(run, output), ckpt_path=checkpoint if checkpoint.exists() else None, weights_only=True)


@contextmanager
def _denormals_flushed() -> Iterator[None]:
    """Gradients decay into slow denormals over a long recurrence."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def _check_checkpoint(path: Path, run: RunConfig) -> None:
    try:
        header = torch.load(path, map_location="cpu", weights_only=True)["unecho"]
        version, tables = header["format_version"], header["tables"]
    except (UnpicklingError, RuntimeError, EOFError, KeyError, TypeError, IndexError, OSError):
        raise UnechoError(f"the checkpoint {str(path)!r} is damaged; delete it to start again") from None
    if version != CHECKPOINT_VERSION:
        raise UnechoError(f"the checkpoint {str(path)!r} has format version {version}; upgrade unecho to read it")
    for key, value in run.fixed_settings().items():
        if not still_agrees(tables.get(key), value):
            raise UnechoError(f"the checkpoint {str(path)!r} was trained with another {key}; choose another output")


class _EpochEnd(lightning.Callback):
    def __init__(self, checkpoint: Path, report: Callable[[Epoch], None]) -> None:
        self._checkpoint, self._report = checkpoint, report

    def on_save_checkpoint(self, trainer: lightning.Trainer, task: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["unecho"] = {"format_version": CHECKPOINT_VERSION, "tables": task.run.fixed_settings()}

    def on_train_epoch_end(self, trainer: lightning.Trainer, task: Any) -> None:
        metrics = {name: float(value) for name, value in trainer.callback_metrics.items()}
        if not trainer.is_global_zero:
            trainer.save_checkpoint(self._checkpoint)  # Every process must call this; only the first writes.
            return
        with atomic_path(self._checkpoint) as scratch:
            trainer.save_checkpoint(scratch)
        progress = min(1, task.progress)
        self._report(
            Epoch(trainer.current_epoch + 1, trainer.global_step, progress, loss_name=task.run.training.loss, **metrics)
        )
