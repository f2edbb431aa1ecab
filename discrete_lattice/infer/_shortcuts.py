"""Cheaper operators for a tape, chosen from the arguments that one met."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

_aten = torch.ops.aten
_LARGE = 2048  # elements, above which arithmetic costs more than a call
_FACTORIALS = 2**14
# Python's own entry points take half the time of the dispatcher's.
_DIRECT: dict[Any, Callable[..., Any]] = {
    _aten.view.default: torch.reshape,  # a compact result may not be viewable
    _aten._unsafe_view.default: torch.reshape,
    _aten.expand.default: Tensor.expand,
    _aten.where.self: torch.where,
    _aten.cat.default: torch.cat,
    _aten.sum.dim_IntList: torch.sum,
}
_POINTWISE = (
    "abs add bitwise_and bitwise_or clamp clamp_max clamp_min div eq exp ge gt le lgamma log log1p "
    "lt mul nan_to_num ne neg pow reciprocal sigmoid sub"
)
for _name in _POINTWISE.split():
    for _overload in {"default", "Tensor", "Scalar"} & set(getattr(_aten, _name).overloads()):
        _DIRECT[getattr(getattr(_aten, _name), _overload)] = getattr(torch, _name)


def compact(tensor: Tensor) -> Tensor:
    """The tensor without the copies that broadcasting made."""
    return tensor[tuple(slice(1) if stride == 0 else slice(None) for stride in tensor.stride())]


def shortcut(operator: Any, args: Sequence[Any]) -> Callable[..., Any]:
    """What to call in place of an operator, on a tape in which nothing is written in place."""
    function = _DIRECT.get(operator, operator)
    tensors = [arg for arg in args if isinstance(arg, Tensor)]
    if torch.Tag.pointwise not in operator.tags or not tensors:
        return function
    whole = torch.broadcast_tensors(*tensors)[0]
    least = torch.broadcast_tensors(*map(compact, tensors))[0]
    if function is torch.lgamma and least.numel() > _LARGE and not least.frac().any():
        function = functools.partial(_lgamma, torch.arange(_FACTORIALS).to(least).lgamma())
    if whole.numel() - least.numel() < _LARGE:
        return function
    # A plate copies a law's parameters to every member, and each copy would be worked on.
    sizes = [compact(arg).shape if isinstance(arg, Tensor) else None for arg in args]
    return functools.partial(_once, function, sizes, whole.shape)


def _once(function: Any, sizes: list[Any], shape: torch.Size, *args: Any, **kwargs: Any) -> Tensor:
    parts = (x if size is None else x.as_strided(size, x.stride()) for x, size in zip(args, sizes))
    return function(*parts, **kwargs).expand(shape)


def _lgamma(table: Tensor, x: Tensor) -> Tensor:
    """From a table when all are small counts."""
    index = x.clamp(0, len(table) - 1).long()
    return table.take(index) if torch.equal(index.to(x.dtype), x) else x.lgamma()
