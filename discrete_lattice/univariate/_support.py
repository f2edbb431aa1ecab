"""Between the ends of a support and torch's constraints."""

import math
from typing import Any

import torch
from pyro.distributions import constraints
from torch import Tensor


class _Interval(constraints.integer_interval):  # type: ignore[misc,valid-type]
    """Integers between bounds that have a law's batch shape.

    Pyro's ``DiscreteHMM`` checks a sequence of times against the bounds of its states. Values that
    do not line up with the batch are therefore checked against the widest bounds.
    """

    def check(self, value: Tensor) -> Tensor:
        low, high = self.lower_bound, self.upper_bound
        if any(1 != a != b != 1 for a, b in zip(value.shape[::-1], low.shape[::-1])):
            low, high = low.min(), high.max()
        return (value % 1 == 0) & (low <= value) & (value <= high)

    def __repr__(self) -> str:
        return repr(constraints.integer_interval(self.lower_bound, self.upper_bound))


def interval(low: Tensor, high: Tensor) -> constraints.Constraint:
    return _Interval(low, high)


def ends_of(support: Any, device: torch.device) -> tuple[Tensor, Tensor]:
    """The least and greatest integers that a discrete constraint admits."""
    widest = (0, 1) if isinstance(support, type(constraints.boolean)) else (-math.inf, math.inf)
    low, high = (
        torch.as_tensor(getattr(support, name, end), dtype=torch.float64, device=device).detach()
        for name, end in zip(("lower_bound", "upper_bound"), widest)
    )
    return low, high
