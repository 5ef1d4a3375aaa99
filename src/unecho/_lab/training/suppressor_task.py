"""Training the suppressor behind a finished filter."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from unecho._errors import UnechoError
from unecho._lab.trace import TraceLayout
from unecho._lab.training.checkpoint import migrate
from unecho._lab.training.config import RunConfig
from unecho._lab.training.native_suppressor import NativeSuppressor
from unecho._lab.training.rounding import with_byte_weights
from unecho._lab.training.suppressor_data import Examples, ExampleSource, side_by_side
from unecho._lab.training.suppressor_loss import SuppressorLoss
from unecho._lab.training.task import Task
from unecho._lab.training.warm_start import take_suppressor
from unecho._lab.twin.observation import Complex
from unecho._lab.twin.suppressor import SuppressorState, SuppressorTwin
from unecho._runtime.models.config import MODEL_RATE_HZ, ModelConfig
from unecho._runtime.models.flat import weight_shapes
from unecho._runtime.models.framing import Framing
from unecho._runtime.models.model_file import Model

_PIECE_INFERENCES = 40  # Gradients reach back 0.64 s; the state carries on through the whole scene.
# Steps in a row see other scenes. With 3, the networks fitted the scenes at hand and lost what they knew.
_LANES_PER_PLACE = 16
_BAND_RATE_SHARE = 0.3  # Of the learning rate, beside a voice network, which has a tenth of the weights.
_STATISTICS_SCENES = 24
_LEAST_DEVIATION = 0.1  # Some cues are so rare that those scenes may not have them.
_BATCHES_AHEAD = 6

Batch = tuple[Examples, Tensor, Tensor]


def _made_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """On a thread. A batch's cost varies tenfold, so processes that step together would wait for each other."""
    maker = ThreadPoolExecutor(1)
    coming = deque(maker.submit(next, batches) for _ in range(_BATCHES_AHEAD))
    try:
        while True:
            coming.append(maker.submit(next, batches))
            yield coming.popleft().result()
    finally:  # The garbage collector may run this on the maker's own thread, so it must not wait.
        maker.shutdown(wait=False, cancel_futures=True)


class _Epoch:
    """Slices one endless run of batches into epochs, so that lanes carry on from one into the next."""

    def __init__(self, batches: Iterator[Batch], steps: int) -> None:
        self._batches, self._steps = batches, steps

    def __len__(self) -> int:
        return self._steps

    def __iter__(self) -> Iterator[Batch]:
        return islice(self._batches, self._steps)


class _Validation:
    """Whole scenes side by side, in pieces as in training."""

    def __init__(self, source: ExampleSource, width: int, length: int) -> None:
        self._source, self._length = source, length
        self._groups = torch.arange(len(source)).split(width)
        self._pieces = source.scene_inferences // length

    def __len__(self) -> int:
        return len(self._groups) * self._pieces

    def __iter__(self) -> Iterator[Batch]:
        for group in self._groups:
            scenes = [self._source.whole(index) for index in group.tolist()]
            for start in range(0, self._pieces * self._length, self._length):
                batch = side_by_side([[part[start:][: self._length] for part in scene] for scene in scenes])
                yield batch, torch.arange(len(group)), torch.full((len(group),), start == 0)


