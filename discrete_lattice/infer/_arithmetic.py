"""The arithmetic in which a model is run: float64, with no exception for one bad row of a batch."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from ..numerics._torch import is_all_true

_NARROW = (torch.float32, torch.float16, torch.bfloat16)
_BUFFERS = {"clone", "empty", "empty_like", "full", "ones", "ones_like", "zeros", "zeros_like"}
_WRITERS = {"__iadd__", "__isub__", "__imul__", "__itruediv__", "__set__"}
_RANDOM_FILLS = {"bernoulli_", "cauchy_", "exponential_", "normal_", "random_", "uniform_"}


class Arithmetic(TorchFunctionMode):
    """Widens every float that torch is given or returns.

    In float32 the log pmf of a count near a million is wrong by about 1, as its large terms cancel.

    :param zero: A zero with a ``vmap`` dimension, which random fills then get too.
    :param buffers: Give it to new tensors as well, so that latents can be written into them.
    """

    def __init__(self, zero: Tensor | None = None, buffers: bool = False) -> None:
        super().__init__()
        self._zero, self._buffers = zero, buffers

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(func, "__name__", "")
        if name == "__get__":
            return func(*args)
        if func is is_all_true:  # a distribution that asks for validation: we check it ourselves
            return True
        if name in _RANDOM_FILLS and self._zero is not None and isinstance(args[0], Tensor):
            fresh = args[0] + self._zero.to(args[0])
            if fresh.is_floating_point():
                args[0].fill_(math.nan)  # so that a sampler that ignores the result is noticed
            args = (fresh, *args[1:])
        kwargs = {key: v if key == "out" else _widen(v) for key, v in (kwargs or {}).items()}
        if name == "__setitem__":
            return _assign(*args)
        if name in _WRITERS or (name.endswith("_") and not name.endswith("__")):
            return func(*args, **kwargs)
        result = _widen(_SUBSTITUTES.get(func, func)(*_widen(args), **kwargs))
        if self._buffers and self._zero is not None and name.removeprefix("new_") in _BUFFERS:
            return result + self._zero.to(result)
        return result


def _assign(target: Tensor, index: Any, value: Any) -> None:
    """``vmap`` refuses a mask as an index, though not ``masked_fill_``."""
    is_mask = isinstance(index, Tensor) and index.dtype == torch.bool
    if is_mask and index.shape == target.shape and isinstance(value, int | float):
        target.masked_fill_(index, value)
    else:
        target[index] = _widen(value) if target.dtype == torch.float64 else value


def _widen(value: Any) -> Any:
    if isinstance(value, Tensor):
        return value.double() if value.dtype in _NARROW else value
    if type(value) in (list, tuple):
        return type(value)(_widen(item) for item in value)
    return torch.float64 if isinstance(value, torch.dtype) and value in _NARROW else value


def _xlogy(x: Any, y: Any) -> Tensor:
    """Faster than torch's, and with a gradient at x = y = 0, as in Poisson(0)."""
    x, y = _widen([torch.as_tensor(x), torch.as_tensor(y)])
    return x * (y + (x == 0)).log()


def _cholesky(matrix: Tensor, **options: Any) -> Tensor:
    factor, info = torch.linalg.cholesky_ex(matrix, **options)
    return factor.masked_fill((info != 0)[..., None, None], math.nan)


_SUBSTITUTES: dict[Any, Any] = {
    Tensor.float: Tensor.double,
    Tensor.xlogy: _xlogy,
    torch.xlogy: _xlogy,
    torch.linalg.cholesky: _cholesky,
}
