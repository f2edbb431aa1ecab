"""Bounds on integer variables."""

import math
from typing import Any

import numpy as np

from .._arguments import LIMIT


def parse_bounds(bounds: Any, limit: int = LIMIT) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest integer of each variable, or of all if there is just one pair."""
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
    ends = []
    for i, pair in enumerate(pairs):
        low, high = (end.item() if hasattr(end, "item") else end for end in pair)
        try:
            low = math.ceil(max(-math.inf if low is None else low, -limit - 1))
            high = math.floor(min(math.inf if high is None else high, limit))
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"bounds[{i}] must be two numbers or None, not {tuple(pair)}"
            ) from None
        if low > high:
            raise ValueError(f"bounds[{i}] = {tuple(pair)} holds no integer: low must be <= high")
        ends.append((low, high))
    low, high = np.array(ends, dtype=np.int64).T
    return low.clip(min=-limit) if limit == LIMIT else low, high


def reflect(step: Any, below: Any, above: Any) -> Any:
    """Fold integer steps into -below..above, between mirrors half a unit outside each end.

    Unlike clipping, this keeps a symmetric mutation symmetric, and so favours no point of the box.
    It works on tensors and on NumPy arrays.
    """
    period = 2 * (below + above + 1)
    place = (step + below) % period
    return place + (place > below + above) * (period - 1 - place - place) - below
