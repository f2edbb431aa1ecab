"""Poisson, binomial, negative binomial and beta-binomial counts.

Their own ``log_prob`` loses a digit for each digit of the count, and they have no tails.
"""

import math

import torch
from torch import Generator, Tensor
from torch.nn.functional import logsigmoid

from ...numerics import _random
from ...numerics._incomplete import log_beta_kernel, log_beta_tail, log_gamma_kernel, log_gamma_tail
from ...numerics._special import LOG_2, TINY, log_complement, log_odds_of
from ...numerics._tensors import surely
from .._base import NEGLIGIBLE, Univariate
from ._from_tails import FromTails

_PLAIN = 2000  # with parameters below this, the usual formula cancels to no worse than 5e-12


def bernstein_radius(variance: Tensor) -> Tensor:
    """The radius of a sum of independent steps that are at most 1 in size."""
    return (2 * NEGLIGIBLE * variance).sqrt() + 2 * NEGLIGIBLE / 3


def log_odds(params: dict[str, Tensor]) -> Tensor:
    """From whichever of ``logits``, ``probs`` and a gamma's ``rate`` is there."""
    if "logits" in params:
        return params["logits"].double().clamp(math.log(TINY), -math.log(TINY))
    if "rate" in params:
        return -params["rate"].double().log()
    return log_odds_of(params["probs"].double())


class _Count(FromTails):
    def _bounds(self) -> tuple[Tensor, Tensor]:
        return self._constant(0), self._constant(math.inf)

    def _log_zero(self) -> Tensor:
        """log P(X = 0), to a small relative error."""
        raise NotImplementedError

    def _incomplete(self, k: Tensor) -> tuple[Tensor, Tensor]:
        """The tail of the gamma or beta law whose lower tail is P(X > k)."""
        raise NotImplementedError

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        if surely(k == 0):  # all that zero truncation needs
            zero = self._log_zero() + k
            return torch.where(zero > -LOG_2, log_complement(zero), zero), zero > -LOG_2
        tail, is_upper = self._incomplete(k)
        return tail, ~is_upper

    def _odds(self) -> Tensor:
        """The log odds of the event that is counted."""
        return log_odds(self._params)


class Poisson(_Count):
    def _rate(self) -> Tensor:
        return self._params["rate"].double().clamp(min=TINY)

    def _mode(self) -> Tensor:
        return self._rate().detach().floor()

    def _radius(self) -> Tensor:
        return bernstein_radius(self._rate())

    def _log_zero(self) -> Tensor:
        return -self._rate()

    def _log_prob(self, k: Tensor) -> Tensor:
        rate = self._rate()
        log_rate = rate.log()
        if surely(rate < _PLAIN):
            return k * log_rate - rate - (k + 1).lgamma()
        return log_gamma_kernel(k + 1, rate, log_rate) - log_rate

    def _incomplete(self, k: Tensor) -> tuple[Tensor, Tensor]:
        rate = self._rate()
        return log_gamma_tail(k + 1, rate, rate.log())

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        return poisson(self._rate(), shape, generator)


def poisson(rate: Tensor, shape: torch.Size, generator: Generator | None) -> Tensor:
    if surely(rate <= _random.NATIVE_LIMIT):
        return _random.poisson(rate, shape, generator)
    huge = rate > _random.NATIVE_LIMIT
    draws = torch.poisson(rate.masked_fill(huge, 0).expand(shape), generator)
    law = Poisson(rate=rate.clamp(max=2.0**53))
    return torch.where(huge, Univariate._draw(law, shape, generator), draws)


class Binomial(_Count):
    def _count(self) -> Tensor:
        return self._params["total_count"].double().detach()

    def _bounds(self) -> tuple[Tensor, Tensor]:
        return self._constant(0), self._count()

    def _mode(self) -> Tensor:
        return (
            ((self._count() + 1) * self._odds().detach().sigmoid()).floor().minimum(self._count())
        )

    def _radius(self) -> Tensor:
        odds = self._odds()
        return bernstein_radius(self._count() * odds.sigmoid() * (-odds).sigmoid())

    def _log_zero(self) -> Tensor:
        return self._count() * logsigmoid(-self._odds())

    def _log_prob(self, k: Tensor) -> Tensor:
        return _log_binomial(k, self._count(), self._odds())

    def _incomplete(self, k: Tensor) -> tuple[Tensor, Tensor]:
        return log_beta_tail(k + 1, (self._count() - k).clamp(min=1), self._odds())

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        count, odds = self._count().expand(shape), self._odds()
        if not surely(count <= _random.NATIVE_LIMIT):
            return super()._draw(shape, generator)
        rarer = torch.binomial(count, (-odds.abs()).sigmoid().expand(shape), generator)
        return torch.where(odds < 0, rarer, count - rarer)


