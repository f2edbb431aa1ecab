"""Users' arguments as checked NumPy values."""

import operator
from typing import Any

import numpy as np
import torch

Array = np.ndarray | torch.Tensor
# Searches stay within this, so that a point plus any step still fits in int64.
LIMIT = 2**60


def to_numpy(value: Any) -> np.ndarray:
    return value.detach().cpu().numpy() if isinstance(value, torch.Tensor) else np.asarray(value)


def as_integers(name: str, value: Any) -> np.ndarray:
    """An int64 copy. Floats pass if they are whole."""
    array = to_numpy(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be an array of integers up to 2**60 in size, not {value!r}")
    if array.dtype.kind in "uf" or array.dtype.itemsize == 8:
        with np.errstate(invalid="ignore", over="ignore"):
            bad = (array > np.int64(LIMIT)) | (array < np.int64(-LIMIT))
            if array.dtype.kind == "f":
                bad |= array % 1 != 0
        if bad.any():
            raise ValueError(
                f"{name} must hold integers up to 2**60 in size, but holds {array[bad].flat[0]}"
            )
    return array.astype(np.int64)


def per_variable(name: str, values: np.ndarray, n: int) -> np.ndarray:
    if values.shape not in ((), (1,), (n,)):
        raise ValueError(f"{name} must have one entry per variable, {n}, but has {values.size}")
    return np.broadcast_to(values, n).copy()


def positive(name: str, value: Any) -> np.ndarray:
    array = to_numpy(value)
    if array.dtype.kind not in "iuf" or not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"{name} must be positive and finite, but got {value!r}")
    return array.astype(np.float64)


def whole(name: str, value: Any, least: int) -> int:
    try:
        number = (
            int(value) if isinstance(value, float) and value % 1 == 0 else operator.index(value)
        )
    except TypeError:
        number = least - 1
    if number < least:
        raise ValueError(f"{name} must be an integer, at least {least}, but got {value!r}")
    return number
