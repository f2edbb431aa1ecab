"""KL divergences between the one-dimensional laws, as cross entropy less entropy.

The cross entropy is a closed form when q is DG or DU, a series (to 1e-10) when q is a wide TN, and
otherwise a sum over p.
"""

import math
from typing import TypeVar

import torch
from torch import Tensor
from torch.distributions import register_kl

from ..numerics._arguments import broadcast
from ..numerics._special import LOG_SQRT_2PI, ndtr
from ..numerics._tensors import holds, surely
from ._base import Anchored, Univariate
from ._discrete_uniform import DiscreteUniform
from ._double_geometric import DoubleGeometric
from ._rounded_normal import RoundedNormal
from ._shifted_binomial import ShiftedBinomial
from ._sums import expect_by_rings

U = TypeVar("U", bound=Univariate)


@register_kl(Univariate, Univariate)
def _kl(p: Univariate, q: Univariate) -> Tensor:
    dtype = torch.promote_types(p._dtype, q._dtype)
    shape = broadcast(p=p.batch_shape, q=q.batch_shape)
    p, q = _widened(p._plain(), shape), _widened(q._plain(), shape)
    (p_low, p_high), (q_low, q_high) = p._ends(), q._ends()
    nested = (p_low >= q_low) & (p_high <= q_high)
    if not p._smooth:  # its pmf may be zero on a part of its support
        beyond = p._share(p_low, q_low - 1).maximum(p._share(q_high + 1, p_high))
        nested = nested | (beyond == -math.inf)
    if surely(~nested):
        return torch.full(shape, math.inf, dtype=dtype, device=p._device)
    cross = _cross_entropy(p, q)
    kl = _summed(p, q, nested) if cross is None else cross - p.entropy()
    return kl.clamp(min=0).masked_fill(~nested, math.inf).to(dtype)


def _summed(p: Univariate, q: Univariate, nested: Tensor) -> Tensor:
    def log_ratio(k: Tensor, log_p: Tensor) -> Tensor:
        return log_p - q._log_prob(k.clamp(*q._ends()))

    if p._tail_index() is not None and q._tail_index() is None:
        low, high = p._ends()
        if not holds((high - low).isfinite() | ~nested):
            raise NotImplementedError(
                f"KL from {p._name()}, whose tail is a power, to {q._name()}, whose tail is not, "
                "may be infinite and is not computed: truncate the first to finite bounds"
            )
    return p._expect(log_ratio, knots=q._knots()) if q._smooth else expect_by_rings(p, log_ratio)


def _widened(law: U, shape: torch.Size) -> U:
    """The law, answering in float64: the two terms of a small divergence cancel."""
    law = law.expand(shape)
    law._params, law._widest = dict(zip(law._params, law._float64())), None
    return law


def _cross_entropy(p: Univariate, q: Univariate) -> Tensor | None:
    if isinstance(q, DiscreteUniform):
        return q.entropy()
    if isinstance(q, DoubleGeometric) and (distance := _mean_distance(p, q.loc)) is not None:
        return (distance - (q._mode().detach() - q.loc).abs()) / q.scale - q._log_prob(
            q._mode().detach()
        )
    if isinstance(q, RoundedNormal) and isinstance(p, Anchored):
        # A wide TN is a normal density with the cell's variance added, up to z^4 / (2880 scale^4).
        square, variance = p.variance + (p.mean - q.loc).square(), q.scale.square() + 1 / 12
        if surely((square + variance) / variance.square() < 1e-4):
            return square / (2 * variance) + variance.log() / 2 + LOG_SQRT_2PI
    return None


def _mean_distance(p: Univariate, c: Tensor) -> Tensor | None:
    """E|X - c|, where it has a closed form. The slope at a kink is the average of its two sides."""
    if isinstance(p, RoundedNormal) and surely(p.scale > 500):
        # The folded normal's mean, and the Euler-Maclaurin term of the kink; the next is 1e-11.
        sd = (p.scale.square() + 1 / 12).sqrt()
        z, f = (c - p.loc) / sd, (c - c.round()).abs()
        density = (-z.square() / 2 - LOG_SQRT_2PI).exp()
        return sd * (2 * density + z * (2 * ndtr(z) - 1)) - density / sd * (f * f - f + 1 / 6)
    if not isinstance(p, DoubleGeometric | ShiftedBinomial | DiscreteUniform):
        return None
    # It is linear between integers: take it at the nearest, k, and move the rest of the way.
    k = c.detach().round()
    mass = p._score(k).exp()
    slope = 2 * p.cdf(k) - 1 - mass
    if isinstance(p, DoubleGeometric):
        side, series = torch.where(k < p._mode(), -1, 1), 1 / -(-1 / p.scale).expm1()
        beyond = p._log_prob(k + side).exp() * series
        slope, at_k = side * (1 - mass - 2 * beyond), side * (k - p.mean) + 2 * beyond * series
    elif isinstance(p, ShiftedBinomial):  # de Moivre
        at_k = (k - p.loc) * slope + p.total_count / 2 * mass
    else:
        near = k.clamp(p.low, p.high)
        a, b = near - p.low, p.high - near
        at_k = (a * (a + 1) + b * (b + 1)) / (2 * p._width()) + (k - near).abs()
    return at_k + (c - k) * slope + (c - k).abs() * mass
