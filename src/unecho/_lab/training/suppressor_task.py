"""Training the suppressor behind a finished filter."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from unecho._lab.training.config import RunConfig
from unecho._lab.training.suppressor_data import COMPRESSION, Examples, ExampleStore
from unecho._lab.training.task import Task
from unecho._lab.twin.suppressor import SuppressorTwin
from unecho._runtime.models.config import ModelConfig
from unecho._runtime.models.model_file import Model

_PIECE_INFERENCES = 75  # Gradients reach back 1.2 s; the state carries on through the whole scene.
_STATISTICS_SCENES = 64
_PHASE_SHARE = 0.3
_LOST_SPEECH_WEIGHT = 1.0
_PRESENCE_WEIGHT = 0.02
_COLOUR_KNOTS = 7
_COLOUR_NEPERS = 0.7  # Of power: 3 dB.
_INPUT_NOISE = 0.07


def compressed_spectrum_loss(gain_logits: Tensor, examples: Examples) -> Tensor:
    """Squared error of compressed magnitudes, partly with phase. Lost speech counts more than leaked echo."""
    output = torch.exp(COMPRESSION * functional.logsigmoid(gain_logits)) * examples.error
    excess = output - examples.near
    phase_error = output * (2 * _PHASE_SHARE * examples.near * (1 - examples.phase_agreement))
    return (excess.square() * (1 + _LOST_SPEECH_WEIGHT * (excess < 0)) + phase_error).mean()


class _Epoch:
    """Slices one endless run of batches into epochs, so that lanes carry on from one into the next."""

    def __init__(self, batches: Iterator[tuple[Examples, Tensor]], steps: int) -> None:
        self._batches, self._steps = batches, steps

    def __len__(self) -> int:
        return self._steps

    def __iter__(self) -> Iterator[tuple[Examples, Tensor]]:
        return (next(self._batches) for _ in range(self._steps))


class SuppressorTask(Task):
    twin: SuppressorTwin
    start: Model

    def __init__(self, run: RunConfig, output: Path) -> None:
        super().__init__(run, output)
        self.twin = SuppressorTwin(self.model_config())
        self._train_set = ExampleStore(run.data.train, self.start, self.twin)
        self._validation_set = ExampleStore(run.data.validation, self.start, self.twin)
        self._hidden: Tensor | None = None
        self._colours: Tensor | None = None
        if self.start.config.suppressor == run.suppressor:
            self.twin.load_state_dict({name: torch.tensor(self.start.weights[name]) for name in self.twin.state_dict()})
        else:
            scenes = range(min(len(self._train_set), _STATISTICS_SCENES))
            inputs = self._train_set.read(scenes, [0] * len(scenes), self._train_set.shortest).inputs
            self.twin.suppressor.set_feature_statistics(inputs.flatten(0, 1))

    def model_config(self) -> ModelConfig:
        return replace(self.start.config, suppressor=self.run.suppressor)

    def train_dataloader(self) -> _Epoch:
        store, training = self._train_set, self.run.training
        length = min(_PIECE_INFERENCES, store.shortest)
        steps = training.steps_per_epoch or max(1, len(store) * (store.shortest // length) // training.batch_scenes)
        seed = hash((training.seed, self.global_rank, self.global_step)) % 2**32
        return _Epoch(store.lanes(training.batch_scenes, length, seed), steps)

    def val_dataloader(self) -> _Epoch:
        store, size = self._validation_set, self.run.training.batch_scenes
        groups = [range(len(store))[start : start + size] for start in range(0, len(store), size)]
        batches = (
            (store.read(g, [0] * len(g), store.shortest), torch.ones(len(g), dtype=torch.bool)) for g in cycle(groups)
        )
        return _Epoch(batches, len(groups))

    def loss(self, batch: tuple[Examples, Tensor]) -> Tensor:
        examples, is_new = batch
        if self.training:
            hidden = None if self._hidden is None else self._hidden * ~is_new[:, None]
            terms, presence, hidden = self.twin(examples.inputs, hidden, self._disguise(examples.inputs, is_new))
            self._hidden = hidden.detach()
        else:
            terms, presence, _ = self.twin(examples.inputs)
        logits = self.twin.gain_logits(terms, examples.bin_logs, self._train_set.bins)
        # A wrong verdict costs in proportion to the sound that it lets through or spoils.
        presence_loss = functional.binary_cross_entropy_with_logits(
            presence[..., None], examples.has_echo, examples.mic_power.clamp(max=4) + 0.1
        )
        return compressed_spectrum_loss(logits, examples) + _PRESENCE_WEIGHT * presence_loss

    def _disguise(self, inputs: Tensor, is_new: Tensor) -> Tensor:
        """Another colour and level for each scene each time, and a little noise, so that none is learned by heart.

        The right gains stay the same: the mic's four powers are coloured alike, and the reference's on its own.
        """
        knots = torch.randn(len(is_new), 2, _COLOUR_KNOTS) + torch.randn(len(is_new), 2, 1)
        colours = functional.interpolate(knots, self.twin.bands, mode="linear", align_corners=True)
        colours = _COLOUR_NEPERS * colours[:, [0, 0, 0, 0, 1]].flatten(1).to(inputs)
        self._colours = colours if self._colours is None else torch.where(is_new[:, None], colours, self._colours)
        noise = torch.randn_like(inputs[:, :1]) * (_INPUT_NOISE * self.twin.suppressor.feature_deviation)
        return noise + functional.pad(self._colours, (0, inputs.shape[-1] - colours.shape[-1]))
