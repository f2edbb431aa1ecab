"""The formulas that a one-dimensional law may give, and what stands in for those it does not."""

import math
from collections.abc import Sequence

import torch
from torch import Generator, Tensor
from torch.nn.functional import logsigmoid

from ..numerics._quadrature import log_sum, sum_rule
from ..numerics._special import log_complement
from ..numerics._tensors import surely
from . import _inversion, _sums
from ._law import Law

NEGLIGIBLE = 81  # e^-81 < 1e-35: mass below that is left out of sums and tables


class Formulas(Law):
    """Formulas take and return float64, and need not broadcast to the batch shape.

    A tail is a pair: the log of P(X <= k) or of P(X > k), whichever is not near 1, and whether it
    is the second. A range low..high is not empty, lies in the support, and may be endless.
    """

    # Whether `_log_prob` extends smoothly to real k between the ends and `_knots`, and has its
    # peaks at those. Wide sums are then integrals. Otherwise `_reach` is not used.
    _smooth = True
    # Whether `_cdf` is a closed form, whose last bits do not depend on the other values in a call.
    _closed_cdf = False

    def _log_prob(self, k: Tensor) -> Tensor:
        """The log pmf on the support."""
        raise NotImplementedError

    def _mode(self) -> Tensor:
        """A likeliest integer, or failing that one of the support that is near the bulk."""
        raise NotImplementedError

    def _radius(self) -> Tensor:
        """A distance outward, from the mode or any point, beyond which the mass is negligible."""
        raise NotImplementedError

    def _bounds(self) -> tuple[Tensor, Tensor] | None:
        """The ends of the support, or None for all integers."""
        return None

    def _centre(self) -> Tensor:
        """The point from which steps are measured."""
        if "loc" in self._params:
            return self._params["loc"].double()
        return self._constant(0)

    def _knots(self) -> list[Tensor]:
        return [self._mode()]

    def _tail_index(self) -> Tensor | None:
        """The a of a tail that falls as k^-a, or None if it falls faster than any power."""
        return None

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        """The part of a range that holds all but a negligible share of its mass."""
        peak, radius = self._mode().detach().clamp(low, high), self._radius().detach().ceil() + 1
        return (peak - radius).maximum(low), (peak + radius).minimum(high)

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        """log P(low <= X <= high)."""
        first, last = self._reach(low, high)
        dims = self._dims(first, last)
        return log_sum(self._log_prob, sum_rule(first, last, dims, self._knots(), graded=True))

    def _log_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        """`_log_share` plus any function of ``anchor``, the mode clamped to a wider range.

        The freedom lets a family cancel the huge exponent of a far tail exactly.
        """
        return self._log_share(low, high)

    def _log_weight(self, k: Tensor, anchor: Tensor) -> Tensor:
        """`_log_mass` of one point."""
        return self._log_prob(k)

    def _log_split(self, low: Tensor, k: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        """The log masses of low..k and k + 1..high, up to one constant."""
        anchor = self._mode().detach().clamp(low, high)
        return self._log_mass(low, k, anchor), self._log_mass((k + 1).minimum(high), high, anchor)

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        """The tail at an integer k of the support."""
        low, high = self._ends()
        below, above = self._log_split(low, k, high)
        odds = below - above
        return logsigmoid(torch.where(odds > 0, -odds, odds)), odds > 0

    def _log_side(self, k: Tensor, upper: bool) -> Tensor:
        """log P(X > k) or log P(X <= k), for an integer k of the support."""
        tail, is_upper = self._log_tail(k)
        return torch.where(is_upper if upper else ~is_upper, tail, log_complement(tail))

    def _cdf(self, k: Tensor) -> Tensor:
        """P(X <= k) for an integer k of the support."""
        return self._tail(k, upper=False).exp()

    def _bracket(self, q: Tensor) -> tuple[Tensor, Tensor]:
        """Two integers that enclose the quantile, for 0 < q < 1, however q was rounded."""
        return _inversion.bracket(self, (q / 2).log(), ((1 - q) / 2).log())

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        return _inversion.draw(self, shape, generator)

    def _shape(self) -> torch.Size:
        """The part of the batch shape along which the law really differs."""
        return torch.broadcast_shapes(*(value.shape for value in self._params.values()))

    def _is_single(self) -> bool:
        """Whether the whole batch is one law, which can then be tabulated."""
        return all(p.dim() == 0 or p.numel() == 1 for p in self._params.values())

    def _name(self) -> str:
        """What an error calls the law."""
        return type(self).__name__

    def _precision(self) -> torch.dtype:
        """The dtype in which the pmf may have stored constants."""
        return torch.float64

    # What follows is built on the formulas, and takes any argument.

    def _constant(self, value: float) -> Tensor:
        return torch.full((), value, dtype=torch.float64, device=self._device)

    def _dims(self, *tensors: Tensor) -> int:
        """How many dimensions a new first one must be left of."""
        return max(len(self.batch_shape), *(tensor.dim() for tensor in tensors))

    def _ends(self) -> tuple[Tensor, Tensor]:
        return self._bounds() or (self._constant(-math.inf), self._constant(math.inf))

    def _window(self) -> tuple[Tensor, Tensor]:
        """The part of the support that holds all but a negligible mass."""
        with torch.no_grad():
            return self._reach(*self._ends())

    def _outside(self, k: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Where the lower tail at k is empty, where the upper is, and a k that is safe there."""
        low, high = self._ends()
        under, over = k < low.clamp(min=-1e300), k >= high
        off = under | over
        return under, over, k if surely(~off) else torch.where(off, self._mode().detach(), k)

    def _smaller_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        under, over, safe = self._outside(k)
        if surely(under | over):
            return torch.full_like(under | over, -math.inf, dtype=torch.float64), over
        tail, is_upper = self._log_tail(safe)
        return tail.masked_fill(under | over, -math.inf), (is_upper | over) & ~under

    def _tail(self, k: Tensor, upper: bool) -> Tensor:
        under, over, safe = self._outside(k)
        inside = self._log_side(safe, upper)
        if safe is k:
            return inside
        empty, full = (over, under) if upper else (under, over)
        return torch.where(empty, -math.inf, torch.where(full, 0, inside))

    def _point(self, k: Tensor) -> Tensor:
        """`_log_prob`, and -inf past the ends."""
        bounds = self._bounds()
        if bounds is None:
            return self._log_prob(k)
        safe = k.clamp(*bounds)
        return self._log_prob(safe).masked_fill(safe != k, -math.inf)

    def _share(self, low: Tensor, high: Tensor) -> Tensor:
        """`_log_share` of the part of low..high that lies in the support."""
        first, last = self._ends()
        low, high, mode = low.maximum(first), high.minimum(last), self._mode().detach()
        empty = (low > high) | (low == math.inf) | (high == -math.inf)
        safe = torch.where(empty, mode, low), torch.where(empty, mode, high)
        return self._log_share(*safe).masked_fill(empty, -math.inf)

    def _expect(self, term: _sums.Term, order: int = 0, knots: Sequence[Tensor] = ()) -> Tensor:
        """The mean of ``term(X, log_prob(X))``, which grows as ``|X| ** order`` or as a log."""
        if self._smooth:
            return _sums.expect_by_rule(self, term, order, knots)
        return _sums.expect_by_rings(self, term)
