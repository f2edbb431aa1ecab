"""The methods that all one-dimensional laws share, built on a few formulas from each."""

import math
from collections.abc import Callable

import torch
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._arguments import TensorLike, broadcast, cast_exactly, require
from ..numerics._tensors import bisect, concrete, integer_range
from ._law import Law

MAX_TERMS = 2**24
NEGLIGIBLE = 81  # e^-81 < 1e-35: mass below that is left out of sums and tables


class Univariate(Law):
    """A log-concave law on an interval of integers.

    A subclass gives the formulas below that raise ``NotImplementedError``. They take and return
    float64, and need not broadcast to the batch shape.
    """

    _GEOMETRIC_TAILS = False

    def __init__(self, params: dict[str, Tensor], validate_args: bool | None) -> None:
        batch_shape = broadcast(**{name: value.shape for name, value in params.items()})
        super().__init__(params, batch_shape, torch.Size(), validate_args)

    def _bounds(self) -> tuple[Tensor, Tensor] | None:
        """The ends of the support, or None for all integers."""
        return None

    def _centre(self) -> Tensor:
        """The point from which steps are measured."""
        return self._params["loc"].double()

    def _mode(self) -> Tensor:
        raise NotImplementedError

    def _radius(self) -> Tensor:
        """A distance from the mode beyond which the mass is negligible."""
        raise NotImplementedError

    def _log_prob(self, k: Tensor) -> Tensor:
        """The log pmf on the support."""
        raise NotImplementedError

    def _cdf(self, k: Tensor) -> Tensor:
        """P(X <= k) for an integer k on the support."""
        raise NotImplementedError

    def _bracket(self, q: Tensor) -> tuple[Tensor, Tensor]:
        """Two integers that enclose the quantile, for 0 < q < 1."""
        raise NotImplementedError

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        raise NotImplementedError

    def _log_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        """log P(low <= X <= high) on the support, plus any function of ``anchor``.

        No point of the range is likelier than the anchor. The freedom lets a family cancel the
        huge exponent of a far tail exactly.
        """
        raise NotImplementedError

    @property
    def mode(self) -> Tensor:
        """A likeliest integer."""
        return self._batched(self._mode())

    def cdf(self, value: TensorLike) -> Tensor:
        """P(X <= value), for any real value."""
        value, dtype = self._as_tensor(value)
        k = value.double().floor()
        low, high = self._ends()
        under, over = k < low.clamp(min=-1e300), k >= high
        inside = self._cdf(torch.where(under | over, self._mode().detach(), k))
        return self._batched(inside.masked_fill(under, 0).masked_fill(over, 1), dtype)

    def icdf(self, value: TensorLike) -> Tensor:
        """The least k with ``cdf(k) >= value``. At 0 and 1, the ends of the support."""
        value, dtype = self._as_tensor(value)
        if self._validate_args:
            require((value >= 0) & (value <= 1), "value", "a probability, in [0, 1]", value)
        with torch.no_grad():
            inner = (value > 0) & (value < 1)
            q = torch.where(inner, value.double(), 0.5)
            low, high = self._ends()
            first, last = (end.clamp(low, high) for end in self._bracket(q))
            # Rounded as the caller's probability was, so that icdf(cdf(k)) is k in float32 too.
            coarse = value.dtype if value.is_floating_point() else dtype
            k = bisect(lambda k: self._cdf(k).to(coarse) >= q, first, last)
            ends = torch.where(value == 0, low, torch.where(value == 1, high, math.nan))
            return self._batched(torch.where(inner, cast_exactly(k, dtype), ends), dtype)

    def enumerate_support(self, expand: bool = True) -> Tensor:
        """Every value of a finite support, along a new first dimension.

        Where bounds differ across the batch, this runs from the least to the greatest, and
        ``log_prob`` gives -inf to the values outside a member's own, under validation too.
        """
        if not self.has_enumerate_support:
            raise NotImplementedError(
                f"{type(self).__name__} has an infinite support: use Truncated with finite bounds"
            )
        low, high = self._ends()
        first, last = low.min().item(), high.max().item()
        if last - first >= MAX_TERMS:
            raise ValueError(
                f"cannot enumerate {last - first + 1:.3g} values: the limit is {MAX_TERMS:,}. "
                "Narrow the support with Truncated, or sample it with LatticeMetropolis"
            )
        values = torch.arange(int(first), int(last) + 1, device=self._device).double()
        values = cast_exactly(values, self._dtype).view((-1,) + (1,) * len(self.batch_shape))
        return values.expand((-1, *self.batch_shape)) if expand else values

    def _ends(self) -> tuple[Tensor, Tensor]:
        infinity = torch.full((), math.inf, dtype=torch.float64, device=self._device)
        return self._bounds() or (-infinity, infinity)

    def _window(self) -> tuple[Tensor, Tensor]:
        """The part of the support that holds all but a negligible mass."""
        with torch.no_grad():
            low, high = self._ends()
            mode, radius = self._mode(), self._radius().ceil() + 1
            return (mode - radius).maximum(low), (mode + radius).minimum(high)

    def _expect(self, term: Callable[[Tensor, Tensor], Tensor], what: str) -> Tensor:
        """The mean of ``term(X, log_prob(X))``, summed over the window."""
        low, high = (end.expand(self.batch_shape) for end in self._window())
        k, real = integer_range(low, high, len(self.batch_shape), MAX_TERMS, what)
        log_prob = self._log_prob(k)
        return (log_prob.exp() * real * term(k, log_prob)).sum(0)

    def _is_single(self) -> bool:
        """Whether the whole batch is one law, which can then be tabulated."""
        return all(p.dim() == 0 or p.numel() == 1 for p in self._params.values())

    def _sample(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        count = shape.numel()
        if count >= 2**16 and self._is_single() and concrete(self._mode()):
            low, high = (end.item() for end in self._window())
            if high - low <= min(2**15, count / 8) and max(-low, high) < 2**53:
                values = torch.arange(int(low), int(high) + 1, device=self._device).double()
                probs = self._log_prob(values).exp().view(-1)
                return _random.from_table(values, probs, count, generator).view(shape)
        return self._draw(shape, generator)

    def _score(self, value: Tensor) -> Tensor:
        if not concrete(value):
            return self._mask(value, whole=False)
        if value.numel() < 2**12:
            return self._mask(value, whole=not value.frac().count_nonzero().item())
        scratch = value.detach().frac()
        whole = scratch.abs_().max().item() == 0
        if whole and self._is_single() and not value.requires_grad:
            # Many integers under one law mostly repeat: score each once.
            first, last = (end.item() for end in value.aminmax())
            if last - first <= min(value.numel() / 4, MAX_TERMS):
                table = self._mask(first + torch.arange(int(last - first) + 1).to(value), True)
                index = scratch.copy_(value).sub_(first).int().reshape(-1)
                del scratch  # so that the result can have its memory
                return table.view(-1).index_select(0, index).view(value.shape)
        return self._mask(value, whole)

    def _mask(self, value: Tensor, whole: bool) -> Tensor:
        bounds = self._bounds()
        if whole and bounds is None:
            return self._log_prob(value)
        off = value.frac() != 0
        if bounds is not None:
            off = off | (value < bounds[0]) | (value > bounds[1])
        safe = torch.where(off, self._mode().detach(), value)
        return self._log_prob(safe).masked_fill(off, -math.inf)

    def _validate_sample(self, value: Tensor) -> None:
        broadcast(value=value.shape, batch=self.batch_shape)
        low, high = self._ends()
        if value.dim() > len(self.batch_shape) > 0 and len(value) > 1 and concrete(value):
            # An enumeration over differing bounds is checked against the widest.
            column = value[(slice(None),) + (slice(1),) * (value.dim() - 1)]
            if (column.diff(dim=0) == 1).all() and (value == column).all():
                low, high = low.min(), high.max()
        ok = (value.frac() == 0) & (value >= low) & (value <= high)
        require(ok, "value", f"an integer in the support of {type(self).__name__}", value)
