import math
from typing import Any

import numpy as np
import torch
from pyro.distributions import constraints
from scipy.special import gammaln
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._arguments import (
    TensorLike,
    promote,
    require,
    require_integer,
    require_positive,
    surely_each,
)
from ..numerics._arrays import highest, lowest
from ..numerics._special import LOG_2, log1mexp, log_binomial_pmf, log_binomial_tail, polynomial
from ..numerics._tensors import Shape, bisect, concrete, piecewise
from ._base import NEGLIGIBLE, Anchored
from ._elementary import PLAIN_COUNT, Elementary, Scores
from ._law import Parameter
from ._support import interval


class ShiftedBinomial(Elementary, Anchored):
    r"""A fair binomial, centred on an integer (Eq. 12 of the paper). Also ``SB``.

    .. math:: P(k) = 2^{-N} \binom{N}{N/2 + k - \mathrm{loc}}, \qquad |k - \mathrm{loc}| \le N/2

    >>> d = ShiftedBinomial(-1, 2)
    >>> d.enumerate_support(), d.log_prob(d.enumerate_support()).exp()
    (tensor([-2., -1.,  0.]), tensor([0.2500, 0.5000, 0.2500]))

    :param loc: The centre, an integer.
    :param total_count: :math:`N`. It is even, as an odd count has no symmetric law on the integers.
    """

    arg_constraints = {"loc": constraints.integer, "total_count": constraints.nonnegative_integer}
    has_enumerate_support = True
    _closed_cdf = True
    loc = Parameter("The centre.")
    total_count = Parameter("The number of fair trials.")

    def __init__(
        self, loc: TensorLike, total_count: TensorLike, validate_args: bool | None = None
    ) -> None:
        loc, total_count = promote(loc=loc, total_count=total_count)
        super().__init__({"loc": loc, "total_count": total_count}, validate_args)

    @classmethod
    def from_mean_l1(
        cls, mean_l1: TensorLike, loc: TensorLike = 0, validate_args: bool | None = None
    ) -> "ShiftedBinomial":
        r"""The law whose mean step is nearest to ``mean_l1``, but not a point mass.

        The count is about :math:`2 \pi S^2`, and the least mean step is 1/2.
        """
        mean_l1, loc = promote(mean_l1=mean_l1, loc=loc)
        step = mean_l1.detach().double()
        if cls._validating(validate_args):
            require_positive("mean_l1", step)
            require(step <= 2**25, "mean_l1", "at most 2**25, for a count below 2**53", step)
        half = (math.pi * step.square() + 0.25).floor().clamp(min=1)
        below = _mean_l1(half)
        # One more pair of trials multiplies the mean step by 1 + 1 / (2 half).
        half = half + (step > below * (1 + 0.25 / half))
        return cls(loc, 2 * half.long(), validate_args)

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        half = self.total_count / 2
        return interval(self.loc - half, self.loc + half)

    @property
    def mean(self) -> Tensor:
        return self.loc

    @property
    def variance(self) -> Tensor:
        return self.total_count / 4

    @property
    def mean_l1(self) -> Tensor:
        r""":math:`E|X - \mathrm{loc}| = (N/2) \, P(\mathrm{loc})`."""
        return self._batched(_mean_l1(self._half()))

    def entropy(self) -> Tensor:
        def summed(half: Tensor) -> Tensor:
            d, half = torch.arange(-64, 65, device=half.device).to(half), half[..., None]
            log_prob = log_binomial_pmf(d.clamp(-half, half), half)
            return -(log_prob.exp() * log_prob * (d.abs() <= half)).sum(-1)

        def series(half: Tensor) -> Tensor:  # the next term is below 4e-12
            terms = (0, 0, 1 / 12, 1 / 6, 21 / 40, 71 / 30)
            return (math.pi * math.e * half).log() / 2 - polynomial(0.5 / half, terms)

        half = self._half()
        return self._batched(piecewise(half <= 64, (half,), (summed, (1.0,)), (series, (65.0,))))

    def _half(self) -> Tensor:
        return self._params["total_count"].double() / 2

    def _check(self) -> None:
        loc, count = self._params.values()
        require_integer("loc", loc)
        require_integer("total_count", count)
        if not surely_each(count, _is_count):
            require(_is_count(count), "total_count", "even and not negative", count)

    def _bounds(self) -> tuple[Tensor, Tensor]:
        return self._mode() - self._half(), self._mode() + self._half()

    def _mode(self) -> Tensor:
        return self._params["loc"].double()

    def _radius(self) -> Tensor:
        return (NEGLIGIBLE * self._half()).sqrt()  # Hoeffding's bound

    def _log_prob(self, k: Tensor) -> Tensor:
        return log_binomial_pmf(k - self._mode(), self._half())

    @staticmethod
    def _plain_scores(xp: Any, k: Any, loc: Any, count: Any) -> Scores | None:
        fewer = 0.5 * count - abs(k - loc)  # of heads and tails
        if not (lowest(fewer) >= 0 and highest(count) <= PLAIN_COUNT):
            return None
        ways = gammaln(count + 1.0) - gammaln(count + 1.0 - fewer) - gammaln(fewer + 1.0)
        return ways - LOG_2 * count, None

    def _cdf(self, k: Tensor) -> Tensor:
        return _cdf(k - self._mode(), self._half())

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        d = k - self._mode()
        return log_binomial_tail(torch.where(d < 0, -d, d + 1), self._half()), d >= 0

    def _bracket(self, q: Tensor) -> tuple[Tensor, Tensor]:
        return _bracket(q, self._mode(), self._half())

    def _log_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        def one_point(a: Tensor, b: Tensor, half: Tensor) -> Tensor:
            return log_binomial_pmf((a + b) / 2, half)

        def tails(a: Tensor, b: Tensor, half: Tensor) -> Tensor:
            a, b = a.maximum(-b), b.maximum(-a)  # mirrored, so that b is the far end
            near = log_binomial_tail(torch.where(a > 0, a, 1 - a), half)
            near = torch.where(a > 0, near, log1mexp(near))
            return near + log1mexp(log_binomial_tail(b + 1, half) - near)

        args = low - self._mode(), high - self._mode(), self._half()
        return piecewise(low == high, args, (one_point, (0.0, 0.0, 1.0)), (tails, (0.0, 1.0, 1.0)))

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        loc, half = self._mode(), self._half().expand(shape)
        if concrete(half) and half.numel() and half.max() <= _random.NATIVE_LIMIT:
            fair = half.new_full((), 0.5).expand(shape)
            return torch.binomial(2 * half, fair, generator).sub_(half).add_(loc)
        q = _random.fine_uniform(shape, self._device, generator) / 2
        d = bisect(lambda d: _cdf(d, half) >= q, *_bracket(q, torch.zeros_like(loc), half))
        return d.copysign_(_random.uniform(shape, self._device, generator) - 0.5).add_(loc)

    @staticmethod
    def _plain_draws(shape: Shape, generator: Generator | None, loc: Any, count: Any) -> Any:
        if not highest(count) <= 2 * _random.NATIVE_LIMIT:
            return None
        trials, fair = np.empty(shape), np.empty(shape)
        trials[...], fair[...] = count, 0.5
        heads = torch.binomial(torch.from_numpy(trials), torch.from_numpy(fair), generator)
        return heads.numpy() - 0.5 * count + loc


def _is_count(n: Any) -> Any:
    return (n >= 0) & (n % 2 == 0)


def _mean_l1(half: Tensor) -> Tensor:
    return half * log_binomial_pmf(torch.zeros_like(half), half).exp()


def _cdf(d: Tensor, half: Tensor) -> Tensor:
    tail = log_binomial_tail(torch.where(d < 0, -d, d + 1), half).exp()
    return torch.where(d < 0, tail, 1 - tail)


def _bracket(q: Tensor, loc: Tensor, half: Tensor) -> tuple[Tensor, Tensor]:
    # The normal quantile, with a margin that covers the Cornish-Fisher term z^3 / (24 sqrt N).
    z = torch.special.ndtri(q)
    guess = (z * (half / 2).sqrt()).round().clamp(-half, half)
    margin = (z.abs() ** 3 / (8 * (half + 1).sqrt())).floor() + 1
    return loc + (guess - margin).maximum(-half), loc + (guess + margin).minimum(half)
