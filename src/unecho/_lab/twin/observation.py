"""What a control sees in one frame, scaled to unit variance. Tensors end in (scenes, bins)."""

from typing import NamedTuple

import torch
from torch import Tensor


class Complex(NamedTuple):
    """A complex tensor as two real ones: the compiler cannot fuse PyTorch's own complex type."""

    re: Tensor
    im: Tensor

    def plus(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def minus(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def times(self, other: "Complex") -> "Complex":
        return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def times_conjugate(self, other: "Complex") -> "Complex":
        return Complex(self.re * other.re + self.im * other.im, self.im * other.re - self.re * other.im)

    def scaled(self, factor: Tensor | float) -> "Complex":
        return Complex(self.re * factor, self.im * factor)

    def summed(self, dim: int = 0) -> "Complex":
        return Complex(self.re.sum(dim), self.im.sum(dim))

    def outer(self) -> "Complex":
        """x xᴴ over the first dimension."""
        return Complex(self.re[:, None], self.im[:, None]).times_conjugate(self)

    def power(self) -> Tensor:
        return self.re * self.re + self.im * self.im


class Bins(NamedTuple):
    """Which bins the columns are: all of them, or the few that a training step drew."""

    number: Tensor
    share: Tensor
    """How much of the band up to 8 kHz each column stands for."""
    frequency_hz: Tensor

    def pick(self, spectra: Tensor) -> Tensor:
        if self.number.shape[-1] == spectra.shape[-1] and (self.number.diff() == 1).all():
            return spectra
        return spectra.gather(-1, self.number.expand(*spectra.shape[:-1], -1))

    def parts_of(self, spectra: Tensor) -> Tensor:
        """These bins of (frames, ...), as (frames, real and imaginary, ...)."""
        picked = self.pick(spectra)
        return torch.stack([picked.real, picked.imag], dim=1)


class Observation(NamedTuple):
    ref_taps: Complex
    """The newest frame's channels first, then those of each older frame."""
    mic: Complex
    echo_estimate: Complex
    error: Complex
    ref_activity: Tensor
    rescale_refused: Tensor
    """How much the filter was held back from following a leap of the reference's level, or 1."""
    true_echo: Complex | None
    """Only oracles get this."""
    bins: Bins


def smoothed(previous: Tensor, value: Tensor, factor: float) -> Tensor:
    return factor * previous + (1 - factor) * value
