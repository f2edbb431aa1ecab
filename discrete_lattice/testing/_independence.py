"""Exact tests that batch members, and successive draws, do not share their randomness."""

import math

import scipy.stats
import torch
from torch import Tensor

from ._table import position

_MEMBERS = 16  # taken from each end of a large batch


def require_independent_members(check: str, x: Tensor, batch: torch.Size, level: float) -> None:
    """For draws of shape (count, batch, n)."""
    members = range(x.shape[1])
    # With the first member's neighbour along each dimension, which is how a draw is shared.
    strides = [math.prod(batch[dim + 1 :]) for dim in range(len(batch)) if batch[dim] > 1]
    chosen = sorted({*members[:_MEMBERS], *members[-_MEMBERS:], *strides})
    if len(chosen) < 2:
        return
    p, first, second, evidence = _strongest_link(x[:, chosen])
    if p < level:
        raise AssertionError(
            f"{check}: batch members {position(chosen[first], batch)} and "
            f"{position(chosen[second], batch)} are not drawn independently: {evidence}"
        )


def require_independent_draws(x: Tensor, level: float) -> None:
    """Each draw against the next, and against the one half a sample later."""
    half = len(x) // 2
    rows = x[: 2 * half].flatten(1)[:, :_MEMBERS]
    for gap, pairs in (
        (1, rows.reshape(half, 2, -1)),
        (half, rows.reshape(2, half, -1).transpose(0, 1)),
    ):
        p, _, _, evidence = _strongest_link(pairs)
        if p < level / 2:
            raise AssertionError(f"sampler: draws {gap} apart are not independent: {evidence}")


def require_independent_calls(first: Tensor, second: Tensor, level: float) -> None:
    """The draws of one call of ``sample`` against those of another, under a different seed."""
    pairs = torch.stack([first, second], dim=1).flatten(2)[..., :_MEMBERS]
    p, _, _, evidence = _strongest_link(pairs)
    if p < level:
        raise AssertionError(
            f"sampler: two calls are not independent: {evidence}. Does sample fix its own seed?"
        )


def _strongest_link(x: Tensor) -> tuple[float, int, int, str]:
    """Fisher's exact test between the columns of x, of shape (count, columns, n).

    Each coordinate gives two events: it is low, and it is central. The second shows a shared size
    under independent signs. Returns the least p-value, corrected for the number of pairs, the two
    columns, and the counts in words.
    """
    count, columns, _ = x.shape
    events = torch.cat([_lower_half(x), _lower_half((x - x.median(0).values).abs())], dim=-1)
    column = torch.arange(columns).repeat_interleave(events.shape[-1])
    events = events.flatten(1).double()
    both = (events.T @ events).cpu()
    i, j = (column[:, None] < column).nonzero().T
    alone = both.diagonal()
    due = alone[i] * alone[j] / count
    spread = (due * (1 - alone[i] / count) * (1 - alone[j] / count)).sqrt()
    # The exact test is slow, so it is kept for the pairs that stand out.
    pairs = ((both[i, j] - due).abs() / (spread + 1)).topk(min(len(i), 4)).indices
    seen, first, second = (v[pairs].long().numpy() for v in (both[i, j], alone[i], alone[j]))
    law = scipy.stats.hypergeom
    few = law.sf(first - seen - 1, count, count - second, first)
    many = law.sf(seen - 1, count, second, first)
    p = 2 * len(i) * few.clip(max=many)
    worst = pairs[p.argmin()]
    evidence = (
        f"of {count} pairs, {seen[p.argmin()]} fell in one half of each range, "
        f"and chance expects {due[worst]:.1f} (p = {p.min():.2g})"
    )
    return p.min(), int(column[i[worst]]), int(column[j[worst]]), evidence


def _lower_half(x: Tensor) -> Tensor:
    """Whether each value is in the lower part of the most even split of its column."""
    median = x.median(0).values
    under, up_to = x < median, x <= median
    return torch.where(under.sum(0) > len(x) - up_to.sum(0), under, up_to)