class SuppressorTask(Task):
    twin: SuppressorTwin
    start: Model
    steps_between_bases = 40

    def __init__(self, run: RunConfig, output: Path) -> None:
        super().__init__(run, output)
        config = self.model_config()
        self.twin, self._layout = SuppressorTwin(config), TraceLayout(config)
        own = weight_shapes(replace(config, suppressor=None))
        untrained = Model(config, {name: self.start.weights[name] for name in own})
        self._train_set = ExampleSource(run.data.train, untrained)
        self._validation_set = ExampleSource(run.data.validation, untrained)
        self._length = min(_PIECE_INFERENCES, self._train_set.scene_inferences, self._validation_set.scene_inferences)
        framing = Framing.at_rate(config.stft, MODEL_RATE_HZ)
        latency_samples = framing.frame_samples * config.latency_ms // config.stft.frame_ms
        self.criterion = SuppressorLoss(framing, self._train_set.frame_step, latency_samples, self.twin.triangles)
        self._measure_features(*take_suppressor(self.twin, self.start))
        self._lanes = run.training.batch_scenes * min(
            _LANES_PER_PLACE, -(-len(self._train_set) // run.training.batch_scenes)
        )
        self._states = {is_training: self.twin.initial_state(self._lanes) for is_training in (True, False)}
        self._native = NativeSuppressor(self.twin, self._layout)

    def model_config(self) -> ModelConfig:
        config = replace(self.start.config, suppressor=self.run.suppressor)
        if not self.run.filter.is_long:
            return config
        if not config.filter.is_long:
            raise UnechoError(f"filter.taps must stay: {self.run.training.start_from!r} has no 'long-kalman' filter")
        return replace(config, filter=replace(config.filter, taps=self.run.filter.taps))

    def model(self) -> Model:
        return with_byte_weights(super().model())

    def parameter_groups(self) -> list[dict[str, Any]]:
        bands = {"params": self.twin.suppressor.parameters(), "lr": _BAND_RATE_SHARE * self.run.training.learning_rate}
        return [{**bands, "rate_share": _BAND_RATE_SHARE}, {"params": self.twin.voice.parameters()}]

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        names = {parameter: name for name, parameter in self.twin.named_parameters()}
        if migrate(checkpoint, [[names[each] for each in group["params"]] for group in self.parameter_groups()]):
            self.load_state_dict(checkpoint["state_dict"])
            has_say = self.twin.suppressor.input.weight.any(dim=0).cpu().numpy()
            self._measure_features(len(np.trim_zeros(has_say, "b")), knows_voice=True)
            checkpoint["state_dict"] = self.state_dict()

    def train_dataloader(self) -> _Epoch:
        source, training = self._train_set, self.run.training
        pieces = len(source) * (source.scene_inferences // self._length)
        seed = hash((training.seed, self.global_rank, self.global_step)) % 2**32
        batches = source.pieces(self._lanes, training.batch_scenes, self._length, seed)
        return _Epoch(_made_ahead(batches), training.steps_per_epoch or max(1, pieces // training.batch_scenes))

    def val_dataloader(self) -> _Validation:
        return _Validation(self._validation_set, self.run.training.batch_scenes, self._length)

    def loss(self, batch: Batch) -> Tensor:
        examples, lanes, is_new = batch
        trace, kept = self._layout.view(examples.rows), self._states[self.training]
        lanes, is_new = lanes.cpu(), is_new.cpu()
        for states in kept:
            states[lanes[is_new]] = 0
        networks = self._native if examples.rows.is_cpu else self.twin
        decision, state = networks(trace, SuppressorState(*(states[lanes].to(self.device) for states in kept)))
        for states, new in zip(kept, state, strict=True):
            states[lanes] = new.detach().cpu()
        scale = examples.scale[..., None]
        error, mic = (Complex(*x.unbind(-2)).scaled(scale) for x in (trace.error, trace.mic))
        near = Complex(*examples.near.unbind(-2))
        return self.criterion(decision, error, near, mic, examples.has_echo)

    @torch.no_grad()
    def _measure_features(self, known_band_inputs: int, knows_voice: bool) -> None:
        """Inputs that the start does not know are normalised with statistics from training scenes."""
        twin = self.twin
        if known_band_inputs == twin.suppressor.shape.inputs and knows_voice:
            return
        scenes = range(min(len(self._train_set), _STATISTICS_SCENES))
        trace = self._layout.view(torch.cat([self._train_set.whole(index).rows[::5] for index in scenes]).float())
        twin.suppressor.set_feature_statistics(trace.band_inputs, known_band_inputs, _LEAST_DEVIATION)
        if not knows_voice:
            twin.voice.set_feature_statistics(trace.bin_features)
