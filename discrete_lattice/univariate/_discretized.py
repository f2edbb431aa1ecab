import torch
from pyro.distributions import constraints
from torch import Generator, Tensor
from torch.distributions import Distribution

from ..numerics._arguments import require_finite
from ._base import Univariate
from ._wrapper import OfBase
from .bases._adapt import rounded


class Discretized(OfBase):
    r"""A continuous law rounded to the nearest integer.

    .. math:: P(k) = P_\mathrm{base}(k - 1/2 < X \le k + 1/2)

    It is exact in both tails and in narrow cells, where a difference of two cdfs is not. A moment
    that diverges is inf, or NaN for the mean of two tails that both do.

    >>> d = Discretized(torch.distributions.Laplace(0.0, 1.0))
    >>> d.log_prob(torch.tensor([0, 1, 1000]))
    tensor([-9.3275e-01, -1.6518e+00, -1.0007e+03])

    :param base: torch's or Pyro's ``Normal``, ``Logistic``, ``Laplace``, ``StudentT``, ``Cauchy``,
        ``Gamma``, ``Chi2``, ``Exponential`` or ``LogNormal``, or a ``TransformedDistribution``
        that spells one of them.
    """

    arg_constraints: dict[str, constraints.Constraint] = {}
    _restate = staticmethod(rounded)

    def __init__(self, base: Distribution, validate_args: bool | None = None) -> None:
        self.base, self._law = base, rounded(base)
        self._start({}, base.batch_shape, validate_args)

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return constraints.integer if self._bounds() is None else constraints.nonnegative_integer

    @property
    def mean(self) -> Tensor:
        return self._batched(self._law.mean)

    @property
    def variance(self) -> Tensor:
        return self._batched(self._law.variance)

    @property
    def mean_l1(self) -> Tensor:
        """The mean distance from the base's ``loc``, or from zero for a positive base."""
        return self._batched(self._law.mean_l1)

    def entropy(self) -> Tensor:
        return self._batched(self._law.entropy())

    @property
    def _dtype(self) -> torch.dtype:
        return self._law._dtype

    @property
    def _device(self) -> torch.device:
        return self._law._device

    def _check(self) -> None:
        for name in self.base.arg_constraints:
            if isinstance(value := getattr(self.base, name, None), Tensor):
                require_finite(f"{name} of base", value)

    def _plain(self) -> Univariate:
        return self._law

    def _bounds(self) -> tuple[Tensor, Tensor] | None:
        return self._law._bounds()

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        return self._law._reach(low, high)

    def _log_prob(self, k: Tensor) -> Tensor:
        return self._law._log_prob(k)

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        return self._law._log_tail(k)

    def _log_side(self, k: Tensor, upper: bool) -> Tensor:
        return self._law._log_side(k, upper)

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        return self._law._draw(shape, generator)
