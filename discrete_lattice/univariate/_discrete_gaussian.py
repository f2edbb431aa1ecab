import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pyro.distributions import constraints
from scipy.special import bernoulli
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._arguments import TensorLike, promote, require_finite, require_positive
from ..numerics._quadrature import log_sum, steps, sum_rule
from ..numerics._special import LOG_SQRT_2PI, polynomial
from ..numerics._tensors import SMALL, as_tensor, cheapest, piecewise
from ._base import NEGLIGIBLE, Anchored
from ._calibration import solve_mean_l1
from ._double_geometric import DoubleGeometric
from ._law import Parameter

# Below this scale the normaliser is a sum over _NEAR integers on each side, and above it one over
# the first two frequencies. Either way the next term is below 1e-17.
_NARROW, _NEAR = 0.5, 4
# From this scale on the moments are those of the normal, to e^-78. Below it they are sums.
_WIDE, _REACH = 2.0, 19
_ORDERS = 11
_TABULATED = 500  # the greatest scale at which a table for a few draws pays


def _kink_coefficients() -> list[list[float]]:
    """Row m is the Bernoulli polynomial B_n(|gap|) / (n m!) for n = 2m + 2: the Euler-Maclaurin
    terms that the kink of |k - loc| adds to its mean."""
    numbers = bernoulli(2 * _ORDERS).tolist()
    return [
        [math.comb(n, i) * numbers[n - i] / (n * math.factorial(n // 2 - 1)) for i in range(n + 1)]
        for n in range(2, 2 * _ORDERS + 1, 2)
    ]


_KINK = _kink_coefficients()


class DiscreteGaussian(Anchored):
    r"""The normal density at the integers, normalised: the most entropy for its mean and variance.

    .. math:: P(k) \propto e^{-(k - \mathrm{loc})^2 / (2\,\mathrm{scale}^2)}

    From a scale of 1 on, the mean and the deviation are ``loc`` and ``scale`` to within 2e-7. Draws
    use floating point and torch's generator, so this is no mechanism for differential privacy.

    >>> DiscreteGaussian(0.0, 1.0).log_prob(torch.tensor([0, 1, 40]))
    tensor([  -0.9189,   -1.4189, -800.9189])

    :param loc: The centre, any real number.
    :param scale: The width.
    """

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    support = constraints.integer
    loc = Parameter("The centre.")
    scale = Parameter("The width.")

    def __init__(
        self, loc: TensorLike, scale: TensorLike, validate_args: bool | None = None
    ) -> None:
        loc, scale = promote(loc=loc, scale=scale)
        super().__init__({"loc": loc, "scale": scale}, validate_args)

    @classmethod
    def from_mean_l1(
        cls, mean_l1: TensorLike, loc: TensorLike = 0, validate_args: bool | None = None
    ) -> "DiscreteGaussian":
        """The law whose mean step is ``mean_l1`` when ``loc`` is an integer."""
        mean_l1, loc = promote(mean_l1=mean_l1, loc=loc)
        if cls._validating(validate_args):
            require_positive("mean_l1", mean_l1)
        step = mean_l1.double()
        # Start from the first term of the sum, or the first two of the series.
        guess = torch.where(
            step < 0.4,
            (2 * (2 * (1 - step) / step).log()).rsqrt(),
            (math.pi / 2 * step.square() + 1 / 6).sqrt(),
        )
        scale = solve_mean_l1(lambda scale: _mean_l1(scale.new_zeros(()), scale), step, guess)
        return cls(loc, scale.to(loc.dtype), validate_args)

    @property
    def mean(self) -> Tensor:
        offset = _moment(*self._centred(), lambda j, gap, _: j, lambda gap, scale: gap + 0 * scale)
        return self._batched(self._mode().detach() + offset)

    @property
    def variance(self) -> Tensor:
        def square(j: Tensor, gap: Tensor, log_prob: Tensor) -> Tensor:
            return (j - (j * log_prob.exp()).sum(0)).square()

        return self._batched(_moment(*self._centred(), square, lambda gap, s: s.square() + 0 * gap))

    @property
    def mean_l1(self) -> Tensor:
        r""":math:`E|X - \mathrm{loc}|`."""
        return self._batched(_mean_l1(*self._centred()))

    def entropy(self) -> Tensor:
        def wide(gap: Tensor, scale: Tensor) -> Tensor:
            return scale.log() + LOG_SQRT_2PI + 0.5 + 0 * gap

        return self._batched(_moment(*self._centred(), lambda j, gap, log_prob: -log_prob, wide))

    def _centred(self) -> tuple[Tensor, Tensor]:
        loc, scale = self._float64()
        return loc - loc.detach().round(), scale

    def _check(self) -> None:
        require_finite("loc", self._params["loc"])
        require_positive("scale", self._params["scale"])

    def _mode(self) -> Tensor:
        return self._params["loc"].double().round()

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        loc, scale = (value.detach() for value in self._float64())
        peak, spare = loc.round().clamp(low, high), 2 * NEGLIGIBLE * scale.square()
        distance = (peak - loc).abs()
        radius = (spare / (distance + (distance.square() + spare).sqrt())).ceil() + 1
        return (peak - radius).maximum(low), (peak + radius).minimum(high)

    def _log_prob(self, k: Tensor) -> Tensor:
        xp, (k, loc, scale) = cheapest(k, *self._float64(), most=SMALL)
        mode = np.rint(loc) if xp is np else loc.detach().round()
        gap, j = loc - mode, k - mode
        if xp is np and scale.min(initial=_WIDE) >= _WIDE:
            return as_tensor(((j - gap) / scale) ** 2 / -2 - (np.log(scale) + LOG_SQRT_2PI))
        gap, j, scale = map(as_tensor, (gap, j, scale))
        return _exponent(j, gap, scale) - _log_total(gap, scale)

    def _log_weight(self, k: Tensor, anchor: Tensor) -> Tensor:
        loc, scale = self._float64()
        return _exponent(k - anchor, loc - anchor, scale)

    def _log_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        return self._log_range(low, high, anchor, [self._mode()])

    def _log_range(self, low: Tensor, high: Tensor, anchor: Tensor, knots: list[Tensor]) -> Tensor:
        # Counted from the anchor, so that nodes between the integers are not rounded far out.
        (first, last), (loc, scale) = self._reach(low, high), self._float64()
        knots = [knot - anchor for knot in knots]
        rule = sum_rule(first - anchor, last - anchor, self._dims(first, anchor), knots)
        return log_sum(lambda j: _exponent(j, loc - anchor, scale), rule)

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        upper = k >= self._mode()
        ends = torch.where(upper, k + 1, -math.inf), torch.where(upper, math.inf, k)
        return self._log_range(*ends, k + upper, []) + self._log_prob(k + upper), upper

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        xp, (loc, scale) = cheapest(*self._float64(), most=1)
        if xp is np and loc.size == scale.size == 1 and scale.item() < _TABULATED:
            # One law: a table of its cdf costs less than one round of rejection.
            loc, scale = loc.item(), scale.item()
            mode, reach = np.rint(loc), int(_REACH / _WIDE * scale) + 1
            j = np.arange(-reach, reach + 1.0)
            rising = np.exp(_exponent(j, loc - mode, scale)).cumsum()
            u = _random.uniform(shape, self._device, generator).numpy()
            return as_tensor(rising.searchsorted(u * rising[-1], "right") + (mode - reach))

        def propose(gap: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
            # Under a discrete Laplace law that touches the pmf at this distance from loc. Half a
            # unit suits a narrow law: it touches at both of the nearest integers.
            touch = scale.clamp(min=0.5)
            j = DoubleGeometric(gap, scale.square() / touch, validate_args=False)._draw(
                gap.shape, generator
            )
            least = (0.5 - gap.abs()) * (scale < 0.5)
            excess = (((j - gap).abs() - touch).square() - least.square()) / (2 * scale.square())
            return j, ~(_random.fine_uniform(gap.shape, gap.device, generator).log() > -excess)

        params = [value.expand(shape) for value in self._centred()]
        return _random.rejection(propose, params, rounds=40) + self._mode()


def _exponent(j: Any, gap: Any, scale: Any) -> Any:
    """The log weight j steps from an integer, less its own, when loc is ``gap`` from it."""
    return j * (j - 2 * gap) * (-0.5 / (scale * scale))


def _log_total(gap: Tensor, scale: Tensor) -> Tensor:
    """The log of the sum of exp(`_exponent`)."""

    def direct(gap: Tensor, scale: Tensor) -> Tensor:
        j = steps(-_NEAR, _NEAR + 1, max(gap.dim(), scale.dim()), gap)
        return _exponent(j, gap, scale).exp().sum(0).log()

    def dual(gap: Tensor, scale: Tensor) -> Tensor:  # Poisson summation
        decay, wave = (
            (-2 * math.pi**2 * scale.clamp(max=_WIDE).square()).exp(),
            (math.tau * gap).cos(),
        )
        ripple = 2 * decay * (wave + decay**3 * (2 * wave.square() - 1))
        return ripple.log1p() + (gap / scale).square() / 2 + (scale.log() + LOG_SQRT_2PI)

    return piecewise(scale < _NARROW, (gap, scale), (direct, (0.0, _NARROW)), (dual, (0.0, 1.0)))


def _moment(
    gap: Tensor,
    scale: Tensor,
    term: Callable[[Tensor, Tensor, Tensor], Tensor],
    wide: Callable[[Tensor, Tensor], Tensor],
) -> Tensor:
    """The mean of ``term(X - mode, gap, log_prob(X))``, which is ``wide`` at a large scale."""

    def summed(gap: Tensor, scale: Tensor) -> Tensor:
        j = steps(-_REACH, _REACH + 1, max(gap.dim(), scale.dim()), gap)
        log_prob = _exponent(j, gap, scale).log_softmax(0)
        return (log_prob.exp() * term(j, gap, log_prob)).sum(0)

    return piecewise(scale < _WIDE, (gap, scale), (summed, (0.0, 1.0)), (wide, (0.0, _WIDE)))


def _mean_l1(gap: Tensor, scale: Tensor) -> Tensor:
    def wide(gap: Tensor, scale: Tensor) -> Tensor:
        kink = polynomial(-0.5 / scale.square(), [polynomial(gap.abs(), row) for row in _KINK])
        return (scale - kink / scale) * math.sqrt(2 / math.pi)

    return _moment(gap, scale, lambda j, gap, _: (j - gap).abs(), wide)
