"""What the laws on Z^n share."""

import math
from collections.abc import Callable
from typing import Any, cast

import torch
from pyro.distributions import constraints
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ..numerics._arguments import (
    TensorLike,
    as_vector,
    broadcast,
    promote,
    require,
    require_finite,
    square_size,
)
from ..numerics._tensors import Shape, concrete
from ..univariate._law import Law, Parameter


class Multivariate(Law):
    """A law on integer vectors, with a ``loc`` among its parameters."""

    support = constraints.independent(constraints.integer, 1)

    @classmethod
    def infer_shapes(cls, **arg_shapes: Shape) -> tuple[torch.Size, torch.Size]:
        """The batch and event shapes that arguments of these shapes would give."""
        batches, known = {}, cast(Any, cls.arg_constraints)
        sizes: list[int] = []
        for name, shape in arg_shapes.items():
            dims = known[name].event_dim if name in known else 1
            batches[name] = shape[: max(len(shape) - dims, 0)]
            if name != "angles":
                sizes.extend(shape[-1:])
        return broadcast(**batches), torch.Size([max(sizes)])

    def _log_prob(self, y: Tensor) -> Tensor:
        """The log pmf at integer vectors."""
        raise NotImplementedError

    def _score(self, value: Tensor) -> Tensor:
        self._check_shape(value)
        off = (value.frac() != 0).any(-1)
        if concrete(off) and not off.any():
            return self._log_prob(value)
        safe = torch.where(off[..., None], self._params["loc"].detach().round(), value)
        return self._log_prob(safe).masked_fill(off, -math.inf)

    def _check_shape(self, value: Tensor) -> None:
        if value.shape[-1:] != self.event_shape:
            raise ValueError(
                f"value must have shape (..., {self.event_shape[0]}), but has {tuple(value.shape)}"
            )
        broadcast(value=value.shape[:-1], batch=self.batch_shape)

    def _validate_sample(self, value: Tensor) -> None:
        ok = value.frac() == 0
        require(ok, "value", f"an integer vector, the support of {type(self).__name__}", value)


class WithCovariance(Multivariate):
    """A law that is made from a normal one."""

    arg_constraints = {
        "loc": constraints.real_vector,
        "covariance_matrix": constraints.positive_definite,
    }
    loc = Parameter("The mean of the normal.", event_dim=1)
    covariance_matrix = Parameter("The covariance of the normal.", event_dim=2)

    def __init__(
        self, loc: TensorLike, covariance_matrix: TensorLike, validate_args: bool | None = None
    ) -> None:
        given = {"loc": loc, "covariance_matrix": covariance_matrix}
        loc, matrix = promote(**given)
        n = square_size("covariance_matrix", matrix)
        loc = as_vector("loc", loc, n)
        batch = broadcast(loc=loc.shape[:-1], covariance_matrix=matrix.shape[:-2])
        params = {"loc": loc, "covariance_matrix": matrix}
        super().__init__(params, batch, torch.Size([n]), validate_args)
        self._follow(**given)

    def _check(self) -> None:
        loc, matrix = self._float64()
        require_finite("loc", loc)
        require_finite("covariance_matrix", matrix)
        size = matrix.diagonal(0, -2, -1).abs().sqrt()
        close = (matrix - matrix.mT).abs() <= 1e-5 * size[..., None] * size[..., None, :]
        require(close, "covariance_matrix", "symmetric", matrix)
        if concrete(matrix) and torch.linalg.cholesky_ex(matrix).info.any():
            raise ValueError("covariance_matrix must be positive definite: add to its diagonal")


def in_chunks(function: Callable[..., Tensor], rows: int, *args: Tensor) -> Tensor:
    """``function(*args)`` on so many rows at a time, in bounded memory with gradients too."""
    if len(args[0]) <= rows or not concrete(args[0]):
        return function(*args)
    chunks = zip(*(arg.split(max(rows, 1)) for arg in args))
    if torch.is_grad_enabled() and any(arg.requires_grad for arg in args):
        return torch.cat([checkpoint(function, *chunk, use_reentrant=False) for chunk in chunks])
    return torch.cat([function(*chunk) for chunk in chunks])