def _log_choose(n: Tensor, k: Tensor) -> Tensor:
    return (n + 1).lgamma() - (k + 1).lgamma() - (n - k + 1).lgamma()


def _log_binomial(k: Tensor, n: Tensor, odds: Tensor) -> Tensor:
    if surely(n < _PLAIN):
        return _log_choose(n, k) + k * logsigmoid(odds) + (n - k) * logsigmoid(-odds)
    kernel = log_beta_kernel(k + 1, n - k + 1, odds)
    return kernel - (n.log1p() + logsigmoid(odds) + logsigmoid(-odds))


class NegativeBinomial(_Count):
    def _count(self) -> Tensor:
        return self._params["total_count"].double().clamp(min=TINY)

    def _mode(self) -> Tensor:
        return ((self._count() - 1).clamp(min=0) * self._odds().exp()).detach().floor()

    def _radius(self) -> Tensor:
        odds = self._odds().exp()
        variance = self._count() * odds * (1 + odds)
        return bernstein_radius(variance) + 2 * NEGLIGIBLE * odds  # and the geometric tail

    def _log_zero(self) -> Tensor:
        return self._count() * logsigmoid(-self._odds())

    def _log_prob(self, k: Tensor) -> Tensor:
        count, odds = self._count(), self._odds()
        if surely(k + count < _PLAIN):
            ways = (k + count).lgamma() - (k + 1).lgamma() - count.lgamma()
            return ways + k * logsigmoid(odds) + count * logsigmoid(-odds)
        return log_beta_kernel(k + 1, count, odds) - (k + count).log() - logsigmoid(odds)

    def _incomplete(self, k: Tensor) -> tuple[Tensor, Tensor]:
        return log_beta_tail(k + 1, self._count(), self._odds())

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        log_rate = _random.log_gamma(self._count(), shape, generator) + self._odds()
        return poisson(log_rate.exp(), shape, generator)


class Geometric(NegativeBinomial):
    """The failures before a success, whose probability is the parameter."""

    def _count(self) -> Tensor:
        return self._constant(1)

    def _odds(self) -> Tensor:
        return -super()._odds()

    def _log_prob(self, k: Tensor) -> Tensor:
        odds = self._odds()
        return k * logsigmoid(odds) + logsigmoid(-odds)

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        above = (k + 1) * logsigmoid(self._odds())
        return torch.where(above < -LOG_2, above, log_complement(above)), above < -LOG_2

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        return _random.geometric(-1 / logsigmoid(self._odds()), shape, generator)


class BetaBinomial(Univariate):
    """It has no formula for a tail, so that is a sum."""

    def __init__(self, **params: Tensor) -> None:
        super().__init__(params, validate_args=False)

    def _bounds(self) -> tuple[Tensor, Tensor]:
        return self._constant(0), self._params["total_count"].double().detach()

    def _mode(self) -> Tensor:
        a, b, n = (value.detach() for value in self._float64())
        a, b = (a - 1).clamp(min=0), (b - 1).clamp(min=0)
        return ((n + 1) * a / (a + b + TINY)).floor().minimum(n)

    def _radius(self) -> Tensor:
        return self._bounds()[1]

    def _log_prob(self, k: Tensor) -> Tensor:
        a, b, n = self._float64()
        hits, misses = a + k, b + (n - k)
        if surely(a + b + n < _PLAIN):
            posterior = hits.lgamma() + misses.lgamma() - (a + b + n).lgamma()
            return _log_choose(n, k) + posterior - (a.lgamma() + b.lgamma() - (a + b).lgamma())
        # Bayes' rule holds at any success probability, and nothing cancels at the posterior mean.
        odds = (hits.log() - misses.log()).detach()
        prior, posterior = log_beta_kernel(a, b, odds), log_beta_kernel(hits, misses, odds)
        return _log_binomial(k, n, odds) + prior - posterior

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        a, b, n = self._float64()
        odds = _random.log_gamma(a, shape, generator) - _random.log_gamma(b, shape, generator)
        return Binomial(total_count=n, logits=odds)._draw(shape, generator)
