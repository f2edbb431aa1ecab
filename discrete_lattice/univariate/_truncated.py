import math

import torch
from torch import Generator, Tensor
from torch.distributions import Distribution

from ..numerics import _random
from ..numerics._arguments import TensorLike, require
from ..numerics._quadrature import steps
from ..numerics._special import logsumexp
from ..numerics._tensors import bisect
from ._base import Anchored
from ._law import Parameter
from ._wrapper import Bounded
from .bases._adapt import as_law

# Up to so many values are added one by one. A formula for a smooth pmf costs about as much as the
# first, and the second spares any other a loop that cannot be traced.
_SHORT, _SHORT_ROUGH = 32, 2**12
_LEAST_LOG_MASS = -1e9  # subtracting it would leave a log pmf with fewer than 7 digits


class Truncated(Bounded):
    r"""An integer law conditioned on ``low``, ..., ``high``, both ends included.

    .. math:: P(k) = \frac{P_\mathrm{base}(k)}
        {P_\mathrm{base}(\mathrm{low} \le X \le \mathrm{high})}

    It stays exact far into a tail, is sampled by inversion, and can be enumerated when finite.

    >>> d = Truncated(torch.distributions.Poisson(3.0), low=200)
    >>> d.log_prob(torch.tensor([200, 201])).exp()
    tensor([0.9851, 0.0147])

    :param base: A univariate integer law of this library, torch, Pyro or your own.
    :param low: An integer, or -inf or None.
    :param high: An integer, or inf or None.
    """

    low = Parameter("The lower bound.")
    high = Parameter("The upper bound.")
    _restate = staticmethod(as_law)

    def __init__(
        self,
        base: Distribution,
        low: TensorLike | None = -math.inf,
        high: TensorLike | None = math.inf,
        validate_args: bool | None = None,
    ) -> None:
        self._bound(base, low, high, validate_args)

    @property
    def mode(self) -> Tensor:
        """A likeliest integer."""
        return self._batched(self._mode()) if isinstance(self._law, Anchored) else super().mode

    def _check(self) -> None:
        super()._check()
        (low, high), (first, last) = self._limits(), self._law._ends()
        require(low <= last, "low", "at most the greatest value of base", low)
        require(high >= first, "high", "at least the least value of base", high)

    def _log_total(self) -> Tensor:
        """The base's `_log_mass` of the whole range."""
        law, anchor, (low, high) = self._law, self._mode(), self._numbers
        if isinstance(law, Anchored):
            return law._log_mass(*self._bounds(), anchor)
        if low is None or high is None:
            total = law._log_mass(*self._bounds(), anchor)
        elif high - low < (_SHORT if law._smooth else _SHORT_ROUGH):
            k = low + steps(0, int(high - low) + 1, len(self.batch_shape), anchor)
            inside = k.clamp(*self._bounds())
            total = logsumexp(
                law._log_weight(inside, anchor).masked_fill(inside != k, -math.inf), 0
            )
        elif law._smooth and not isinstance(law, Truncated) and math.inf in (-low, high):
            total = law._tail(
                self._constant(low - 1 if high == math.inf else high), high == math.inf
            )
        else:
            total = law._log_mass(*self._bounds(), anchor)
        if self._validate_args:
            rule = f"a range of log probability above {_LEAST_LOG_MASS:g} under {law._name()}"
            require(~(total < _LEAST_LOG_MASS), "low..high", rule, total)
        return total

    def _log_prob(self, k: Tensor) -> Tensor:
        return self._law._log_weight(k, self._mode()) - self._log_total()

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        return self._law._log_mass(low, high, self._mode()) - self._log_total()

    def _log_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        return self._law._log_mass(low, high, anchor)

    def _log_weight(self, k: Tensor, anchor: Tensor) -> Tensor:
        return self._law._log_weight(k, anchor)

    def _log_split(self, low: Tensor, k: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        return self._law._log_split(low, k, high)

    def _reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        return self._law._reach(low, high)

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        if not isinstance(self._law, Anchored):
            return super()._draw(shape, generator)
        # Invert from either end at random, so that both tails have the uniform's finest bits.
        (first, last), mode = self._window(), self._mode()
        upper = _random.uniform(shape, self._device, generator) < 0.5
        log_u = _random.fine_uniform(shape, self._device, generator).div_(2).log_()
        wanted = log_u + self._log_mass(first, last, mode)

        def enough(depth: Tensor) -> Tensor:
            low, high = (
                torch.where(upper, last - depth, first),
                torch.where(upper, last, first + depth),
            )
            return self._log_mass(low, high, mode) >= wanted

        depth = bisect(enough, first.new_zeros(shape), (last - first).expand(shape))
        return torch.where(upper, last - depth, first + depth)
