from typing import Any

import numpy as np
import torch
from pyro.distributions import constraints
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._arguments import (
    TensorLike,
    cast_exactly,
    promote,
    require,
    require_integer,
    require_positive,
)
from ..numerics._arrays import lowest
from ..numerics._tensors import Shape
from ._base import Anchored
from ._elementary import Elementary, Scores
from ._law import Parameter
from ._support import interval


class DiscreteUniform(Elementary, Anchored):
    r"""Equal mass on ``low``, ..., ``high``, both ends included (Eq. 9 of the paper). Also ``DU``.

    .. math:: P(k) = \frac{1}{\mathrm{high} - \mathrm{low} + 1}

    >>> DiscreteUniform(-2, 2).mean_l1
    tensor(1.2000)

    :param low: The least value, an integer.
    :param high: The greatest value, an integer.
    """

    arg_constraints = {"low": constraints.integer, "high": constraints.integer}
    has_enumerate_support = True
    _closed_cdf = True
    low = Parameter("The least value.")
    high = Parameter("The greatest value.")

    def __init__(
        self, low: TensorLike, high: TensorLike, validate_args: bool | None = None
    ) -> None:
        low, high = promote(low=low, high=high)
        super().__init__({"low": low, "high": high}, validate_args)

    @classmethod
    def from_mean_l1(
        cls, mean_l1: TensorLike, loc: TensorLike = 0, validate_args: bool | None = None
    ) -> "DiscreteUniform":
        """The law on ``loc - N``, ..., ``loc + N`` whose mean step is nearest to ``mean_l1``.

        N is at least 1 (Eq. 10), so the least mean step is 2/3.
        """
        mean_l1, loc = promote(mean_l1=mean_l1, loc=loc)
        step, centre = mean_l1.detach().double(), loc.double()
        if cls._validating(validate_args):
            require_positive("mean_l1", step)
            require_integer("loc", centre)
        n = (step - 0.5 + (0.25 + step.square()).sqrt()).floor().clamp(min=1)
        n = n + (2 * step > _mean_l1(2 * n + 1) + _mean_l1(2 * n + 3))
        low, high = (cast_exactly(end, torch.int64) for end in (centre - n, centre + n))
        _, low, high = promote(loc=loc, low=low, high=high)
        return cls(low, high, validate_args)

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return interval(self.low, self.high)

    @property
    def mean(self) -> Tensor:
        return self._batched(self._centre())

    @property
    def variance(self) -> Tensor:
        return self._batched((self._width().square() - 1) / 12)

    @property
    def mean_l1(self) -> Tensor:
        """The mean distance from the midpoint."""
        return self._batched(_mean_l1(self._width()))

    def entropy(self) -> Tensor:
        return self._batched(self._width().log())

    def _width(self) -> Tensor:
        low, high = self._bounds()
        return high - low + 1

    def _check(self) -> None:
        low, high = self._params.values()
        require_integer("low", low)
        require_integer("high", high)
        require(low <= high, "low", "at most high", low)

    def _bounds(self) -> tuple[Tensor, Tensor]:
        low, high = self._float64()
        return low, high

    def _centre(self) -> Tensor:
        low, high = self._bounds()
        return (low + high) / 2

    def _mode(self) -> Tensor:
        return self._centre().floor()

    def _radius(self) -> Tensor:
        return self._width()

    def _log_prob(self, k: Tensor) -> Tensor:
        return torch.zeros_like(k) - self._width().log()

    @staticmethod
    def _plain_scores(xp: Any, k: Any, low: Any, high: Any) -> Scores | None:
        inside = np.minimum(k - low, high - k)
        if not lowest(inside) >= 0:
            return None
        return np.zeros(inside.shape) - np.log(high - low + 1.0), None

    def _cdf(self, k: Tensor) -> Tensor:
        return (k - self._bounds()[0] + 1) / self._width()

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        low, high = self._bounds()
        below, above = k - low + 1, high - k
        return (below.minimum(above).clamp(min=1) / self._width()).log(), above < below

    def _bracket(self, q: Tensor) -> tuple[Tensor, Tensor]:
        guess = self._bounds()[0] + (q * self._width()).ceil() - 1
        return guess - 1, guess + 1

    def _log_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        return (high - low + 1).log()

    def _log_weight(self, k: Tensor, anchor: Tensor) -> Tensor:
        return torch.zeros_like(k)

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        low, high = (end.long() for end in self._bounds())
        return _random.below(high - low + 1, shape, generator).add_(low).double()

    @staticmethod
    def _plain_draws(shape: Shape, generator: Generator | None, low: Any, high: Any) -> Any:
        low, high = low.astype(np.int64), high.astype(np.int64)
        if not lowest(high - low) >= 0:
            return None
        return (_random.plain_below(high - low + 1, shape, generator) + low).astype(np.float64)


def _mean_l1(width: Tensor) -> Tensor:
    return (width - width % 2 / width) / 4
