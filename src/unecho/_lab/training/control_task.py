"""Training a control's network end to end, through the filter."""

from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor
from torch.utils.data import ConcatDataset, DataLoader, Dataset

from unecho._lab.scenes.scene_file import SceneFile
from unecho._lab.training import losses
from unecho._lab.training.config import RunConfig
from unecho._lab.training.native_filter import NativeFilter
from unecho._lab.training.native_kalman import NativeKalman
from unecho._lab.training.task import Task
from unecho._lab.training.warm_start import take_weights
from unecho._lab.twin.adaptive_filter import FilterTwin
from unecho._lab.twin.observation import Bins
from unecho._lab.twin.stft import istft, power, stft
from unecho._runtime.models.config import ModelConfig

_DENSITY_CORNER_HZ = 375.0
_STATISTICS_SCENES = 24
_STATISTICS_BIN_STEP = 8


class _Signals(Dataset[Tensor]):
    """Each scene's mic, reference and echo."""

    def __init__(self, path: str) -> None:
        self._scenes = SceneFile(Path(path))

    def __len__(self) -> int:
        return len(self._scenes)

    def __getitem__(self, index: int) -> Tensor:
        scene = self._scenes[index]
        return torch.stack([torch.from_numpy(signal) for signal in (scene.mic, scene.ref, scene.echo)])


def _stack_to_shortest(scenes: list[Tensor]) -> Tensor:
    samples = min(scene.shape[-1] for scene in scenes)
    return torch.stack([scene[:, :samples] for scene in scenes], dim=1)


class FilterTask(Task):
    """Lowers the residual echo of a filter, whatever its control."""

    twin: FilterTwin

    def __init__(self, run: RunConfig, output: Path, twin: FilterTwin) -> None:
        super().__init__(run, output)
        self._train_set = ConcatDataset[Tensor](map(_Signals, run.data.train))
        self._validation_set = ConcatDataset[Tensor](map(_Signals, run.data.validation))
        self._validation_random = torch.Generator()
        self._native: NativeFilter | NativeKalman | None = None
        self.twin = twin

    def model_config(self) -> ModelConfig:
        same_frames = self.start is not None and self.start.config.stft == self.run.stft
        return replace(self.run.model, suppressor=self.start.config.suppressor if self.start and same_frames else None)

    def train_dataloader(self) -> DataLoader[Tensor]:
        size = min(self.run.training.batch_scenes, len(self._train_set) // self.trainer.world_size or 1)
        return DataLoader(self._train_set, size, shuffle=True, drop_last=True, collate_fn=_stack_to_shortest)

    def val_dataloader(self) -> DataLoader[Tensor]:
        return DataLoader(self._validation_set, self.run.training.batch_scenes, collate_fn=_stack_to_shortest)

    def on_validation_start(self) -> None:
        self._validation_random.manual_seed(0)  # The same bins in every epoch make the losses comparable.

    def loss(self, batch: Tensor) -> Tensor:
        kind, framing = self.run.training.loss, self.twin.framing
        mic, ref, bins = stft(batch[0], framing), stft(batch[1], framing), self._choose_bins(batch.shape[1])
        estimate = self._native(mic, ref, bins) if self._native and mic.is_cpu else self.twin(mic, ref, bins=bins)
        if kind.startswith("td-"):
            echo_power = batch[2].square().mean(-1)
            residual_power = (batch[2] - istft(estimate, framing, batch.shape[-1])).square().mean(-1)
        else:
            echo = bins.pick(stft(batch[2], framing))
            if kind == "balanced-erle":
                return losses.balanced_erle(bins.pick(mic), echo, echo - estimate, bins.share)
            echo_power, residual_power = ((power(x) * bins.share).sum(-1).mean(0) for x in (echo, echo - estimate))
        return losses.mse(residual_power) if kind.endswith("mse") else losses.negative_erle(echo_power, residual_power)

    def _choose_bins(self, scenes: int) -> Bins:
        """All bins, or a few: more of the low ones, which hold the echo's power, and weighted to make up for it."""
        framing, count = self.twin.framing, self.run.training.sampled_bins
        if count is None:
            return self.twin.bins(torch.arange(framing.bins, device=self.device).repeat(scenes, 1))
        density = 1 / (torch.arange(framing.bins) * framing.bin_hz + _DENSITY_CORNER_HZ)
        density /= density.sum()
        jitter = torch.rand(scenes, count, generator=None if self.training else self._validation_random)
        index = torch.searchsorted(density.cumsum(0), (torch.arange(count) + jitter) / count).clamp(
            max=framing.bins - 1
        )
        return self.twin.bins(index.to(self.device), (1 / (density[index] * count * framing.bins)).to(self.device))


class ControlTask(FilterTask):
    """The control is a network that the runtime can run."""

    def __init__(self, run: RunConfig, output: Path) -> None:
        super().__init__(run, output, FilterTwin(run.model))
        known_features = take_weights(self.twin, self.start, str(run.training.start_from)) if self.start else 0
        if known_features < self.twin.control.shape.inputs:
            self._measure_features(known_features)
        if run.filter.control == "network-nlms":
            self._native = NativeFilter(self.twin)
        elif run.filter.is_long:
            self._native = NativeKalman(self.twin)
        if run.training.compile:
            self.twin.compile_step()

    @torch.no_grad()
    def _measure_features(self, first: int) -> None:
        """The paper normalises features to zero mean and unit variance, with statistics from training."""
        seen: list[Tensor] = []
        hook = self.twin.control.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].T))
        chosen = torch.randperm(len(self._train_set))[:_STATISTICS_SCENES].tolist()
        mic, ref, _ = _stack_to_shortest([self._train_set[index] for index in chosen])
        self.twin(stft(mic, self.twin.framing), stft(ref, self.twin.framing), bins=self._bins_to_measure(len(chosen)))
        hook.remove()
        self.twin.control.set_feature_statistics(torch.cat(seen), first)

    def _bins_to_measure(self, scenes: int) -> Bins:
        """Bins that share a network share its statistics, so each scene need give only a comb of them."""
        assert self.run.network
        if self.run.training.sampled_bins or self.run.network.structure == "broadband":
            return self._choose_bins(scenes)
        teeth = self.twin.framing.bins // _STATISTICS_BIN_STEP
        index = torch.arange(teeth) * _STATISTICS_BIN_STEP + torch.arange(scenes)[:, None] % _STATISTICS_BIN_STEP
        return self.twin.bins(index, torch.full(index.shape, 1 / teeth))
