"""A law whose tails have formulas, and which takes the mass of a range as their difference."""

import torch
from torch import Tensor

from ...numerics._quadrature import log_sum, sum_rule
from ...numerics._special import log1mexp, log_complement
from ...numerics._tensors import surely
from .._base import Univariate

# Log tails that differ by less than this have lost two digits to cancellation, and the pmf is
# nearly flat between them.
_CLOSE = 0.02


class FromTails(Univariate):
    """`_log_tail` must give the smaller tail."""

    def __init__(self, **params: Tensor) -> None:
        super().__init__(params, validate_args=False)

    def _name(self) -> str:
        return type(self).__name__.removeprefix("Rounded")

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        (start, upper), (stop, past) = self._smaller_tail(low - 1), self._smaller_tail(high)
        whole = torch.where(upper, start, torch.where(past, log_complement(stop), stop))
        gap = torch.where(upper & past, stop, start) - whole
        apart = gap < -_CLOSE
        if surely(apart):
            return whole + log1mexp(gap)
        mode = self._mode().detach()
        close = self._log_flat(torch.where(apart, mode, low), torch.where(apart, mode, high))
        return torch.where(apart, whole + log1mexp(gap.clamp(max=-_CLOSE)), close)

    def _log_flat(self, low: Tensor, high: Tensor) -> Tensor:
        """`_log_share` of a range that holds little of its tail."""
        return log_sum(self._log_prob, sum_rule(low, high, self._dims(low, high)))
