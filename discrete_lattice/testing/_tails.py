"""The cdf, its inverse and the log tails of a scalar law, against running sums of its pmf."""

import contextlib
import math

import torch
from torch import Tensor

from . import _support
from ._floors import LOG_TINY, find_floor
from ._table import Table

_PROBES = 512  # cells at even quantiles, and as many at even distances


def cdf(table: Table) -> None:
    _require_method(table, "cdf")
    cells = _cells(table)
    stated = table.call("cdf", table.at(cells), math.nan)
    _compare(table, "cdf", "cdf", cells, stated, table.probs.cumsum(0))


def icdf(table: Table) -> None:
    _require_method(table, "icdf")
    below, cells = table.probs.cumsum(0), _cells(table)
    # Levels near the foot and the top of each step. Its very edges are a matter of rounding.
    top, step = below.gather(0, cells), table.probs.gather(0, cells)
    levels = torch.cat([top - 0.99 * step, top - 0.01 * step])
    levels = levels.clamp(table.tolerance, 1 - max(table.tolerance, 1e-7))
    levels = levels.to(table.dtype if table.dtype.is_floating_point else table.precision)
    with torch.no_grad():
        stated = table.dist.icdf(levels.reshape(-1, *table.dist.batch_shape))
    if stated.shape != (len(levels), *table.dist.batch_shape):
        raise AssertionError(f"icdf: it gave the shape {tuple(stated.shape)}")
    stated, levels = stated.double().reshape(levels.shape), levels.double()

    slack = 2 * table.tolerance
    least, right, most = (
        table.points[0, :, 0] + torch.searchsorted(below.T.contiguous(), q.T.contiguous()).T
        for q in (levels - slack, levels, levels + slack)
    )
    # Within the tolerance of 0 or 1, the quantile may lie outside the table.
    low_enough = (stated <= most) | (levels + slack >= below[-1])
    high_enough = (stated >= least) | (levels <= slack)
    if (wrong := ~(low_enough & high_enough & (stated.frac() == 0))).any():
        index, where = table.witness(wrong, right[..., None])
        raise AssertionError(
            f"icdf: the summed pmf first reaches {levels[index]:.10g} at {where}, "
            f"but icdf gives {stated[index]:.10g}"
        )


def log_tails(table: Table) -> None:
    below = table.probs.cumsum(0)
    first, last = _support.ends(table.dist, table.device)
    cells, checked = _cells(table), False
    for name, sign, summed, edge in (
        ("log_cdf", -1, below, first),
        ("log_survival", 1, below[-1] - below, last),
    ):
        with contextlib.suppress(NotImplementedError):
            _require_method(table, name)
            stated = table.call(name, table.at(cells), math.nan).exp()
            _compare(table, "log_tails", f"exp({name})", cells, stated, summed)
            # Sums say nothing of a tail below the tolerance. These three pin it down.
            _require_steps(table, name, sign, table.at(cells))
            _require_end(table, name, sign, edge)
            if floor := find_floor(table, name, (sign,)):
                raise AssertionError(f"log_tails: {floor}")
            checked = True
    if not checked:
        raise NotImplementedError(f"{type(table.dist).__name__} has no log_cdf or log_survival")


def _require_method(table: Table, name: str) -> None:
    if table.dist.event_shape or not hasattr(table.dist, name):
        raise NotImplementedError(f"{type(table.dist).__name__} has no scalar {name}")


def _cells(table: Table) -> Tensor:
    size = len(table.points)
    even = torch.linspace(0, size - 1, min(size, _PROBES), device=table.device).round().long()
    even = even[:, None].expand(-1, len(table.known))
    return even if size <= _PROBES else torch.cat([even, table.landmarks(_PROBES)])


def _compare(
    table: Table, check: str, name: str, cells: Tensor, stated: Tensor, summed: Tensor
) -> None:
    points, summed = table.at(cells), summed.gather(0, cells)
    error = (stated - summed).abs().nan_to_num(math.inf).masked_fill(~table.inside(points), 0)
    if error.max() > 2 * table.tolerance:  # the sum's own error, and the method's
        index, where = table.witness(error, points)
        raise AssertionError(
            f"{check}: summing the pmf gives {summed[index]:.10g} at {where}, "
            f"but {name} is {stated[index]:.10g} (tolerance {table.tolerance:g})"
        )


def _require_steps(table: Table, name: str, sign: int, points: Tensor) -> None:
    """Between k - 1 and k a tail changes by the pmf at k, in the table and far beyond it."""
    widths = torch.tensor([0.25, 0.5, 1, 2, 4, 8, 16], dtype=torch.float64, device=table.device)
    far = table.points[-1 if sign > 0 else 0] + sign * (widths * len(table.points))[:, None, None]
    for k in (points, *far.round().split(1)):
        try:
            before, after = (table.call(name, k - back, math.nan) for back in (1, 0))
            pmf = table.log_prob(k)
        except ValueError:
            if k is points:
                raise
            return  # to refuse a far point is no fault
        larger, smaller = (before, after) if sign > 0 else (after, before)
        summed = smaller.logaddexp(pmf)
        error = ((larger - summed).abs() / summed.abs().clamp(min=1)).nan_to_num(math.inf)
        error = error.masked_fill((larger == summed) | ~table.inside(k) | ~table.inside(k - 1), 0)
        if error.max() > table.tolerance:
            index, where = table.witness(error, k)
            raise AssertionError(
                f"log_tails: {name} goes from {before[index]:.10g} to {after[index]:.10g} at "
                f"{where}, which does not match its log_prob of {pmf[index]:.10g}"
            )


def _require_end(table: Table, name: str, sign: int, edge: Tensor) -> None:
    """Nothing survives the last value of the support, and the first one is its own lower tail."""
    finite = edge.isfinite()
    k = torch.where(finite, edge, table.known)[None]
    stated = table.call(name, k, -math.inf).clamp(min=LOG_TINY)
    right = table.log_prob(k).clamp(min=LOG_TINY) if sign < 0 else torch.full_like(stated, LOG_TINY)
    close = (stated - right).abs() <= table.tolerance * right.abs().clamp(min=1)
    if (wrong := finite.T & ~close).any():
        index, where = table.witness(wrong, k)
        raise AssertionError(
            f"log_tails: {name} is log({stated[index].exp():.10g}) at the support's end, {where}, "
            f"and not log({right[index].exp() * (sign < 0):.10g})"
        )
