"""Joins what C has worked out to autograd's graph."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Backward = Callable[[Tensor], tuple[Tensor, ...]]


def arrays(*tensors: Tensor) -> list[Any]:
    return [tensor.detach().contiguous().numpy() for tensor in tensors]


class Attach(torch.autograd.Function):
    """Makes `outputs` depend on the tensors that `backward` gives the gradients of."""

    @staticmethod
    def forward(context: Any, outputs: Tensor, backward: Backward, *sources: Tensor) -> Tensor:
        context.go_back = backward
        return outputs.view_as(outputs)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *context.go_back(*gradients)
