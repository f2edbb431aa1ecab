import math

import torch
from pyro.distributions import constraints
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._arguments import TensorLike, broadcast, promote, require
from ..numerics._tensors import bisect, concrete
from ._base import Univariate
from ._law import Parameter


class Truncated(Univariate):
    r"""A family conditioned on ``low``, ..., ``high``, both ends included.

    .. math:: P(k) = \frac{P_\mathrm{base}(k)}
        {P_\mathrm{base}(\mathrm{low} \le X \le \mathrm{high})}

    It stays exact far into a tail, is sampled by inversion, and can be enumerated when finite. Its
    moments and entropy are sums, which are refused past 2**24 terms.

    >>> from discrete_lattice import RoundedNormal
    >>> d = Truncated(RoundedNormal(0.0, 10.0), 500, math.inf)
    >>> d.log_prob(torch.tensor([500, 501])).exp()
    tensor([0.9933, 0.0067])

    :param base: One of the four families, or another ``Truncated``.
    :param low: An integer, or -inf.
    :param high: An integer, or inf.
    """

    arg_constraints = {"low": constraints.real, "high": constraints.real}
    low = Parameter("The lower bound.")
    high = Parameter("The upper bound.")

    def __init__(
        self,
        base: Univariate,
        low: TensorLike = -math.inf,
        high: TensorLike = math.inf,
        validate_args: bool | None = None,
    ) -> None:
        if not isinstance(base, Univariate):
            raise TypeError(f"base must be one of the four families, not {type(base).__name__}")
        like = torch.empty(0, dtype=base._dtype, device=base._device)
        low, high, _ = promote(low=low, high=high, base=like)
        self.base: Univariate = base
        batch = broadcast(base=base.batch_shape, low=low.shape, high=high.shape)
        super(Univariate, self).__init__(
            {"low": low, "high": high}, batch, torch.Size(), validate_args
        )

    @property
    def has_enumerate_support(self) -> bool:  # type: ignore[override]
        low, high = self._bounds()
        return concrete(low) and bool((high - low).isfinite().all())

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return constraints.integer_interval(*map(self._batched, self._bounds()))

    @property
    def mean(self) -> Tensor:
        return self._batched(self._mode() + self._offset())

    @property
    def variance(self) -> Tensor:
        mode, offset = self._mode(), self._offset()
        return self._batched(self._expect(lambda k, _: (k - mode - offset).square(), "variance"))

    @property
    def mean_l1(self) -> Tensor:
        """The mean distance from the centre of ``base``."""
        return self._batched(self._expect(lambda k, _: (k - self._centre()).abs(), "mean_l1"))

    def entropy(self) -> Tensor:
        return self._batched(self._expect(lambda _, log_prob: -log_prob, "entropy"))

    def _offset(self) -> Tensor:
        return self._expect(lambda k, _: k - self._mode(), "mean")

    def _check(self) -> None:
        low, high = self._float64()
        require((low.frac() == 0) | (low == -math.inf), "low", "an integer or -inf", low)
        require((high.frac() == 0) | (high == math.inf), "high", "an integer or inf", high)
        require(low <= high, "low", "at most high", low)
        first, last = self.base._ends()
        require(low <= last, "low", "at most the greatest value of base", low)
        require(high >= first, "high", "at least the least value of base", high)

    def _is_single(self) -> bool:
        return super()._is_single() and self.base._is_single()

    def _bounds(self) -> tuple[Tensor, Tensor]:
        (low, high), (first, last) = self._float64(), self.base._ends()
        return low.maximum(first), high.minimum(last)

    def _centre(self) -> Tensor:
        return self.base._centre()

    def _mode(self) -> Tensor:
        return self.base._mode().detach().clamp(*self._bounds())

    def _radius(self) -> Tensor:
        return self.base._radius()  # log-concave, so a tail falls at least as fast as the whole

    def _log_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        return self.base._log_mass(low, high, anchor)

    def _log_share(self, low: Tensor, high: Tensor) -> Tensor:
        """log P(low <= X <= high), for a finite range within the support."""
        mode = self._mode()
        return self._log_mass(low, high, mode) - self._log_mass(*self._window(), mode)

    def _log_prob(self, k: Tensor) -> Tensor:
        return self._log_share(k, k)

    def _cdf(self, k: Tensor) -> Tensor:
        first, last = self._window()
        start = (k - self._radius().detach().ceil() - 1).minimum(first).maximum(self._bounds()[0])
        return self._log_share(start, k.minimum(last)).exp().clamp(max=1)

    def _bracket(self, q: Tensor) -> tuple[Tensor, Tensor]:
        # Ten radii hold all the mass that float64 can express.
        return self._mode() - 10 * self._radius().ceil() - 1, self._window()[1]

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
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
