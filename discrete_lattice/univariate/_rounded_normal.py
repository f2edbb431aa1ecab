import math
from typing import Any

import numpy as np
import scipy.special
import torch
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._arguments import TensorLike, promote, require_positive
from ..numerics._arrays import highest, lowest, nearest
from ..numerics._special import (
    BULK,
    LOG_SQRT_2PI,
    NARROW,
    log_bulk_mass,
    log_normal_mass,
    log_normal_tail,
    ndtr,
)
from ..numerics._tensors import Shape, surely
from . import _rounded_moments
from ._base import NEGLIGIBLE
from ._elementary import Scores
from ._law import Parameter
from ._scale_family import ScaleFamily


class RoundedNormal(ScaleFamily):
    r"""A normal rounded to the nearest integer: the paper's "Truncated Normal". Also ``TN``.

    .. math:: P(k) = \Phi\left(\frac{k - \mathrm{loc} + 1/2}{\mathrm{scale}}\right)
        - \Phi\left(\frac{k - \mathrm{loc} - 1/2}{\mathrm{scale}}\right)

    >>> RoundedNormal(0.0, 1.0).log_prob(torch.tensor([0, 1, 40]))
    tensor([  -0.9599,   -1.4199, -784.7209])

    :param loc: The mean of the normal.
    :param scale: The standard deviation of the normal.
    """

    _closed_cdf = True
    loc = Parameter("The mean of the normal.")
    scale = Parameter("The standard deviation of the normal.")

    @classmethod
    def from_mean_l1(
        cls,
        mean_l1: TensorLike,
        loc: TensorLike = 0,
        validate_args: bool | None = None,
        *,
        exact: bool = True,
    ) -> "RoundedNormal":
        r"""The law whose mean step is ``mean_l1`` when ``loc`` is an integer.

        ``exact=False`` takes the paper's approximation :math:`S = \mathrm{scale} \sqrt{2/\pi}`
        (Eq. 18). Its steps are too short: by 2.7% at S = 1, 39% at 0.3, and 99.9% at 0.1.
        """
        mean_l1, loc = promote(mean_l1=mean_l1, loc=loc)
        if cls._validating(validate_args):
            require_positive("mean_l1", mean_l1)
        step = mean_l1.double()
        scale = _rounded_moments.scale_for(step) if exact else step * math.sqrt(math.pi / 2)
        return cls(loc, scale.to(loc.dtype), validate_args)

    @property
    def mean(self) -> Tensor:
        return self._batched(self._mode() + _rounded_moments.mean(*self._centred()))

    @property
    def variance(self) -> Tensor:
        return self._batched(_rounded_moments.variance(*self._centred()))

    @property
    def mean_l1(self) -> Tensor:
        r""":math:`E|X - \mathrm{loc}|`."""
        return self._batched(_rounded_moments.mean_l1(*self._centred()))

    def entropy(self) -> Tensor:
        return self._batched(_rounded_moments.entropy(*self._centred()))

    def _radius(self) -> Tensor:
        return math.sqrt(2 * NEGLIGIBLE) * self._params["scale"].double()

    @staticmethod
    def _log_pmf(k: Tensor, loc: Tensor, scale: Tensor) -> Tensor:
        return log_normal_mass((k - loc) / scale, 0.5 / scale)

    @staticmethod
    def _plain_scores(xp: Any, k: Any, loc: Any, scale: Any) -> Scores | None:
        z, half = (k - loc) / scale, 0.5 / scale
        middle = abs(z)
        if not (lowest(half) > NARROW and highest(middle) < BULK):
            return None
        near, far = half - middle, -half - middle  # the ends of the cell, mirrored below zero
        if xp is np:
            log_prob = np.log(scipy.special.ndtr(near) - scipy.special.ndtr(far))
        else:
            log_prob = log_bulk_mass(middle, half)

        def slopes() -> tuple[Any, Any]:
            inner, outer = xp.exp(-0.5 * near * near), xp.exp(-0.5 * far * far)
            factor = xp.exp(-LOG_SQRT_2PI - log_prob) / scale
            return xp.copysign((inner - outer) * factor, z), (far * outer - near * inner) * factor

        return log_prob, slopes

    def _cdf(self, k: Tensor) -> Tensor:
        loc, scale = self._float64()
        return ndtr((k - loc + 0.5) / scale)

    def _log_tail(self, k: Tensor) -> tuple[Tensor, Tensor]:
        loc, scale = self._float64()
        return log_normal_tail((k - loc + 0.5) / scale)

    def _bracket(self, q: Tensor) -> tuple[Tensor, Tensor]:
        loc, scale = self._float64()
        guess = (loc + scale * torch.special.ndtri(q)).round()
        return guess - 1, guess + 1

    def _log_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        return self._scaled_mass(*self._reach(low, high), anchor)

    def _log_weight(self, k: Tensor, anchor: Tensor) -> Tensor:
        if surely(anchor == self._mode()):  # no tail to cancel
            return self._log_prob(k)
        return self._scaled_mass(k, k, anchor)

    def _scaled_mass(self, low: Tensor, high: Tensor, anchor: Tensor) -> Tensor:
        loc, scale = self._float64()
        middle, half = (low - loc + (high - low) / 2) / scale, (high - low + 1) / 2 / scale
        # The squared distances to the range and to the anchor's cell, as a difference times a sum.
        near, least = anchor.clamp(low, high), (anchor - loc).abs() - 0.5
        extra = torch.where(
            least <= 0, ((near - loc).abs() - 0.5).clamp(min=0), (near - anchor).abs()
        )
        squares = extra * (extra + 2 * least.clamp(min=0)) / (2 * scale.square())
        return log_normal_mass(middle, half, scaled=True) - squares

    def _draw(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        return self._plain_draws(shape, generator, *self._float64())

    @staticmethod
    def _plain_draws(shape: Shape, generator: Generator | None, loc: Any, scale: Any) -> Any:
        noise, mode = _random.normal_like(loc, shape, generator), nearest(loc)
        noise *= scale
        noise += loc - mode
        noise = noise.round_() if isinstance(noise, Tensor) else np.rint(noise)
        noise += mode + 0.0
        return noise

    @staticmethod
    def _noise(scale: Tensor, shape: Shape, generator: Generator | None) -> list[Tensor]:
        """All the randomness of a draw, which `_place` turns into one about any centre."""
        return [_random.normal(shape, scale.device, generator).mul_(scale)]

    @staticmethod
    def _place(xp: Any, loc: Any, noise: Any) -> Any:
        """``xp`` is torch or NumPy, whichever holds the arrays."""
        return xp.floor(loc + noise + 0.5)
