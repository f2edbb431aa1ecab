"""Moments and entropy of a rounded normal, at a cost that does not depend on its scale.

Each is a short sum below scale 2 and an asymptotic series from there on. Both are within 1e-12 of
the true value. ``gap`` is loc minus its nearest integer.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.special import bernoulli
from torch import Tensor

from ..numerics._special import log_normal_mass, ndtr, polynomial
from ..numerics._tensors import piecewise

_SWITCH = 2.0
_REACH = 18
_ORDERS = 11


def _mean_l1_coefficients() -> list[list[float]]:
    """c[r][i] such that E|X - loc| = sum of c[r][i] |gap|^i scale^(1 - 2r).

    This is the Euler-Maclaurin formula for the sum of |x| g(x) over x = k - loc, whose only
    corrections come from the kink at zero. g is the normal density averaged over a unit cell.
    """
    numbers, table = bernoulli(2 * _ORDERS), np.zeros((_ORDERS, 2 * _ORDERS - 1))
    derivative = 1 / math.sqrt(2 * math.pi)  # of order 2r - 2, of the normal density at zero
    for r in range(_ORDERS):
        for j in range(r + 1):
            cell = 4 ** (r - j) * math.factorial(2 * (r - j) + 1)
            for i in range(2 * j + 1):
                term = numbers[2 * j - i] / (math.factorial(i) * math.factorial(2 * j - i))
                table[r, i] -= 2 * derivative * (2 * j - 1) * term / cell
        derivative *= 1 - 2 * r
    return table.tolist()


_MEAN_L1 = _mean_l1_coefficients()


def _either(
    gap: Tensor,
    scale: Tensor,
    term: Callable[[Tensor, Tensor, Tensor], Tensor],
    series: Callable[[Tensor, Tensor], Tensor],
) -> Tensor:
    """The mean of ``term(X, gap, log_prob(X))`` at small scales, and the series at large."""

    def summed(gap: Tensor, scale: Tensor) -> Tensor:
        k = torch.arange(-_REACH, _REACH + 1, device=gap.device).to(gap)
        gap, scale = gap[..., None], scale[..., None]
        log_prob = log_normal_mass((k - gap) / scale, 0.5 / scale)
        return (log_prob.exp() * term(k, gap, log_prob)).sum(-1)

    return piecewise(scale < _SWITCH, (gap, scale), (summed, (0.0, 1.0)), (series, (0.0, _SWITCH)))


def mean(gap: Tensor, scale: Tensor) -> Tensor:
    return _either(gap, scale, lambda k, gap, _: k, lambda gap, scale: gap + 0 * scale)


def variance(gap: Tensor, scale: Tensor) -> Tensor:
    def square(k: Tensor, gap: Tensor, log_prob: Tensor) -> Tensor:
        return (k - (k * log_prob.exp()).sum(-1, keepdim=True)).square()

    return _either(gap, scale, square, lambda gap, scale: scale.square() + 1 / 12 + 0 * gap)


def entropy(gap: Tensor, scale: Tensor) -> Tensor:
    def series(gap: Tensor, scale: Tensor) -> Tensor:
        # A normal of the same variance, less the Edgeworth terms of the cell's cumulants.
        v = scale.square() + 1 / 12 + 0 * gap
        k4, k6 = -1 / 120 / v**2, 1 / 252 / v**3
        return (2 * math.pi * math.e * v).log() / 2 - (k4**2 - k4**3) / 48 - k6**2 / 1440

    return _either(gap, scale, lambda k, gap, log_prob: -log_prob, series)


def mean_l1(gap: Tensor, scale: Tensor) -> Tensor:
    def series(gap: Tensor, scale: Tensor) -> Tensor:
        rows = [polynomial(gap.abs(), row[: 2 * r + 1]) for r, row in enumerate(_MEAN_L1)]
        return scale * polynomial(scale**-2, rows)

    return _either(gap, scale, lambda k, gap, _: (k - gap).abs(), series)


def scale_for(mean_l1: Tensor) -> Tensor:
    """The scale at which a rounded normal about an integer has this mean step.

    Newton's method on log S against log scale. The last two steps are differentiated, which at a
    root gives the inverse function's first and second derivatives.
    """

    def summed(scale: Tensor, target: Tensor) -> Tensor:
        z = torch.arange(0.5, _REACH, device=scale.device).to(scale) / scale[..., None]
        step = 2 * ndtr(-z).sum(-1)
        slope = (z * (z.square() / -2).exp()).sum(-1) * math.sqrt(2 / math.pi)
        return (target / step).log() * (step / slope)

    def series(scale: Tensor, target: Tensor) -> Tensor:
        step = polynomial(scale**-2, [row[0] for row in _MEAN_L1])
        slope = polynomial(scale**-2, [(1 - 2 * r) * row[0] for r, row in enumerate(_MEAN_L1)])
        return (target / (scale * step)).log() * (step / slope)

    target, linear = mean_l1.detach(), mean_l1.detach() * math.sqrt(math.pi / 2)
    # Start from the first term of the sum, or the first two of the series: within 2%.
    scale = torch.where(
        target < 0.4,
        -0.5 / torch.special.ndtri(target / 2),
        linear / 2 * (1 + (1 + 1 / (6 * linear.square())).sqrt()),
    )
    for goal in (target, target, mean_l1, mean_l1):
        branches = (summed, (1.0, 1.0)), (series, (_SWITCH, 1.0))
        scale = scale * piecewise(scale < _SWITCH, (scale, goal), *branches).exp()
    return scale
