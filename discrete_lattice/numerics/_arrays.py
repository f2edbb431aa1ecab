"""Small tensors as NumPy arrays, on which an operation takes a quarter of torch's time."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import has_torch_function

from ._tensors import concrete
from ._torch import has_tangent, is_observed

# Draws up to this many stay in NumPy. torch would wake its threads for the logs of 2,048, and those
# starve the threads of a search's matrix products.
UNTHREADED = 2**15

NUMPY_DTYPES = {
    torch.float32: np.float32,
    torch.float64: np.float64,
    torch.int32: np.int32,
    torch.int64: np.int64,
}
_TYPES = (Tensor, torch.nn.Parameter)  # any other subclass may be following the operations


def plain(*tensors: Tensor) -> bool:
    """Whether these are ordinary CPU tensors, which nothing but backward autograd is following."""
    if not concrete(tensors[0]) or has_tangent(*tensors) or is_observed():
        return False
    if has_torch_function(tensors):  # as under a mode that widens dtypes
        return False
    return all(type(tensor) in _TYPES and tensor.is_cpu for tensor in tensors)


def to_numpy(*tensors: Tensor, most: int) -> list[Any] | None:
    """Float64 arrays, to be read only. None unless all are `plain`, with 1 to ``most`` elements."""
    if not plain(*tensors):
        return None
    arrays: list[Any] = []
    for tensor in tensors:
        if tensor.dtype not in NUMPY_DTYPES:
            return None
        if not tensor.dim():
            arrays.append(np.float64(tensor.item()))
        elif 0 < tensor.numel() <= most:
            arrays.append(np.asarray(tensor.numpy(force=True), np.float64))
        else:
            return None
    return arrays


def from_numpy(x: Any, dtype: torch.dtype) -> Tensor:
    return torch.from_numpy(np.asarray(x, NUMPY_DTYPES[dtype]))


# What follows takes a tensor, an array or a NumPy scalar.


def lowest(x: Any) -> float:
    """The least element, or NaN if there is one. ``argmin`` is NumPy's quickest way to it."""
    if type(x) is np.ndarray:
        return x.item(x.argmin())
    return float(x.min() if x.ndim else x)


def highest(x: Any) -> float:
    """The greatest element, or NaN if there is one."""
    if type(x) is np.ndarray:
        return x.item(x.argmax())
    return float(x.max() if x.ndim else x)


def nearest(x: Any) -> Any:
    """The nearest integer, as a constant."""
    return x.detach().round() if isinstance(x, Tensor) else np.rint(x)
