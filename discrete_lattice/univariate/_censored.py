import math

import torch
from torch import Generator, Tensor
from torch.distributions import Distribution

from ..numerics._arguments import TensorLike
from ..numerics._tensors import surely
from ._law import Parameter
from ._wrapper import Bounded
from .bases._adapt import as_law


class Censored(Bounded):
    r"""An integer law clamped to ``low``, ..., ``high``: each end holds its whole tail.

    .. math:: P(\mathrm{low}) = P_\mathrm{base}(X \le \mathrm{low}), \qquad
        P(\mathrm{high}) = P_\mathrm{base}(X \ge \mathrm{high})

    >>> d = Censored(torch.distributions.Poisson(2.0), high=3)
    >>> d.log_prob(d.enumerate_support()).exp()
    tensor([0.1353, 0.2707, 0.2707, 0.3233])

    :param base: A univariate integer law of this library, torch, Pyro or your own.
    :param low: An integer, or None for no lower bound.
    :param high: An integer, or None for no upper bound.
    """

    low = Parameter("The lower bound.")
    high = Parameter("The upper bound.")
    _restate = staticmethod(as_law)

    def __init__(
        self,
        base: Distribution,
        low: TensorLike | None = None,
        high: TensorLike | None = None,
        validate_args: bool | None = None,
    ) -> None:
        self._bound(base, low, high, validate_args)

    def _log_prob(self, k: Tensor) -> Tensor:
        (low, high), (given_low, given_high) = self._limits(), self._numbers
        result = self._law._point(k)
        if given_low != -math.inf and not surely(k > low):
            result = torch.where(k == low, self._law._tail(low, upper=False), result)
        if given_high != math.inf and not surely(k < high):
            result = torch.where(k == high, self._law._tail(high - 1, upper=True), result)
        return result if surely(low < high) else result.masked_fill(low == high, 0)

    def _sources(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        """The range of the base that is clamped into low..high."""
        first, last = self._limits()
        return torch.where(low == first, -math.inf, low), torch.where(high == last, math.inf, high)

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        return self._law._share(*self._sources(low, high))

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        return self._law._smaller_tail(k)

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        ends = self._law._ends()
        near, far = (
            self._law._reach(a.clamp(*ends), b.clamp(*ends))
            for a, b in ((low, high), self._sources(low, high))
        )
        return near[0].minimum(far[0]).clamp(low, high), near[1].maximum(far[1]).clamp(low, high)

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        return self._law._sample(shape, generator).clamp(*self._limits())
