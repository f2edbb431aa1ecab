"""What the laws on all integers with a real centre and a scale share."""

import numpy as np
import torch
from pyro.distributions import constraints
from torch import Tensor

from ..numerics._arguments import TensorLike, promote, require_finite, require_positive
from ..numerics._arrays import plain, to_numpy
from ..numerics._tensors import SMALL
from ._base import Anchored
from ._elementary import Elementary, Scores


class ScaleFamily(Elementary, Anchored):
    """A law with ``loc`` and ``scale``. Its `_plain_scores` takes tensors too, and real k."""

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    support = constraints.integer

    def __init__(
        self, loc: TensorLike, scale: TensorLike, validate_args: bool | None = None
    ) -> None:
        centre, width = promote(loc=loc, scale=scale)
        super().__init__({"loc": centre, "scale": width}, validate_args)
        self._follow(loc=loc, scale=scale)

    def _check(self) -> None:
        require_finite("loc", self._params["loc"])
        require_positive("scale", self._params["scale"])

    def _mode(self) -> Tensor:
        return self._params["loc"].double().round()

    def _centred(self) -> tuple[Tensor, Tensor]:
        loc, scale = self._float64()
        return loc - loc.detach().round(), scale

    @classmethod
    def _many_scores(cls, k: Tensor, loc: Tensor, scale: Tensor) -> Scores | None:
        """For too many values for NumPy, where the slopes still spare autograd most of its work."""
        return cls._plain_scores(torch, k, loc, scale)

    def _log_prob(self, k: Tensor) -> Tensor:
        tensors, result = (k, *self._params.values()), None
        if k.requires_grad:
            return super()._log_prob(k)
        if arrays := to_numpy(*tensors, most=SMALL):
            with np.errstate(all="ignore"):
                result = self._attach(self._plain_scores(np, *arrays), k, torch.float64)
        elif plain(*tensors) and all(tensor.numel() for tensor in tensors):
            scores = self._many_scores(*(tensor.detach().double() for tensor in tensors))
            result = self._attach(scores, k, torch.float64)
        return super()._log_prob(k) if result is None else result
