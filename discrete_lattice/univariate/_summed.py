"""A law known only by its pmf, whose tails are sums of it."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from ..numerics._quadrature import steps
from ..numerics._special import logsumexp
from ..numerics._tensors import concrete, holds
from ._base import Univariate
from ._sums import (
    CONVERGED,
    MAX_TERMS,
    UNNOTICED,
    Ring,
    all_seen,
    converged,
    mass_tolerance,
    rings,
    searching,
)

_HEAVY_FROM = 1000  # a tail that still matters this far out is taken as 1 less the rest
_NOTHING = -1e300  # for -inf in a running sum, where that would make the gradient NaN


class Summed(Univariate):
    """Nothing is assumed of the pmf's shape. A sum ends only when its terms have died away and the
    whole of the law's mass has been seen, so that no distant mode is missed."""

    _smooth = False

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        return converged(self._partial_shares(low, high))

    def _log_ring(self, ring: Ring) -> Tensor:
        return logsumexp(self._log_prob(ring.k).masked_fill(~ring.real, -math.inf), 0)

    def _partial_shares(self, low: Tensor, high: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        centre, total, seen = self._mode(), self._constant(-math.inf), self._constant(0)
        own, everything = (
            rings(self, centre.clamp(low, high), low, high),
            rings(self, centre, *self._ends()),
        )
        rest = None
        for ring, all_ring in zip(own, everything):
            added = self._log_ring(ring)
            total = logsumexp(torch.stack(torch.broadcast_tensors(total, added)), 0)
            seen = seen + self._log_ring(all_ring).detach().exp()
            faded = added <= total + math.log(CONVERGED)
            if searching(ring, total.numel()):
                # So small a tail may lie mostly past a gap, and the whole mass would not show it.
                faded = faded & (total > math.log(UNNOTICED))
            done = ring.covered | (faded & all_seen(self, seen, all_ring))
            total = total.masked_fill(seen.isnan() & ~done, math.nan)
            done = done | total.isnan()
            if rest is None and ring.radius >= _HEAVY_FROM:
                rest = self._rest(low, high)
            if rest is None:
                yield total, done
                continue
            # What is left of 1 has the pmf's absolute error, so it must not be small.
            heavy = ~faded & (rest > 1e4 * mass_tolerance(self))
            yield torch.where(heavy & ~done, torch.where(heavy, rest, 1).log(), total), done | heavy

    def _rest(self, low: Tensor, high: Tensor) -> Tensor:
        """1 less the mass outside an endless range, or 0 if that is no finite sum."""
        first, last = self._ends()
        short = ((low == first) | first.isfinite()) & ((high == last) | last.isfinite())
        if not holds(short & (high - low).isinf()):
            return self._constant(0)
        return 1 - self._share(first, low - 1).exp() - self._share(high + 1, last).exp()

    def _log_split(self, low: Tensor, k: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        if not concrete(k) or k.numel() < 2:
            return super()._log_split(low, k, high)
        # Running sums between the least k and the greatest serve them all.
        least, most = k.detach().aminmax()
        shape = torch.broadcast_shapes(self._shape(), low.shape, high.shape, (1,) * self._dims(k))
        if (most - least) * shape.numel() > MAX_TERMS:
            return super()._log_split(low, k, high)
        between = least + steps(1, int(most - least) + 1, len(shape), k)
        inside = between.clamp(low, high)
        cells = (
            self._share(low, high.minimum(least))[None],
            self._log_prob(inside).masked_fill(inside != between, -math.inf),
            self._share(low.maximum(most + 1), high)[None],
        )
        table = torch.cat([cell.expand(len(cell), *shape) for cell in cells]).clamp(min=_NOTHING)
        index = (k - least).long().expand(1, *torch.broadcast_shapes(k.shape, shape))
        sums = table.logcumsumexp(0), table[1:].flip(0).logcumsumexp(0).flip(0)
        below, above = (part.expand(-1, *index.shape[1:]).gather(0, index)[0] for part in sums)
        return tuple(part.masked_fill(part < _NOTHING / 2, -math.inf) for part in (below, above))  # type: ignore[return-value]

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        centre = self._mode().clamp(low, high)
        wanted, radius = self._log_share(low, high) + math.log(CONVERGED), 16.0
        while True:
            sides = self._share(low, centre - radius), self._share(centre + radius, high)
            if holds(torch.logaddexp(*sides) <= wanted):
                return (centre - radius).maximum(low), (centre + radius).minimum(high)
            radius *= 2
