import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.special import bernoulli
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._arguments import TensorLike, promote, require_positive
from ..numerics._arrays import highest, lowest, nearest
from ..numerics._quadrature import log_sum, steps, sum_rule
from ..numerics._special import LOG_SQRT_2PI, polynomial
from ..numerics._tensors import Shape, as_tensor, piecewise
from ._base import NEGLIGIBLE
from ._calibration import solve_mean_l1
from ._double_geometric import DoubleGeometric
from ._elementary import Scores
from ._law import Parameter
from ._scale_family import ScaleFamily

# Below this scale the normaliser is a sum over _NEAR integers on each side, and above it one over
# the first two frequencies. Either way the next term is below 1e-17.
_NARROW, _NEAR = 0.5, 4
# From this scale on the moments are those of the normal, to e^-78. Below it they are sums.
_WIDE, _REACH = 2.0, 19
_ORDERS = 11
_TABULATED = 500  # the greatest scale at which a table for a few draws pays
_MAX_WEIGHTS = 2**14  # in the tables of a batch; for more, the general formulas cost less
_LEAST_SCALE = 1e-100  # its square and its cube do not underflow


def _kink_coefficients() -> list[list[float]]:
    """Row m is the Bernoulli polynomial B_n(|gap|) / (n m!) for n = 2m + 2: the Euler-Maclaurin
    terms that the kink of |k - loc| adds to its mean."""
    numbers = bernoulli(2 * _ORDERS).tolist()
    return [
        [math.comb(n, i) * numbers[n - i] / (n * math.factorial(n // 2 - 1)) for i in range(n + 1)]
        for n in range(2, 2 * _ORDERS + 1, 2)
    ]


_KINK = _kink_coefficients()


class DiscreteGaussian(ScaleFamily):
    r"""The normal density at the integers, normalised: the most entropy for its mean and variance.

    .. math:: P(k) \propto e^{-(k - \mathrm{loc})^2 / (2\,\mathrm{scale}^2)}

    From a scale of 1 on, the mean and the deviation are ``loc`` and ``scale`` to within 2e-7. Draws
    use floating point and torch's generator, so this is no mechanism for differential privacy.

    >>> DiscreteGaussian(0.0, 1.0).log_prob(torch.tensor([0, 1, 40]))
    tensor([  -0.9189,   -1.4189, -800.9189])

    :param loc: The centre, any real number.
    :param scale: The width.
    """

    loc = Parameter("The centre.")
    scale = Parameter("The width.")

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

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        loc, scale = (value.detach() for value in self._float64())
        peak, spare = loc.round().clamp(low, high), 2 * NEGLIGIBLE * scale.square()
        distance = (peak - loc).abs()
        radius = (spare / (distance + (distance.square() + spare).sqrt())).ceil() + 1
        return (peak - radius).maximum(low), (peak + radius).minimum(high)

    @staticmethod
    def _log_pmf(k: Tensor, loc: Tensor, scale: Tensor) -> Tensor:
        mode = nearest(loc)
        return _exponent(k - mode, loc - mode, scale) - _log_total(loc - mode, scale)

    @staticmethod
    def _plain_scores(xp: Any, k: Any, loc: Any, scale: Any) -> Scores | None:
        if lowest(scale) >= _WIDE:
            z = (k - loc) / scale
            log_prob = -0.5 * z * z - (xp.log(scale) + LOG_SQRT_2PI)
            return log_prob, lambda: (z / scale, (z * z - 1.0) / scale)
        mode = nearest(loc)
        step, gap = k - mode, loc - mode
        if xp is torch or (table := _weights(gap, scale, np.broadcast(gap, scale).size)) is None:
            return None
        j, weights = table
        total = weights.sum(-1)

        def slopes() -> tuple[Any, Any]:
            shift, spread = step - weights @ j / total, step * step - weights @ (j * j) / total
            return shift / scale / scale, (spread - 2.0 * gap * shift) / scale / scale / scale

        return _exponent(step, gap, scale) - np.log(total), slopes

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

    @staticmethod
    def _plain_draws(shape: Shape, generator: Generator | None, loc: Any, scale: Any) -> Any:
        # A table of the cdf costs less than one round of rejection.
        mode, is_single = np.rint(loc), loc.size == scale.size == 1
        if (table := _weights(loc - mode, scale, 1 if is_single else math.prod(shape))) is None:
            return None
        j, weights = table
        rising, u = weights.cumsum(-1), _random.plain_uniform(shape, generator)
        if is_single:
            rising = rising.ravel()
            return rising.searchsorted(u * rising[-1], "right") + (mode + j[0])
        return (rising > (u * rising[..., -1])[..., None]).argmax(-1) + (mode + j[0])

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        if self._is_single():  # its table serves any number of draws
            draws = self._draw_plainly(shape, generator, most=math.inf)
            if draws is not None:
                return as_tensor(draws)

        def propose(gap: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
            # Under a discrete Laplace law that touches the pmf at this distance from loc. Half a
            # unit suits a narrow law: it touches at both of the nearest integers.
            touch = scale.clamp(min=0.5)
            j = DoubleGeometric(gap, scale.square() / touch, validate_args=False)._sample(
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


def _weights(gap: Any, scale: Any, count: int) -> tuple[Any, Any] | None:
    """In NumPy, the steps j that matter and exp(`_exponent`) along a last axis, or None if
    ``count`` such tables do not pay."""
    widest = highest(scale)
    reach = _REACH / _WIDE * widest + 1
    if not (lowest(scale) > _LEAST_SCALE and widest < _TABULATED):
        return None
    if 2 * reach * count > _MAX_WEIGHTS:
        return None
    j = np.arange(-int(reach), int(reach) + 1.0)
    if gap.ndim or scale.ndim:
        gap, scale = gap[..., None], scale[..., None]
    return j, np.exp(_exponent(j, gap, scale))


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
