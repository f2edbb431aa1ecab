"""Reading bounds, and reflecting steps at them."""

import math
from typing import Any

import numpy as np

from .._arguments import LIMIT, MIXED_LIMIT, per_variable, to_numpy


def parse_bounds(bounds: Any, limit: int = LIMIT) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest integer of each variable, or of all if there is just one pair."""
    ends = [_integer_ends(i, pair, limit) for i, pair in enumerate(_pairs(bounds))]
    low, high = np.array(ends, dtype=np.int64).T
    return low.clip(min=-limit) if limit == LIMIT else low, high


def mixed_bounds(bounds: Any, integrality: Any, n: int | None) -> tuple[np.ndarray, ...]:
    """Each variable's ends, and whether it is real. If ``n`` is None, the arguments tell it."""
    if bounds is None and n is None:
        raise ValueError("x0 is needed, unless there are bounds or a space")
    pairs = _pairs(bounds)
    mask = to_numpy(True if integrality is None else integrality)
    if mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"integrality must be true or false for each variable, not {mask}")
    n = n or max(len(pairs), mask.size)
    is_real = per_variable("integrality", mask == 0, n)
    if not is_real.any():
        return *(per_variable("bounds", end, n) for end in parse_bounds(pairs)), is_real
    ends: list[tuple[float, float]] = []
    for i, place in enumerate(per_variable("bounds", np.arange(len(pairs)), n)):
        if is_real[i]:
            ends.append(_real_ends(i, pairs[place]))
            continue
        low, high = _integer_ends(i, pairs[place], LIMIT)
        if any(MIXED_LIMIT < abs(end) < LIMIT for end in (low, high)):
            raise ValueError(f"bounds[{i}] reaches 2**53, the limit beside reals: narrow it")
        ends.append((max(low, -MIXED_LIMIT), min(high, MIXED_LIMIT)))
    return *np.array(ends, np.float64).T.copy(), is_real


def _pairs(bounds: Any) -> np.ndarray:
    if bounds is None:
        bounds = (None, None)
    elif hasattr(bounds, "lb"):
        bounds = list(zip(*(end.tolist() for end in np.broadcast_arrays(bounds.lb, bounds.ub))))
    # As objects, so that one infinite end does not turn the others into floats.
    pairs = np.atleast_2d(
        np.array(bounds.tolist() if hasattr(bounds, "tolist") else bounds, object)
    )
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError("bounds must be one (low, high) pair per variable, or a SciPy Bounds")
    return pairs


def _numbers(i: int, pair: np.ndarray) -> tuple[Any, Any]:
    low, high = (end.item() if hasattr(end, "item") else end for end in pair)
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    try:
        if low < math.inf and high > -math.inf:  # which NaN is not
            return low, high
    except TypeError:
        pass
    raise ValueError(f"bounds[{i}] must be two numbers or None, not {tuple(pair)}")


def _integer_ends(i: int, pair: np.ndarray, limit: int) -> tuple[int, int]:
    low, high = _numbers(i, pair)
    low, high = math.ceil(max(low, -limit - 1)), math.floor(min(high, limit))
    if low > high:
        raise ValueError(f"bounds[{i}] = {tuple(pair)} holds no integer: low must be <= high")
    return low, high


def _real_ends(i: int, pair: np.ndarray) -> tuple[float, float]:
    low, high = map(float, _numbers(i, pair))
    if low > high:
        raise ValueError(f"bounds[{i}] = {tuple(pair)} holds no number: low must be <= high")
    return low, high


def reflect(step: Any, below: Any, above: Any) -> Any:
    """Fold integer steps into -below..above, between mirrors half a unit outside each end.

    Unlike clipping, this keeps a symmetric mutation symmetric, and so favours no point of the box.
    It works on tensors and on NumPy arrays.
    """
    period = 2 * (below + above + 1)
    place = (step + below) % period
    return place + (place > below + above) * (period - 1 - place - place) - below
