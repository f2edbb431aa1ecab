"""Any other integer law, through its own ``log_prob``."""

import copy
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

from .._summed import Summed
from .._support import ends_of


class Foreign(Summed):
    def __init__(self, source: Distribution) -> None:
        tensors = _tensors(source) or [torch.empty(0)]
        floating = [tensor for tensor in tensors if tensor.is_floating_point()]
        dtype = min(
            (t.dtype for t in floating), key=lambda d: d.itemsize, default=torch.get_default_dtype()
        )
        like = torch.empty((), dtype=dtype, device=tensors[0].device).expand(source.batch_shape)
        self._source, self._stored_in = source, dtype
        super().__init__({"like": like}, validate_args=False)

    def _name(self) -> str:
        return type(self._source).__name__

    def _precision(self) -> torch.dtype:
        return self._stored_in

    def _bounds(self) -> tuple[Tensor, Tensor]:
        return ends_of(self._source.support, self._device)

    def _mode(self) -> Tensor:
        try:
            guess = torch.as_tensor(self._source.mean).detach().double().nan_to_num(0, 0, 0).round()
        except NotImplementedError:
            guess = self._constant(0)
        return guess.clamp(*self._bounds())

    def _log_prob(self, k: Tensor) -> Tensor:
        source = _in_float64(self._source)
        try:
            return source.log_prob(k).double()
        except IndexError:  # it looks its values up
            return source.log_prob(k.long()).double()


def _tensors(value: Any) -> list[Tensor]:
    if isinstance(value, Distribution):
        value = vars(value)
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, (list, tuple)):
        return [tensor for part in value for tensor in _tensors(part)]
    return [value] if isinstance(value, Tensor) else []


def _in_float64(value: Any) -> Any:
    """A copy that computes in float64 and does not validate. Gradients reach the original."""
    if isinstance(value, Tensor):
        return value.double() if value.is_floating_point() else value
    if type(value) is dict:
        return {name: _in_float64(part) for name, part in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_in_float64, value))
    if isinstance(value, Distribution):
        value = copy.copy(value)
        vars(value).update(_in_float64(vars(value)), _validate_args=False)
    return value
