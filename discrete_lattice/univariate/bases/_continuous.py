"""Continuous laws rounded to the nearest integer."""

import math

import torch
from torch import Generator, Tensor
from torch.nn.functional import logsigmoid

from ...numerics import _random
from ...numerics._incomplete import log_beta, log_beta_tail, log_gamma_kernel, log_gamma_tail
from ...numerics._quadrature import column
from ...numerics._special import (
    LOG_2,
    LOG_SQRT_2PI,
    legendre,
    log1mexp,
    log_complement,
    log_normal_mass,
    log_normal_tail,
    magnitude,
)
from ...numerics._tensors import piecewise, surely
from .._base import NEGLIGIBLE
from ._from_tails import FromTails

_PURE_POWER = 1e13  # widths from the centre, beyond which a tail is a power to within 1e-13


class _Rounded(FromTails):
    def _log_density(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def _log_prob(self, k: Tensor) -> Tensor:
        return self._log_share(k, k)

    def _log_flat(self, low: Tensor, high: Tensor) -> Tensor:
        first = self._ends()[0]
        start = (low - 0.5).maximum(first)
        width = high - low + 1 - 0.5 * (low == first).double()
        nodes, weights = (column(part, self._dims(width)) for part in legendre(10, width))
        return (self._log_density(start + width * nodes) + weights.log()).logsumexp(0) + width.log()


class _Symmetric(_Rounded):
    """A law with a ``loc`` and a ``scale``."""

    def _noise(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        """Draws at loc 0 and scale 1."""
        raise NotImplementedError

    def _scale(self) -> Tensor:
        return self._params["scale"].double()

    def _standard(self, k: Tensor, offset: float = 0) -> Tensor:
        return (k - self._centre() + offset) / self._scale()

    def _mode(self) -> Tensor:
        return self._centre().detach().round()

    def _radius(self) -> Tensor:
        return (NEGLIGIBLE + 1) * self._scale()

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        noise = self._noise(shape, generator) * self._scale()
        mode = self._mode().add_(0.0)  # and not -0.0
        return noise.add_(self._centre() - mode).round_().add_(mode)

    def _signed_uniform(
        self, shape: torch.Size, generator: Generator | None
    ) -> tuple[Tensor, Tensor]:
        """A random sign and a uniform that is fine near zero, from one draw."""
        side = _random.uniform(shape, self._device, generator).mul_(2).sub_(1)
        return side, _random.refine_(side.abs().neg_().add_(1), generator)

    def _edges(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A range's standardised ends and width. An endless one is cut where nothing is left."""
        first, last = self._reach(low, high)
        count = last - first + 1
        return self._standard(first, -0.5), self._standard(last, 0.5), count / self._scale()


class RoundedLogistic(_Symmetric):
    def _log_prob(self, k: Tensor) -> Tensor:
        width = 1 / self._scale()
        start = (k - self._centre() - 0.5) * width
        mass = (start + width).sigmoid() * (-start).sigmoid() * -(-width).expm1()
        if surely(mass > 1e-100):  # one log in place of three, while nothing nears underflow
            return mass.log()
        return logsigmoid(start + width) + logsigmoid(-start) + log1mexp(-width)

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        start, stop, width = self._edges(low, high)
        return logsigmoid(stop) + logsigmoid(-start) + log1mexp(-width)

    def _log_side(self, k: Tensor, upper: bool) -> Tensor:
        z = self._standard(k, 0.5)
        return logsigmoid(-z if upper else z)

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        z = self._standard(k, 0.5)
        return logsigmoid(-magnitude(z)), z >= 0

    def _noise(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        side, u = self._signed_uniform(shape, generator)
        return (u / (2 - u)).log_().copysign_(side)


class RoundedLaplace(_Symmetric):
    def _log_prob(self, k: Tensor) -> Tensor:
        width = 1 / self._scale()
        start = (k - self._centre() - 0.5) * width
        return _log_laplace_mass(start, start + width, width)

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        return _log_laplace_mass(*self._edges(low, high))

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        z = self._standard(k, 0.5)
        return -magnitude(z) - LOG_2, z >= 0

    def _noise(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        side, u = self._signed_uniform(shape, generator)
        return u.log_().copysign_(side)


def _log_laplace_mass(start: Tensor, stop: Tensor, width: Tensor) -> Tensor:
    distance = start.maximum(-stop)
    across = -start.clamp(max=0).expm1() - (-stop.clamp(min=0)).expm1()
    outside = distance >= 0
    mass = torch.where(outside, -(-width).expm1(), across)
    return mass.log() - distance * outside - LOG_2


class RoundedStudentT(_Symmetric):
    def _tail_index(self) -> Tensor:
        return self._params["df"].double()

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        mode = self._mode()
        width = (self._scale() * (1 + self._tail_index()).sqrt()).detach() + mode.abs()
        far = (_PURE_POWER * (width + (mode.clamp(low, high) - mode).abs() + 1)).ceil()
        return torch.where(low.isinf(), -far, low), torch.where(high.isinf(), far, high)

    def _log_density(self, x: Tensor) -> Tensor:
        df = self._tail_index()
        constant = log_beta(df / 2, torch.full_like(df, 0.5)) + df.log() / 2 + self._scale().log()
        return -(df + 1) / 2 * (self._standard(x).square() / df).log1p() - constant

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        def outer(z: Tensor, df: Tensor) -> Tensor:
            tail, upper = log_beta_tail(df / 2, df.new_full((), 0.5), df.log() - 2 * z.log())
            return torch.where(upper, log_complement(tail), tail) - LOG_2

        def central(z: Tensor, df: Tensor) -> Tensor:  # where log z has no gradient
            constant = log_beta(df / 2, torch.full_like(df, 0.5)) + df.log() / 2
            return (0.5 - (z - (1 + 1 / df) * z**3 / 6) * (-constant).exp()).log()

        z, df = self._standard(k, 0.5), self._tail_index()
        size = magnitude(z)
        near = size < 1e-4 * df.sqrt().clamp(max=1)  # so that the next term is below 1e-20
        return piecewise(near, (size, df), (central, (0.0, 1.0)), (outer, (1.0, 1.0))), z >= 0

    def _noise(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        half = self._tail_index() / 2
        spread = ((half.log() - _random.log_gamma(half, shape, generator)) / 2).exp()
        return _random.normal(shape, self._device, generator) * spread


class _Positive(_Rounded):
    def _bounds(self) -> tuple[Tensor, Tensor]:
        return self._constant(0), self._constant(math.inf)


class RoundedGamma(_Positive):
    def _mode(self) -> Tensor:
        a, rate = self._float64()
        return ((a - 1).clamp(min=0) / rate).detach().round()

    def _radius(self) -> Tensor:
        a, rate = self._float64()
        return ((2 * NEGLIGIBLE * a).sqrt() + NEGLIGIBLE + 1) / rate

    def _log_density(self, x: Tensor) -> Tensor:
        a, rate = self._float64()
        return log_gamma_kernel(a, rate * x, rate.log() + x.log()) - x.log()

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        (a, rate), x = self._float64(), k + 0.5
        return log_gamma_tail(a, rate * x, rate.log() + x.log())

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        a, rate = self._float64()
        return (_random.log_gamma(a, shape, generator).exp() / rate).round_()


class RoundedLogNormal(_Positive):
    def _mode(self) -> Tensor:
        mu, sigma = self._float64()
        return (mu - sigma.square()).detach().exp().round()

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        # Far enough for the variance, whose terms peak 2 sigma^2 above the median in log k.
        mu, sigma = (value.detach() for value in self._float64())
        start = (mu + 2 * sigma.square()).maximum((low + 1).log())
        last = (start + math.sqrt(2 * NEGLIGIBLE) * sigma).exp().ceil() + 1
        return low, torch.where(last < 1e150, last, math.inf).minimum(high)

    def _log_prob(self, k: Tensor) -> Tensor:
        # The cell in log x, whose width does not cancel when it is written as a log1p.
        mu, sigma = self._float64()
        top, width = ((k + 0.5).log() - mu) / sigma, (1 / (k.clamp(min=1) - 0.5)).log1p() / sigma
        if not surely(k > 0):  # the cell of zero reaches down to where nothing is left
            width = torch.where(k > 0, width, top.clamp(min=0) + math.sqrt(2 * NEGLIGIBLE))
        return log_normal_mass(top - width / 2, width / 2)

    def _log_density(self, x: Tensor) -> Tensor:
        mu, sigma = self._float64()
        return -((x.log() - mu) / sigma).square() / 2 - x.log() - (sigma.log() + LOG_SQRT_2PI)

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        mu, sigma = self._float64()
        return log_normal_tail(((k + 0.5).log() - mu) / sigma)

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        mu, sigma = self._float64()
        return (mu + sigma * _random.normal(shape, self._device, generator)).exp_().round_()
