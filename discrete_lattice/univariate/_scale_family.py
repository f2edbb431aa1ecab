"""What the laws on all integers with a real centre and a scale share."""

import numpy as np
import torch
from pyro.distributions import constraints
from torch import Tensor

from ..numerics._arguments import TensorLike, promote, require_finite, require_positive
from ..numerics._arrays import plain, to_numpy
from ..numerics._tensors import SMALL
from ._base import Anchored
from ._elementary import Elementary


class ScaleFamily(Elementary, Anchored):
    """A law with ``loc`` and ``scale``. Its `_plain_scores` takes tensors too, and real k."""

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    support = constraints.integer

    def __init__(
        self, loc: TensorLike, scale: TensorLike, validate_args: bool | None = None
    ) -> None:
        loc, scale = promote(loc=loc, scale=scale)
        super().__init__({"loc": loc, "scale": scale}, validate_args)

    def _check(self) -> None:
        require_finite("loc", self._params["loc"])
        require_positive("scale", self._params["scale"])

    def _mode(self) -> Tensor:
        return self._params["loc"].double().round()

    def _centred(self) -> tuple[Tensor, Tensor]:
        loc, scale = self._float64()
        return loc - loc.detach().round(), scale

    def _log_prob(self, k: Tensor) -> Tensor:
        tensors, result = (k, *self._params.values()), None
        if (arrays := to_numpy(*tensors, most=SMALL)) is not None:
            with np.errstate(all="ignore"):
                result = self._score_plainly(np, arrays, k, torch.float64)
        elif plain(*tensors) and all(tensor.numel() for tensor in tensors):
            # Too many for NumPy, but the slopes still spare autograd most of its work.
            detached = [tensor.detach().double() for tensor in tensors]
            result = self._score_plainly(torch, detached, k, torch.float64)
        return super()._log_prob(k) if result is None else result
