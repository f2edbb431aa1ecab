"""The methods that all one-dimensional laws share, built on a few formulas from each."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._arguments import TensorLike, broadcast, cast_exactly, require
from ..numerics._tensors import bisect, concrete, greatest, surely
from ..numerics._torch import is_tracing
from ._formulas import NEGLIGIBLE, Formulas
from ._sums import MAX_TERMS, likeliest

__all__ = ["MAX_TERMS", "NEGLIGIBLE", "Anchored", "Univariate"]

_MANY = 2**12  # values, from which a table of scores can pay
_JITTER = 2e-12  # the share by which a tail may differ between calls, which pick their own rules


class Univariate(Formulas):
    """A law on an interval of integers."""

    _GEOMETRIC_TAILS = False

    def __init__(self, params: dict[str, Tensor], validate_args: bool | None) -> None:
        batch_shape = broadcast(**{name: value.shape for name, value in params.items()})
        super().__init__(params, batch_shape, torch.Size(), validate_args)

    @property
    def mode(self) -> Tensor:
        """A likeliest integer."""
        with torch.no_grad():
            return self._batched(likeliest(self))

    @property
    def mean(self) -> Tensor:
        return self._batched(self._mode().detach() + self._offset())

    @property
    def variance(self) -> Tensor:
        mode, offset = self._mode().detach(), self._offset().nan_to_num(0, 0, 0)
        return self._batched(self._expect(lambda k, _: (k - mode - offset).square(), order=2))

    @property
    def mean_l1(self) -> Tensor:
        """The mean distance from ``loc``, or from that of the base, or else from zero."""
        centre = self._centre()
        return self._batched(self._expect(lambda k, _: (k - centre).abs(), 1, [centre.floor()]))

    def entropy(self) -> Tensor:
        return self._batched(self._expect(lambda _, log_prob: -log_prob))

    def _plain(self) -> "Univariate":
        """The same law without a wrapper that only passes calls on."""
        return self

    def _offset(self) -> Tensor:
        mode = self._mode().detach()
        return self._expect(lambda k, _: k - mode, order=1)

    def cdf(self, value: TensorLike) -> Tensor:
        """P(X <= value), for any real value."""

        def cdf(k: Tensor) -> Tensor:
            under, over, safe = self._outside(k)
            return self._cdf(safe).masked_fill(under, 0).masked_fill(over, 1)

        return self._at_floor(cdf, value)

    def log_cdf(self, value: TensorLike) -> Tensor:
        """log P(X <= value), for any real value. It keeps its relative accuracy in both tails."""
        return self._at_floor(lambda k: self._tail(k, upper=False), value)

    def log_survival(self, value: TensorLike) -> Tensor:
        """log P(X > value), for any real value. It keeps its relative accuracy in both tails."""
        return self._at_floor(lambda k: self._tail(k, upper=True), value)

    def _at_floor(self, function: Callable[[Tensor], Tensor], value: TensorLike) -> Tensor:
        value, dtype = self._as_tensor(value)
        k = value.double().floor()
        unknown = k.isnan()
        if surely(~unknown):
            return self._batched(self._once_each(function, k), dtype)
        return self._batched(
            function(k.masked_fill(unknown, -math.inf)).masked_fill(unknown, math.nan), dtype
        )

    def icdf(self, value: TensorLike) -> Tensor:
        """The least k with ``cdf(k) >= value``. At 0 and 1, the ends of the support.

        The last bits of a cdf with no closed form vary between calls. So that ``icdf(cdf(k))`` is
        k, a value counts as on a step if it is above by about 2e-12 of the smaller tail, or less.
        """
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
            k = bisect(lambda k: self._highest_cdf(k).to(coarse) >= q, first, last)
            ends = torch.where(value == 0, low, torch.where(value == 1, high, math.nan))
            return self._batched(torch.where(inner, cast_exactly(k, dtype), ends), dtype)

    def _highest_cdf(self, k: Tensor) -> Tensor:
        """The most that `_cdf` may give for k in any call."""
        if self._closed_cdf:
            return self._cdf(k)
        log_cdf = self._tail(k, upper=False)
        return (log_cdf - _JITTER * log_cdf.clamp(min=-1)).exp()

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
        first, last = -greatest(-low), greatest(high)
        if last - first >= MAX_TERMS:
            raise ValueError(
                f"cannot enumerate {last - first + 1:.3g} values: the limit is {MAX_TERMS:,}. "
                "Narrow the support with Truncated, or sample it with LatticeMetropolis"
            )
        ends: Any = (int(first), int(last) + 1)
        if is_tracing():  # as tensors, so that the trace follows bounds that are among its inputs
            ends = low.min().long(), high.max().long() + 1
        values = torch.arange(*ends, device=self._device).double()
        values = cast_exactly(values, self._dtype).view((-1,) + (1,) * len(self.batch_shape))
        return values.expand((-1, *self.batch_shape)) if expand else values

    def _sample(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        count = shape.numel()
        if count >= 2**16 and self._smooth and self._is_single() and concrete(self._mode()):
            low, high = (end.item() for end in self._window())
            if high - low <= min(2**15, count / 8) and max(-low, high) < 2**53:
                values = torch.arange(int(low), int(high) + 1, device=self._device).double()
                probs = self._log_prob(values).exp().view(-1)
                return _random.from_table(values, probs, count, generator).view(shape)
        return self._draw(shape, generator)

    def _score(self, value: Tensor) -> Tensor:
        if _surely_whole(value):
            return self._once_each(lambda k: self._mask(k, whole=True), value)
        return self._mask(value, whole=False)

    def _once_each(self, function: Callable[[Tensor], Tensor], k: Tensor) -> Tensor:
        """``function(k)``. Many integers under one law mostly repeat, and each is done once."""
        if concrete(k) and k.numel() >= _MANY and not k.requires_grad and self._is_single():
            first, last = (end.item() for end in k.aminmax())
            if last - first <= min(k.numel() / 4, MAX_TERMS):
                table = function(first + torch.arange(int(last - first) + 1).to(k))
                index = (k - first).int().reshape(-1)
                return table.reshape(-1).index_select(0, index).view(k.shape)
        return function(k)

    def _mask(self, value: Tensor, whole: bool) -> Tensor:
        bounds = self._bounds()
        if whole and bounds is None:
            return self._log_prob(value)
        if whole and bounds is not None and (bounds[0].dim(), bounds[1].dim()) == (0, 0):
            ends = value.aminmax() if value.numel() else bounds
            if concrete(bounds[0]) and bounds[0] <= ends[0] and ends[1] <= bounds[1]:
                return self._log_prob(value)
        off = value.frac() != 0
        if bounds is not None:
            off = off | (value < bounds[0]) | (value > bounds[1])
        safe = torch.where(off, self._mode().detach(), value)
        return self._log_prob(safe).masked_fill(off, -math.inf)

    def _validate_sample(self, value: Tensor) -> None:
        if not broadcast(value=value.shape, batch=self.batch_shape).numel():
            return
        if self._bounds() is None and _surely_whole(value):
            return
        low, high = self._ends()
        if value.dim() > len(self.batch_shape) > 0 and len(value) > 1 and concrete(value):
            # An enumeration over differing bounds is checked against the widest.
            column = value[(slice(None),) + (slice(1),) * (value.dim() - 1)]
            if (column.diff(dim=0) == 1).all() and (value == column).all():
                low, high = low.min(), high.max()
        inside = (value >= low) & (value <= high)
        if value.shape[-1:] == (1,):
            # So a mixture or a hidden Markov model asks which of its states gave the value.
            inside = inside.any(-1, keepdim=True)
        ok = (value.frac() == 0) & inside
        require(ok, "value", f"an integer in the support of {type(self).__name__}", value)


class Anchored(Univariate):
    """A log-concave family with an exact `_mode`, which gives `_log_mass` and `_log_weight`."""

    @property
    def mode(self) -> Tensor:
        """A likeliest integer."""
        return self._batched(self._mode())

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        peak = self._mode().detach().clamp(low, high)
        return self._log_mass(low, high, peak) - self._log_weight(peak, peak) + self._log_prob(peak)


def _surely_whole(value: Tensor) -> bool:
    if not concrete(value):
        return False
    fractions = value.detach().frac()
    # Counting is one call, but slow for each element.
    return not (fractions.count_nonzero() if value.numel() < _MANY else fractions.abs_().max())
