"""The difference of two Poisson counts, whose pmf is a Bessel function that underflows in SciPy."""

import math

import torch
from numpy.polynomial import Polynomial
from torch import Tensor

from ._quadrature import steps
from ._special import LOG_SQRT_2PI, polynomial
from ._tensors import SMALL, concrete, piecewise

# Debye's expansion is in powers of 1 / sqrt(order^2 + argument^2). From this size on, so many
# terms leave an error below 1e-13.
_DEBYE_FROM, _DEBYE_TERMS = 40.0, 9


def _debye_coefficients() -> list[list[float]]:
    """Of u_j(p) / p^j in powers of p^2, from the recurrence for Debye's polynomials u_j."""
    p, u = Polynomial([0.0, 1.0]), Polynomial([1.0])
    rows = []
    for j in range(_DEBYE_TERMS):
        rows.append(u.coef[j : 3 * j + 1 : 2].tolist())
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return rows


_DEBYE = _debye_coefficients()


def log_poisson_difference(k: Tensor, rate1: Tensor, rate2: Tensor) -> Tensor:
    """log P(X1 - X2 = k), which extends smoothly to real k."""
    order, ahead, product = k.abs(), k >= 0, rate1 * rate2
    rate, mean = torch.where(ahead, rate1, rate2), torch.where(ahead, rate1 - rate2, rate2 - rate1)
    return piecewise(
        order.square() + 4 * product < _DEBYE_FROM**2,
        (order, rate, rate1 + rate2, product, mean),
        (_series, (0.0, 1.0, 2.0, 1.0, 0.0)),
        (_debye, (_DEBYE_FROM, 1.0, 2.0, 1.0, 0.0)),
    )


def _series(order: Tensor, rate: Tensor, total: Tensor, product: Tensor, mean: Tensor) -> Tensor:
    """The sum over the lesser count j of product^j / (j! (order + j)!)."""
    most = _DEBYE_FROM**2 / 4
    if concrete(product) and product.numel():
        most = min(product.nan_to_num().max().item(), most)
    peak = math.sqrt(most)  # of the terms, which have fallen by e^-35 at the last
    terms = int(peak + 6 * math.sqrt(peak) + 5)
    if max(order.numel(), product.numel()) <= SMALL:
        j = steps(1, terms + 1, max(order.dim(), product.dim()), order)
        log_sum = (product.log() - (j * (order + j)).log()).cumsum(0).exp().sum(0).log1p()
    else:
        series = one = product.new_ones(())
        for i in range(terms, 0, -1):
            series = torch.addcdiv(one, series * product, order + i, value=1 / i)
        log_sum = series.log()
    return order * rate.log() - total - (order + 1).lgamma() + log_sum


def _debye(order: Tensor, rate: Tensor, total: Tensor, product: Tensor, mean: Tensor) -> Tensor:
    size = (order.square() + 4 * product).sqrt()
    # The rates are tilted until the mean is the order. Both the change of their sum and the tilt
    # are written as multiples of the distance from the mean, so that nothing large cancels.
    share = (order - mean) / (size + total)
    tilt = (share * (1 + (size + order) / (2 * rate))).log1p()
    square = (order / size).square()
    series = polynomial(1 / size, [polynomial(square, row) for row in _DEBYE])
    return share * (order + mean) - order * tilt + series.log() - size.log() / 2 - LOG_SQRT_2PI
