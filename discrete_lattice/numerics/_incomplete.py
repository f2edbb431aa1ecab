"""The gamma and beta laws in log space, without cancellation or underflow.

torch's incomplete gamma has no gradient in its shape, and torch has no incomplete beta. In log x or
logit x, both densities are log-concave at any shape, so one fixed quadrature outward from the bound
gives a tail to rounding, with every gradient. A tail is returned as the log of the smaller of the
two, and whether that is the upper.
"""

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from ._quadrature import integrate_falling
from ._special import LOG_2, LOG_SQRT_2PI, log_complement
from ._tensors import piecewise, surely
from ._torch import has_tangent

_STIRLING_FROM = 256.0  # below it, lgamma cancels to no worse than 3e-13
# torch's incomplete gamma is exact to rounding for a shape below the first, and a tail above the
# second. It is ten times as fast as the quadrature.
_NATIVE_SHAPE, _NATIVE_TAIL = 20, 1e-100


def log_gamma_kernel(a: Tensor, x: Tensor, log_x: Tensor) -> Tensor:
    """log(x^a e^-x / Gamma(a)). The caller's ``log_x`` stays right where x underflows."""

    def direct(a: Tensor, x: Tensor, log_x: Tensor) -> Tensor:
        return a * log_x - x - a.lgamma()

    def saddle(a: Tensor, x: Tensor, log_x: Tensor) -> Tensor:
        excess, log_a = x - a, a.log()
        near = excess > -a / 2
        log_ratio = torch.where(near, (excess * near / a).log1p(), log_x - log_a)
        stirling = (1 / 12 - 1 / (360 * a * a)) / a
        return a * log_ratio - excess + (log_a / 2 - LOG_SQRT_2PI - stirling)

    harmless = (_STIRLING_FROM, _STIRLING_FROM, 0.0)
    return piecewise(a < _STIRLING_FROM, (a, x, log_x), (direct, harmless), (saddle, harmless))


def log_beta_kernel(a: Tensor, b: Tensor, logit: Tensor) -> Tensor:
    """log(p^a (1 - p)^b / B(a, b)) at p = sigmoid(logit)."""
    n = a + b
    log_n = n.log()
    return (
        log_gamma_kernel(a, n * logit.sigmoid(), log_n + logsigmoid(logit))
        + log_gamma_kernel(b, n * (-logit).sigmoid(), log_n + logsigmoid(-logit))
        - log_gamma_kernel(n, n, log_n)
    )


def log_beta(a: Tensor, b: Tensor) -> Tensor:
    logit = (a.log() - b.log()).detach()  # any would do, and the kernel is least in size here
    return a * logsigmoid(logit) + b * logsigmoid(-logit) - log_beta_kernel(a, b, logit)


def log_gamma_tail(a: Tensor, x: Tensor, log_x: Tensor) -> tuple[Tensor, Tensor]:
    """The smaller tail at x of a gamma law with shape a and rate 1."""
    if not (a.requires_grad or has_tangent(a, x)) and surely(a < _NATIVE_SHAPE):
        tail, upper = _native_gamma_tail(a, x)
        if surely(tail > _NATIVE_TAIL):
            return tail.log(), upper
    upper = x > a + 1
    # The lower tail is a first term plus that of shape a + 1, which falls quickly however small a.
    shape, sign = torch.where(upper, a, a + 1), torch.where(upper, 1.0, -1.0)

    def log_f(u: Tensor) -> Tensor:
        u = sign[..., None] * u
        return shape[..., None] * u - x[..., None] * u.expm1()

    integral = integrate_falling(log_f, 1 / ((x - shape).abs() + x.sqrt()))
    factor = torch.where(upper, integral.log(), (x * integral).log1p() - a.log())
    return _smaller(log_gamma_kernel(a, x, log_x) + factor, upper)


def _native_gamma_tail(a: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    lower = torch.special.gammainc(a, x)
    tail, far = torch.where(lower > 0.5, 1 - lower, lower), lower > 0.99
    if far.any():  # where the difference has lost two digits
        a, x = torch.broadcast_tensors(a, x)
        tail = tail.masked_scatter(far, torch.special.gammaincc(a[far], x[far]))
    return tail, lower > 0.5


def log_beta_tail(a: Tensor, b: Tensor, logit: Tensor) -> tuple[Tensor, Tensor]:
    """The smaller tail at sigmoid(logit) of a beta law."""
    kernel = log_beta_kernel(a, b, logit)
    upper = logit > a.log1p() - b.log1p()
    a, b, logit = (torch.where(upper, *pair) for pair in ((b, a), (a, b), (-logit, logit)))
    p, q, n = logit.sigmoid(), (-logit).sigmoid(), a + b + 1
    # Again a first term plus the tail of shape a + 1. Its integrand is written with the smaller of
    # p and q, so that two large terms do not cancel.
    small = logit < 0
    sign = torch.where(small, -1.0, 1.0)[..., None]
    shape, share = torch.where(small, a + 1, b)[..., None], torch.where(small, p, q)[..., None]

    def log_f(u: Tensor) -> Tensor:
        u = sign * u
        return shape * u - n[..., None] * (share * u.expm1()).log1p()

    integral = integrate_falling(log_f, 1 / ((a + 1) * q - b * p + (n * p * q).sqrt()))
    return _smaller(kernel - a.log() + (p * (a + b) * integral).log1p(), upper)


def _smaller(tail: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
    large = tail > -LOG_2
    return torch.where(large, log_complement(tail), tail), upper ^ large
