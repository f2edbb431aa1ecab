"""Control flow on tensors that is fast when run eagerly, and still works when traced."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ._torch import has_tangent, is_tracing, is_transformed

Shape = Sequence[int]

SMALL = 1024  # elements, below which an operation costs what its call costs


def concrete(tensor: Tensor) -> bool:
    """Whether Python may branch on the tensor's values: not when traced, vmapped or on meta."""
    return not (
        torch.compiler.is_compiling() or tensor.is_meta or is_transformed(tensor) or is_tracing()
    )


class _Greatest(torch.autograd.Function):
    """The maximum of a tensor, taken over the dimensions that ``vmap`` hides as well."""

    @staticmethod
    def forward(tensor: Tensor) -> Tensor:
        return tensor.max()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def vmap(info: Any, in_dims: Any, tensor: Tensor) -> tuple[Tensor, None]:
        return _Greatest.apply(tensor), None


def greatest(tensor: Tensor) -> float:
    """The greatest element, under ``vmap`` too. ``jit.trace`` takes it for a constant, and
    ``make_fx`` raises a RuntimeError."""
    if not tensor.numel():
        return -math.inf
    if concrete(tensor):
        return tensor.max().item()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torch.jit.TracerWarning)
        return (tensor.max() if is_tracing() else _Greatest.apply(tensor.detach())).item()


def holds(condition: Tensor) -> bool:
    """Whether the condition is true everywhere, read as `greatest` reads."""
    return greatest(~condition) <= 0


def surely(condition: Tensor) -> bool:
    """Whether the condition is known to be true everywhere: the test for a shortcut."""
    return concrete(condition) and bool(condition.all())


def cheapest(*tensors: Tensor, most: float = math.inf) -> tuple[Any, list[Any]]:
    """The array library in which small operations cost least, and the tensors as its arrays.

    That is NumPy, on the same memory, for plain float64 CPU tensors of at most ``most`` elements:
    it takes a quarter of torch's time per call.
    """
    if not concrete(tensors[0]) or has_tangent(*tensors):
        return torch, list(tensors)
    arrays: list[Any] = []
    for tensor in tensors:
        tracked = type(tensor) is not Tensor or (tensor.requires_grad and torch.is_grad_enabled())
        if tracked or not tensor.is_cpu or tensor.numel() > most:
            return torch, list(tensors)
        arrays.append(tensor.numpy() if tensor.dim() else np.float64(tensor.item()))
    return np, arrays


def as_tensor(array: Any) -> Tensor:
    """The way back from `cheapest`."""
    return array if isinstance(array, Tensor) else torch.from_numpy(np.asarray(array))


def piecewise(
    mask: Tensor,
    args: Sequence[Tensor],
    if_true: tuple[Callable[..., Tensor], Sequence[float]],
    if_false: tuple[Callable[..., Tensor], Sequence[float]],
) -> Tensor:
    """``where(mask, f(*args), g(*args))`` for two pairs (function, harmless arguments).

    Where a function is not wanted it gets its harmless arguments, so that it cannot put NaN into
    the gradient. A function that is wanted nowhere is skipped when that can be known.
    """
    if concrete(mask):
        count = int(mask.count_nonzero())
        if count in (0, mask.numel()):
            return (if_true if count else if_false)[0](*args)

    def masked(keep: Tensor, function: Callable[..., Tensor], harmless: Sequence[float]) -> Tensor:
        return function(*[torch.where(keep, arg, safe) for arg, safe in zip(args, harmless)])

    return torch.where(mask, masked(mask, *if_true), masked(~mask, *if_false))


def bisect(test: Callable[[Tensor], Tensor], low: Tensor, high: Tensor) -> Tensor:
    """The least integer in low..high that passes a monotone test, or else ``high``."""
    steps = 54
    if concrete(low) and low.numel():
        steps = int((high - low).nan_to_num(0, 0, 0).max()).bit_length()
    for _ in range(steps):
        middle = low + ((high - low) / 2).floor()
        passed = test(middle)
        low, high = (
            torch.where(passed, low, middle + 1).minimum(high),
            torch.where(passed, middle, high),
        )
    return high


def integer_range(
    low: Tensor, high: Tensor, dims: int, limit: int, what: str
) -> tuple[Tensor, Tensor]:
    """low..high along a new dimension left of ``dims`` others, padded with ``high``, and a mask
    that is false on the padding."""
    width = (high - low).max().item() + 1
    terms = width * (high - low).numel()
    if not terms <= limit:
        raise ValueError(
            f"{what} needs a sum of {terms:.3g} terms, over the limit of {limit:,}: "
            "use a narrower distribution or a smaller batch, or estimate it from samples"
        )
    k = low + torch.arange(int(width), device=low.device).view((-1,) + (1,) * dims)
    return k.minimum(high), k <= high
