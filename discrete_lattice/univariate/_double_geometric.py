from typing import Any

import numpy as np
import scipy.special
import torch
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._arguments import (
    TensorLike,
    broadcast,
    promote,
    readable,
    require,
    require_positive,
)
from ..numerics._arrays import UNTHREADED, nearest
from ..numerics._special import log1mexp
from ..numerics._tensors import Shape, as_tensor, cheapest
from ._base import NEGLIGIBLE
from ._elementary import Scores
from ._law import Parameter
from ._scale_family import ScaleFamily


class DoubleGeometric(ScaleFamily):
    r"""The discrete Laplace law, which has the most entropy for its mean step. Also ``DG``.

    .. math:: P(k) = \frac{1 - q}{q^f + q^{1-f}} \, q^{|k - \mathrm{loc}|},
        \qquad q = e^{-1/\mathrm{scale}}, \quad f = \mathrm{loc} - \lfloor\mathrm{loc}\rfloor

    At an integer ``loc`` this is the difference of two geometric variables (Eq. 20 of the paper),
    and SciPy's ``dlaplace(1 / scale)``. ``loc`` is real so that it can be learned; the mean is then
    near it, not equal to it.

    >>> d = DoubleGeometric.from_probs(0.5)
    >>> d.log_prob(torch.tensor([-1, 0, 1])).exp()
    tensor([0.1667, 0.3333, 0.1667])

    :param loc: The centre, any real number.
    :param scale: The distance over which the pmf falls by a factor of e.
    """

    _GEOMETRIC_TAILS = True
    _closed_cdf = True
    loc = Parameter("The centre.")
    scale = Parameter("The distance over which the pmf falls by a factor of e.")

    @classmethod
    def from_mean_l1(
        cls, mean_l1: TensorLike, loc: TensorLike = 0, validate_args: bool | None = None
    ) -> "DoubleGeometric":
        """The law whose mean step is ``mean_l1`` when ``loc`` is an integer (Eq. 22)."""
        mean_l1, loc = promote(mean_l1=mean_l1, loc=loc)
        if cls._validating(validate_args):
            require_positive("mean_l1", mean_l1)
        return cls(loc, (1 / (1 / mean_l1.double()).asinh()).to(loc.dtype), validate_args)

    @classmethod
    def from_probs(
        cls, probs: TensorLike, loc: TensorLike = 0, validate_args: bool | None = None
    ) -> "DoubleGeometric":
        """The law with the paper's parameter :math:`p = 1 - q`."""
        p = torch.as_tensor(readable(probs), dtype=torch.float64)
        if cls._validating(validate_args):
            require((p > 0) & (p < 1), "probs", "strictly between 0 and 1", p)
        scale = -1 / (-p).log1p()
        # A Python number stays one, so that the dtype is chosen as for any other scale.
        like = scale.to(probs.dtype) if isinstance(probs, Tensor) else scale.tolist()
        return cls(loc, like, validate_args)

    @property
    def probs(self) -> Tensor:
        """The paper's parameter :math:`p = 1 - q`."""
        return -(-1 / self.scale).expm1()

    @property
    def mean(self) -> Tensor:
        loc, scale = self._float64()
        middle = loc.floor() + 0.5
        return self._batched(middle + ((loc - middle) / scale).tanh() / (0.5 / scale).tanh() / 2)

    @property
    def variance(self) -> Tensor:
        _, _, down, up, run = self._sides(folded=True)
        return self._batched(run * (1 + run) + down * up * (1 + 2 * run).square())

    @property
    def mean_l1(self) -> Tensor:
        r""":math:`E|X - \mathrm{loc}|`: :math:`1/\sinh(1/\mathrm{scale})` at an integer."""
        _, f, down, up, run = self._sides(folded=True)
        return self._batched(run + down * f + up * (1 - f))

    def entropy(self) -> Tensor:
        _, f, _, _, run = self._sides(folded=True)
        scale = self._params["scale"].double()
        odds = (1 - 2 * f) / scale
        side = (-odds).exp().log1p() + odds * (-odds).sigmoid()
        return self._batched(side + run / scale - log1mexp(-1 / scale))

    def _sides(self, folded: bool = False) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
        """X is floor(loc) - G or floor(loc) + 1 + G, for a geometric G independent of the side.

        Returns floor(loc), the fraction of loc, the two sides' probabilities, and E[G]. With
        `folded`, loc is first mirrored into [0, 1/2], which gives an even function slope 0 at 0.
        """
        loc, scale = self._float64()
        loc = (loc - loc.round()).abs() if folded else loc
        base = loc.floor()
        odds = (2 * (loc - base) - 1) / scale
        run = (-1 / scale).exp() / -(-1 / scale).expm1()
        return base, loc - base, (-odds).sigmoid(), odds.sigmoid(), run

    def _radius(self) -> Tensor:
        return NEGLIGIBLE * self._params["scale"].double()

    @staticmethod
    def _log_pmf(k: Tensor, loc: Tensor, scale: Tensor) -> Tensor:
        return DoubleGeometric._plain_scores(torch, k, loc, scale)[0]

    @staticmethod
    def _plain_scores(xp: Any, k: Any, loc: Any, scale: Any) -> Scores:
        # Measured from the nearest integer, both kinks at an integer loc get the slope zero
        # of abs(), and so the score has mean zero there too.
        offset, step, rate = loc - nearest(loc), loc - k, -1.0 / scale
        gap, fall = abs(offset), -xp.expm1(rate)
        distance, lead = abs(step) - gap, 0.5 - gap
        odds = xp.exp(lead * (2.0 * rate))  # of the farther side of loc
        sides = 1.0 + odds

        def slopes() -> tuple[Any, Any]:
            twice = (odds + odds) / sides  # that side's probability
            by_loc = xp.sign(step) + xp.sign(offset) * (twice - 1.0)
            by_scale = distance - twice * lead - xp.exp(rate) / fall
            return by_loc * rate, by_scale * (rate * rate)

        return distance * rate + (xp.log(fall) - xp.log(sides)), slopes

    @staticmethod
    def _many_scores(k: Tensor, loc: Tensor, scale: Tensor) -> Scores:
        # The same formulas in place: at this size, fresh memory costs as much as the arithmetic.
        loc, rate = loc.expand(broadcast(loc=loc.shape, scale=scale.shape)), -1 / scale
        gap, fall = loc.round().sub_(loc).abs_(), -rate.expm1()
        distance = (loc - k).abs_().sub_(gap)
        lag = gap.sub_(0.5)
        odds = (lag * (-2 * rate)).exp_()

        def slopes() -> tuple[Tensor, Tensor]:
            farther = odds.div_(odds + 1)
            by_scale = distance.addcmul_(farther, lag, value=2).sub_(rate.exp() / fall)
            towards = torch.round(loc, out=lag).sub_(loc).sign_()
            by_loc = (loc - k).sign_().addcmul_(towards, farther.sub_(0.5), value=-2)
            return by_loc.mul_(rate), by_scale.mul_(rate * rate)

        return (distance * rate).sub_(odds.log1p().sub_(fall.log())), slopes

    def _cdf(self, k: Tensor) -> Tensor:
        base, _, down, up, _ = self._sides()
        decay = -(k - base).abs() / self._params["scale"].double()
        return torch.where(k <= base, down * decay.exp(), down - up * decay.expm1())

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        upper = k >= self._mode()
        return self._log_prob(k + upper) - log1mexp(-1 / self._params["scale"].double()), upper

    def _bracket(self, q: Tensor) -> tuple[Tensor, Tensor]:
        base, _, down, up, _ = self._sides()
        logs = torch.where(q <= down, (q / down).log(), (up / (1 - q)).log())
        guess = base + (logs * self._params["scale"].double()).ceil()
        return guess - 1, guess + 1

    def _log_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        (low, high), (loc, scale) = self._reach(low, high), self._float64()
        loc = loc.clamp(anchor - 1, anchor + 1)  # a geometric tail is the same at any distance
        peak = loc.round()  # a run of its own, so that its kink is the same as in `_log_prob`

        def run(first: Tensor, last: Tensor) -> Tensor:
            count, distance = last - first + 1, (peak.clamp(first, last) - loc).abs()
            mass = log1mexp(-count.clamp(min=1) / scale) - distance / scale
            return mass.masked_fill(count < 1, -torch.inf)

        left, right = run(low, high.minimum(peak - 1)), run(low.maximum(peak + 1), high)
        runs = torch.broadcast_tensors(left, run(low.maximum(peak), high.minimum(peak)), right)
        return torch.stack(runs).logsumexp(0) - log1mexp(-1 / scale)

    def _log_weight(self, k: Tensor, anchor: Tensor) -> Tensor:
        loc, scale = self._float64()
        return (k - loc.clamp(anchor - 1, anchor + 1)).abs() / -scale

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        return self._plain_draws(shape, generator, *self._float64())

    @staticmethod
    def _plain_draws(shape: Shape, generator: Generator | None, loc: Any, scale: Any) -> Any:
        xp: Any = torch if isinstance(loc, Tensor) else np
        # One uniform: its sign about `down` picks the side, and its place there gives the run.
        side = _random.uniform_like(loc, shape or (1,), generator)
        base = xp.floor(loc)
        odds = (1.0 - 2.0 * (loc - base)) / scale
        down = scipy.special.expit(odds) if xp is np else odds.sigmoid_()
        down += 1e-300  # never zero, as it divides
        side -= down
        u = xp.ceil(side)
        u -= down
        _random.refine_(xp.divide(side, u, out=u), generator)
        run = xp.log(u, out=u)
        run *= -scale
        xp.floor(run, out=run)
        run += 0.5
        xp.copysign(run, side, out=run)
        run += 0.5
        run += base
        return run if shape else run[0]

    @staticmethod
    def _noise(scale: Tensor, shape: Shape, generator: Generator | None) -> list[Tensor]:
        """All the randomness of a draw, which `_place` turns into one about any centre."""
        fresh = _random.fine_uniform(shape, scale.device, generator)
        sides = _random.uniform(shape, scale.device, generator)
        xp, (u, v, size) = cheapest(fresh, sides, scale, most=UNTHREADED)
        run = xp.floor(xp.log(u) * -size)
        threshold = xp.log(v / (1 - v)) * (size / 2) + 0.5
        return [as_tensor(part) for part in (threshold, run + 1, -run)]

    @staticmethod
    def _place(xp: Any, loc: Any, threshold: Any, up: Any, down: Any) -> Any:
        """``xp`` is torch or NumPy, whichever holds the arrays."""
        base = xp.floor(loc)
        return base + xp.where(loc - base > threshold, up, down)
