"""Users' arguments as checked NumPy values."""

import math
import numbers
import operator
from decimal import Decimal
from typing import Any

import numpy as np
import torch

Array = np.ndarray | torch.Tensor
# Searches stay within this, so that a point plus any step still fits in int64.
LIMIT = 2**60
# Beside reals, points are float64, in which each integer up to this has a number of its own.
MIXED_LIMIT = 2**53 - 1


def to_numpy(value: Any) -> np.ndarray:
    """An array, from tensors of any precision too, alone or in lists, with gradients or without."""
    if isinstance(value, torch.Tensor):
        value = value.detach().cpu()
        # NumPy has no bfloat16 and no 8-bit floats.
        narrow = value.is_floating_point() and value.element_size() < 4
        return (value.float() if narrow else value).numpy()
    if isinstance(value, list | tuple):
        nested = (torch.Tensor, list, tuple)
        value = [to_numpy(item) if isinstance(item, nested) else item for item in value]
    return np.asarray(value)


def exact_numbers(name: str, values: Any) -> list[Any]:
    """All the numbers in ``values`` as a flat list, in which integers of any size stay exact.

    A masked entry is NaN, whatever lies under the mask.
    """
    if isinstance(values, np.ma.MaskedArray):
        pairs = zip(exact_numbers(name, values.data), np.ma.getmaskarray(values).flat)
        return [math.nan if is_masked else number for number, is_masked in pairs]
    if hasattr(values, "__array__") and not isinstance(values, numbers.Real):
        array = to_numpy(values).ravel()
        if array.dtype.kind in "iuf" and array.itemsize <= 8:
            return array.tolist()
        values = array.tolist()
    if isinstance(values, list | tuple | range):
        return [number for item in values for number in exact_numbers(name, item)]
    if isinstance(values, numbers.Integral):
        return [int(values)]
    if isinstance(values, float):
        return [float(values)]
    if hasattr(values, "__float__") and not isinstance(values, complex | np.complexfloating):
        number = float(values)
        is_rounded = isinstance(values, numbers.Real | Decimal) and 2**53 <= abs(number) < math.inf
        return [int(values) if is_rounded else number]
    raise ValueError(f"{name} must hold real numbers, not {values!r}")


def rank_key(value: Any, violation: Any = 0.0) -> tuple[Any, Any]:
    """The (violation, value) by which a point ranks: feasible ones first, and NaN last."""
    excess = max(violation, 0.0) if violation == violation else math.inf
    return excess, value if value == value else math.inf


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
            first = array[bad].flat[0]
            cure = ": round it, or make the variable real by integrality" * bool(abs(first) < LIMIT)
            raise ValueError(
                f"{name} must hold integers up to 2**60 in size, but holds {first}{cure}"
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
