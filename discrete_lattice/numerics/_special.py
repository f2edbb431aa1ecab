"""Special functions in float64 that keep their relative accuracy in the tails."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ._tensors import piecewise

LOG_2 = math.log(2)
LOG_SQRT_2PI = math.log(2 * math.pi) / 2
SQRT_HALF = math.sqrt(0.5)
TINY = 1e-300  # stands for a zero whose log or reciprocal is taken

# The two tails of a normal cell cancel if half of its width is below the first. Beyond the second,
# they near underflow: erfc does at 37, and the square of its reciprocal, in a Hessian, overflows
# at 26.
NARROW, BULK = 1e-3, 20

_LEGENDRE = {n: np.stack(np.polynomial.legendre.leggauss(n)).tolist() for n in (10, 16, 20, 32, 48)}


def legendre(n: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = torch.tensor(_LEGENDRE[n], dtype=like.dtype, device=like.device)
    return (nodes + 1) / 2, weights / 2


def polynomial(x: Tensor, coefficients: Sequence[float | Tensor]) -> Tensor:
    """The sum of ``coefficients[i] * x**i``."""
    total = torch.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def log1mexp(x: Tensor) -> Tensor:
    """log(1 - exp(x)) for x < 0, to a small absolute error."""
    return (-x.expm1()).log()


def log_complement(x: Tensor) -> Tensor:
    """log(1 - exp(x)) for x <= 0, to a small relative error too."""
    return piecewise(
        x < -0.1,
        (x,),
        (lambda x: (-x.exp()).log1p(), (-1.0,)),
        (lambda x: log1mexp(x.clamp(max=-TINY)), (-1.0,)),
    )


def log_odds_of(p: Tensor) -> Tensor:
    """The logit, which is large but finite at 0 and 1."""
    return p.clamp(min=TINY).log() - (1 - p).clamp(min=TINY).log()


def logsumexp(x: Tensor, dim: int) -> Tensor:
    """As ``torch.logsumexp``, but an empty sum has gradient zero rather than NaN."""
    empty = (x == -math.inf).all(dim, keepdim=True)
    return x.masked_fill(empty, 0).logsumexp(dim).masked_fill(empty.squeeze(dim), -math.inf)


def ndtr(x: Tensor) -> Tensor:
    """The normal cdf. torch's own goes through erf, and is 0 below -8.3."""
    return (x * -SQRT_HALF).erfc() / 2


def magnitude(x: Tensor) -> Tensor:
    """|x| with slope 1 at zero, for a formula that is smooth there once its sign is put back."""
    return torch.where(x < 0, -x, x)


def log_normal_tail(z: Tensor) -> tuple[Tensor, Tensor]:
    """The log of the smaller tail of a standard normal at z, and whether that is the upper."""
    x = magnitude(z) * SQRT_HALF
    return torch.special.erfcx(x).log() - LOG_2 - x.square(), z >= 0


def log_bulk_mass(middle: Tensor, half: Tensor) -> Tensor:
    """`log_normal_mass` for ``half`` above `NARROW`, and ``middle`` from 0 to about `BULK`."""
    centre, reach = middle * SQRT_HALF, half * SQRT_HALF
    return ((centre - reach).erfc() - (centre + reach).erfc()).log() - LOG_2


def log_normal_mass(middle: Tensor, half: Tensor, scaled: bool = False) -> Tensor:
    """log P(|Z - middle| < half) for a standard normal Z.

    With ``scaled``, add d**2 / 2, where d is the interval's distance from zero. What remains is
    small however far out the interval lies, so the caller can cancel the squares exactly.
    """

    def square(m: Tensor, h: Tensor) -> Tensor:
        return (m - h).clamp(min=0).square() / 2

    def bulk(m: Tensor, h: Tensor) -> Tensor:
        result = log_bulk_mass(m, h)
        return result + square(m, h) if scaled else result

    def narrow(m: Tensor, h: Tensor) -> Tensor:
        # The two tails would cancel: expand about the midpoint. The next term is below 1e-21.
        a, b = (m * h).square(), h.square()
        series = (a - b) / 6 + (a * a - 6 * a * b + 3 * b * b) / 120
        exponent = -(m.minimum(h) * (m - m.minimum(h) / 2)) if scaled else -m.square() / 2
        return exponent + series.log1p() + (2 * h).log() - LOG_SQRT_2PI

    def tail(m: Tensor, h: Tensor) -> Tensor:
        near, far = (torch.special.erfcx(x * SQRT_HALF) for x in (m - h, m + h))
        result = (near - far * (-2 * m * h).exp()).log() - LOG_2
        return result if scaled else result - square(m, h)

    def wide(m: Tensor, h: Tensor) -> Tensor:
        return piecewise(m > h + BULK, (m, h), (tail, (30.0, 1.0)), (bulk, (0.0, 1.0)))

    # Not abs(), whose zero slope at zero would lose the second derivative there.
    middle = middle * torch.ones_like(middle).copysign(middle.detach())
    is_narrow = middle < NARROW / half - 1
    return piecewise(is_narrow, (middle, half), (narrow, (0.0, 1e-4)), (wide, (0.0, 1.0)))


def _stirling_remainder(n: Tensor) -> Tensor:
    """log n! minus Stirling's approximation of it, for n >= 1."""

    def direct(n: Tensor) -> Tensor:
        return (n + 1).lgamma() - (n + 0.5) * n.log() + n - LOG_SQRT_2PI

    def series(n: Tensor) -> Tensor:
        return polynomial(n**-2, (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)) / n

    return piecewise(n < 16, (n,), (direct, (1.0,)), (series, (16.0,)))


def log_binomial_pmf(d: Tensor, half: Tensor) -> Tensor:
    """log P(X = half + d) for X ~ Binomial(2 half, 1/2) and |d| <= half.

    This is the saddle-point form: differences of lgamma would cancel at large counts.
    """

    def inside(d: Tensor, m: Tensor) -> Tensor:
        x, up, down = d / m, m + d, m - d
        deviance = torch.where(
            x < 0.5,
            m * (-x * x).log1p() + 2 * d * x.atanh(),
            up * x.log1p() + down * (down / m).log(),
        )
        stirling = _stirling_remainder(2 * m) - _stirling_remainder(up) - _stirling_remainder(down)
        return stirling - deviance - (math.pi * up * down / m).log() / 2

    def end(d: Tensor, m: Tensor) -> Tensor:
        return -LOG_2 * (m + d)

    d = d.abs()
    return piecewise(d < half, (d, half), (inside, (0.0, 1.0)), (end, (1.0, 1.0)))


def log_binomial_tail(d: Tensor, half: Tensor) -> Tensor:
    """log P(X >= half + d) for X ~ Binomial(2 half, 1/2) and an integer d >= 1.

    As an incomplete beta function, the tail is its first term times (half + d) times the integral
    of (1 - u^2)^(half - d) (1 - u)^(2d - 1) over [0, 1]. The integrand only falls, so a fixed
    quadrature up to where it has lost e^-40 is exact to rounding, at any count.
    """
    beyond = d > half
    half = half.clamp(min=1)
    d = d.minimum(half)
    a, b = half - d, 2 * d - 1
    end = (80 / (b + (b * b + 160 * a).sqrt())).clamp(max=1)
    nodes, weights = legendre(32, d)
    u = end[..., None] * nodes
    integral = (a[..., None] * (-u * u).log1p() + b[..., None] * (-u).log1p()).exp() @ weights
    result = log_binomial_pmf(d, half) + ((half + d) * end * integral).log()
    return result.masked_fill(beyond, -math.inf)
