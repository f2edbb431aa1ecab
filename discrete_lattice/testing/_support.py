"""What a distribution's declared support says about where its mass can be."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution, constraints


def declared(dist: Distribution) -> Any:
    try:
        return dist.support
    except NotImplementedError:
        return None


def innermost(constraint: Any) -> Any:
    while hasattr(constraint, "base_constraint"):
        constraint = constraint.base_constraint
    return constraint


def ends(dist: Distribution, device: torch.device) -> tuple[Tensor, Tensor]:
    """Bounds on a scalar law, each of shape (batch, 1). Infinite where none is declared."""
    support, found = innermost(declared(dist)), []
    for name, default, widest in (
        ("lower_bound", -math.inf, torch.min),
        ("upper_bound", math.inf, torch.max),
    ):
        end = torch.as_tensor(getattr(support, name, default), dtype=torch.float64, device=device)
        if end.shape != dist.batch_shape:  # a number, or one for each component of a mixture
            end = widest(end).expand(dist.batch_shape)
        found.append(end.detach().reshape(-1, 1))
    return found[0].ceil(), found[1].floor()


def common_range(dist: Distribution) -> tuple[float, float]:
    """Bounds that hold for every coordinate of every member. Infinite where none is declared."""
    support = innermost(declared(dist))
    if isinstance(support, type(constraints.boolean)):
        return 0, 1
    low = torch.as_tensor(getattr(support, "lower_bound", -math.inf), dtype=torch.float64)
    high = torch.as_tensor(getattr(support, "upper_bound", math.inf), dtype=torch.float64)
    return low.min().ceil().item(), high.max().floor().item()


def fixed_totals(dist: Distribution, draws: Tensor) -> Tensor | None:
    """The sum of the counts, if the law has torch's multinomial support and the draws share one.

    That support admits every smaller sum, and ``log_prob`` scores each as a law of its own.
    """
    if not isinstance(innermost(declared(dist)), constraints.multinomial):
        return None
    totals = draws.reshape(-1, *dist.batch_shape, *dist.event_shape).sum(-1)
    return totals[0] if (totals == totals[0]).all() else None


def compositions(total: int, n: int, device: torch.device) -> Tensor:
    """Every row of n counts that sum to ``total``."""
    rows = torch.zeros(1, 0, dtype=torch.int64, device=device)
    for _ in range(n - 1):
        parent = torch.repeat_interleave(total - rows.sum(1) + 1)
        count = torch.arange(len(parent), device=device) - torch.searchsorted(parent, parent)
        rows = torch.cat([rows[parent], count[:, None]], dim=1)
    return torch.cat([rows, total - rows.sum(1, keepdim=True)], dim=1).double()
