import math
from typing import Any

import numpy as np
import torch
from pyro.distributions import constraints
from scipy.special import ive
from torch import Generator, Tensor

from ..numerics._arguments import TensorLike, promote, require_positive
from ..numerics._arrays import highest, lowest
from ..numerics._bessel import log_poisson_difference
from ..numerics._quadrature import log_sum, steps, sum_rule
from ..numerics._random import NATIVE_LIMIT, NATIVE_POISSONS
from ..numerics._tensors import Shape
from ._base import NEGLIGIBLE
from ._calibration import solve_mean_l1
from ._elementary import PLAIN_COUNT, Elementary, Scores
from ._law import Parameter
from .bases._counts import bernstein_radius, poisson

_LEAST = 1e-100  # of a Bessel function and its argument, so that the next order does not underflow


class Skellam(Elementary):
    r"""The difference of two independent Poisson counts.

    .. math:: P(k) = e^{-(r_1 + r_2)} (r_1 / r_2)^{k/2} \, I_{|k|}(2 \sqrt{r_1 r_2})

    >>> Skellam(1.5, 1.0).log_prob(torch.tensor([0, 1, 400]))
    tensor([-1.3477e+00, -1.4202e+00, -1.8408e+03])

    :param rate1: The mean of the count that is added.
    :param rate2: The mean of the count that is subtracted.
    """

    arg_constraints = {"rate1": constraints.positive, "rate2": constraints.positive}
    support = constraints.integer
    rate1 = Parameter("The mean of the count that is added.")
    rate2 = Parameter("The mean of the count that is subtracted.")

    def __init__(
        self, rate1: TensorLike, rate2: TensorLike, validate_args: bool | None = None
    ) -> None:
        first, second = promote(rate1=rate1, rate2=rate2)
        super().__init__({"rate1": first, "rate2": second}, validate_args)
        self._follow(rate1=rate1, rate2=rate2)

    @classmethod
    def from_mean_l1(cls, mean_l1: TensorLike, *, validate_args: bool | None = None) -> "Skellam":
        """The law with equal rates whose mean distance from zero is ``mean_l1``."""
        (mean_l1,) = promote(mean_l1=mean_l1)
        if cls._validating(validate_args):
            require_positive("mean_l1", mean_l1)
        step = mean_l1.double()
        variance = solve_mean_l1(
            lambda v: v * (torch.special.i0e(v) + torch.special.i1e(v)),
            step,
            step + math.pi / 2 * step.square(),
        )
        rate = (variance / 2).to(mean_l1.dtype)
        return cls(rate, rate, validate_args)

    @property
    def mean(self) -> Tensor:
        return self.rate1 - self.rate2

    @property
    def variance(self) -> Tensor:
        return self.rate1 + self.rate2

    def _check(self) -> None:
        require_positive("rate1", self._params["rate1"])
        require_positive("rate2", self._params["rate2"])

    def _mode(self) -> Tensor:
        rate1, rate2 = self._float64()
        return (rate1 - rate2).detach().round()

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        with torch.no_grad():
            peak = self._mode().clamp(low, high)
            before, here, after = self._log_prob(self._neighbours(peak)).detach()
            # Log-concave, so it falls at least as fast as it begins to.
            radius = bernstein_radius(sum(self._float64(), self._constant(0)).detach())
            left, right = (
                (NEGLIGIBLE / (here - side).clamp(min=0)).minimum(radius).ceil() + 1
                for side in (before, after)
            )
            return (peak - left).maximum(low), (peak + right).minimum(high)

    def _neighbours(self, k: Tensor) -> Tensor:
        return k + steps(-1, 2, self._dims(k), k)

    _log_pmf = staticmethod(log_poisson_difference)

    @staticmethod
    def _plain_scores(xp: Any, k: Any, rate1: Any, rate2: Any) -> Scores | None:
        root1, root2, order = np.sqrt(rate1), np.sqrt(rate2), abs(k)
        root = root1 * root2
        if not (highest(rate1 + rate2) <= PLAIN_COUNT and lowest(root) > _LEAST):
            return None
        bessel = ive(order, 2.0 * root)
        if not lowest(bessel) > _LEAST:
            return None

        def slopes() -> tuple[Any, Any]:
            lesser = root * ive(order + 1.0, 2.0 * root) / bessel  # that count's mean, given k
            first, second = lesser + np.maximum(k, 0.0), lesser - np.minimum(k, 0.0)
            return first / rate1 - 1.0, second / rate2 - 1.0

        return np.log(bessel) + k * np.log(root1 / root2) - (root1 - root2) ** 2, slopes

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        first, last = self._reach(low, high)
        return log_sum(self._log_prob, sum_rule(first, last, self._dims(first), self._knots()))

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        upper = k >= self._mode()
        ends = torch.where(upper, k + 1, -math.inf), torch.where(upper, math.inf, k)
        first, last = self._reach(*ends)
        return log_sum(self._log_prob, sum_rule(first, last, self._dims(first))), upper

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        rate1, rate2 = self._float64()
        return poisson(rate1, shape, generator) - poisson(rate2, shape, generator)

    @staticmethod
    def _plain_draws(shape: Shape, generator: Generator | None, rate1: Any, rate2: Any) -> Any:
        if math.prod(shape) >= NATIVE_POISSONS or not highest(rate1 + rate2) <= NATIVE_LIMIT:
            return None
        rates = np.empty((2, *shape))
        rates[0], rates[1] = rate1, rate2
        counts = torch.poisson(torch.from_numpy(rates), generator).numpy()
        return counts[0] - counts[1]
