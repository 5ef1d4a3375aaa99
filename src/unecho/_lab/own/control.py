"""The base class of a user's adaptation control, and what it sees."""

from pathlib import Path
from typing import Any, NamedTuple, Self

from torch import Tensor, nn

from unecho._lab.outputs import PathLike
from unecho._lab.own.control_file import load_weights, save_weights


class Frame(NamedTuple):
    """One frame of the STFT. Signals are complex, and scaled as if mic and reference had unit variance."""

    ref: Tensor
    """u, (scenes, bins, taps): the reference in this frame and in those before it, newest first."""
    mic: Tensor
    """y, (scenes, bins)."""
    echo_estimate: Tensor
    """d̂ = hᵀu, (scenes, bins)."""
    error: Tensor
    """e = y - d̂, (scenes, bins)."""
    filter: Tensor
    """h before this frame's update, (scenes, bins, taps)."""
    frequency_hz: Tensor
    """(scenes, bins). Training with `sampled_bins` gives each scene its own few bins."""
    bin_share: Tensor
    """(scenes, bins). `(x * bin_share).sum(1)` is the mean of x over all bins, or from sampled bins its estimate."""


class Control(nn.Module):
    """Chooses the step size μ of the filter's update h ← h + μ u* e. Subclass it and write `forward`.

    The attributes below set up the filter, and a subclass may change them.
    """

    taps: int = 8
    frame_ms: int = 32
    hop_ms: int = 8
    max_rescale: float = 1.05

    def forward(self, frame: Frame, state: Any) -> tuple[Tensor, Any]:
        """Return μ, real and (scenes, bins) or (scenes, bins, taps), and any state for the next frame.

        `state` is None in a scene's first frame.
        """
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write the weights and the filter's settings to a .safetensors file. The code stays yours to keep."""
        save_weights(self, Path(path))

    def load(self, path: PathLike) -> Self:
        """Take the weights that `save` or `train` wrote for a control like this one, and return this control."""
        load_weights(self, Path(path))
        return self
