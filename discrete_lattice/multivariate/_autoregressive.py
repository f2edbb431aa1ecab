from typing import Any

import numpy as np
import torch
from pyro.distributions import constraints
from torch import Generator, Tensor

from ..numerics._arguments import (
    TensorLike,
    as_vector,
    broadcast,
    promote,
    require,
    require_finite,
    square_size,
)
from ..numerics._tensors import as_tensor, cheapest, concrete
from ..univariate._double_geometric import DoubleGeometric
from ..univariate._law import Parameter
from ..univariate._rounded_normal import RoundedNormal
from ._base import Multivariate


class AutoregressiveLattice(Multivariate):
    r"""A correlated law with an exact, differentiable pmf and no holes, in any dimension.

    With :math:`L` = ``scale_tril``, each coordinate given the earlier ones is

    .. math:: x_i \sim \mathrm{family}(c_i, L_{ii}), \qquad
        c_i = \mathrm{loc}_i + \sum_{j < i} \frac{L_{ij}}{L_{jj}} (x_j - c_j).

    ``log_prob`` costs one triangular solve.

    >>> d = AutoregressiveLattice(torch.zeros(2), torch.tensor([[2.0, 0.0], [2.0, 0.5]]))
    >>> d.log_prob(torch.tensor([[3, 3], [3, -3]]))
    tensor([ -3.1792, -15.1792])

    :param loc: The real centre, of shape ``(..., n)``.
    :param scale_tril: Lower triangular with a positive diagonal, of shape ``(..., n, n)``.
    :param family: :class:`DoubleGeometric` or :class:`RoundedNormal`.
    :param basis: An integer matrix :math:`B` of determinant 1 or -1. The draw is then :math:`B u`,
        and ``loc`` and ``scale_tril`` describe :math:`u`.
    """

    arg_constraints = {"loc": constraints.real_vector, "scale_tril": constraints.lower_cholesky}
    loc = Parameter("The centre, in the coordinates of the basis.", event_dim=1)
    scale_tril = Parameter("The triangular factor.", event_dim=2)

    def __init__(
        self,
        loc: TensorLike,
        scale_tril: TensorLike,
        family: type[DoubleGeometric] | type[RoundedNormal] = DoubleGeometric,
        basis: TensorLike | None = None,
        validate_args: bool | None = None,
    ) -> None:
        if not (isinstance(family, type) and issubclass(family, DoubleGeometric | RoundedNormal)):
            raise ValueError(f"family must be DoubleGeometric or RoundedNormal, not {family!r}")
        given = {"loc": loc, "scale_tril": scale_tril}
        loc, scale_tril = promote(**given)
        n = square_size("scale_tril", scale_tril)
        loc = as_vector("loc", loc, n)
        shapes = {"loc": loc.shape[:-1], "scale_tril": scale_tril.shape[:-2]}
        self.family, self.basis = family, None
        if basis is not None:
            self.basis, self._inverse = _unimodular(basis, n, loc.device)
            shapes["basis"] = self.basis.shape[:-2]
        params = {"loc": loc, "scale_tril": scale_tril}
        super().__init__(params, broadcast(**shapes), torch.Size([n]), validate_args)
        self._follow(**given)

    def _check(self) -> None:
        loc, tril = self._params.values()
        require_finite("loc", loc)
        require_finite("scale_tril", tril)
        require(tril.triu(1) == 0, "scale_tril", "zero above its diagonal", tril)
        diagonal = tril.diagonal(0, -2, -1)
        require(diagonal > 0, "scale_tril", "positive on its diagonal", diagonal)

    def _factors(self) -> tuple[Tensor, Tensor, Tensor]:
        loc, tril = self._float64()
        scale = tril.diagonal(0, -2, -1)
        return loc, scale, tril / scale.unsqueeze(-2)

    def _log_prob(self, y: Tensor) -> Tensor:
        loc, scale, unit = self._factors()
        offset = (y if self.basis is None else _change_basis(self._inverse, y)) - loc
        # With one matrix, all points are the columns of one solve.
        columns = offset.reshape(-1, unit.shape[-1]).mT if unit.dim() == 2 else offset[..., None]
        solved = torch.linalg.solve_triangular(unit, columns, upper=False, unitriangular=True)
        residual = solved.mT.reshape(offset.shape) if unit.dim() == 2 else solved[..., 0]
        # Both families move with integer shifts: x about c scores as 0 about c - x.
        law = self.family(-residual, scale, validate_args=False)
        return law._log_prob(residual.new_zeros(())).sum(-1)

    def _sample(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        loc, scale, unit = self._factors()
        scale = scale[(None,) * (len(shape) - scale.dim())].movedim(-1, 0)
        whole = loc.floor()
        start = (loc - whole).expand(shape).movedim(-1, 0)
        u = (
            sample_autoregressive(self.family, start, scale, unit, generator)
            .movedim(0, -1)
            .contiguous()
            .add_(whole)
        )
        return u if self.basis is None else _change_basis(self.basis, u)


def sample_autoregressive(
    family: Any, start: Tensor, scale: Tensor, unit: Tensor, generator: Generator | None
) -> Tensor:
    """The sampler of ``AutoregressiveLattice`` without its checks, for a search's inner loop.

    :param family: ``DoubleGeometric`` or ``RoundedNormal``.
    :param start: The float64 centres, of shape ``(n, ...)``: coordinates come first.
    :param scale: The conditional scales, which broadcast to ``start``. Scale 0 gives the
        nearest-plane rounding of ``start``.
    :param unit: The triangular factor, with its columns divided by its diagonal.
    :returns: Float64 integers, in the shape of ``start``.
    """
    noise = family._noise(scale, start.shape, generator)
    xp, (weights, centres, *noise) = cheapest(unit, start, *noise)
    if family is RoundedNormal and unit.dim() == 2:
        # The same law in half the operations: the nearest-plane rounding of a normal vector. Each
        # row of `work` turns from a coordinate of that vector into its rounding error.
        rows = (len(unit), start.shape[1:].numel())
        normal = centres.reshape(rows) + weights @ noise[0].reshape(rows)
        ops: Any = (np.ndarray.dot, np.rint) if xp is np else (torch.matmul, torch.round)
        (dot, nearest), subtract, work = ops, xp.subtract, normal + 0
        for row, error in zip(weights, work):
            centre = dot(row, work)
            subtract(nearest(centre), centre, out=error)
        return as_tensor(nearest(normal + weights @ work)).view(start.shape)
    x, residual = xp.empty_like(noise[0]), xp.empty_like(noise[0])
    for i, (centre, *randomness) in enumerate(zip(centres, *noise)):
        centre = centre + xp.einsum("...j,j...->...", weights[..., i, :i], residual[:i])
        x[i] = value = family._place(xp, centre, *randomness)
        residual[i] = value - centre
    return as_tensor(x)


def _change_basis(matrix: Tensor, x: Tensor) -> Tensor:
    matrix = matrix.double()
    largest = torch.einsum("...ij,...j->...i", matrix.abs(), x.abs())
    require(largest < 2**53, "a vector times basis", "below 2**53, to be exact in float64", largest)
    return torch.einsum("...ij,...j->...i", matrix, x)


def _unimodular(basis: TensorLike, n: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The basis in int64 and its inverse, which is checked in exact arithmetic."""
    matrix = torch.as_tensor(basis if isinstance(basis, Tensor) else np.array(basis))
    matrix = matrix.detach().to(device, torch.float64)
    if square_size("basis", matrix) != n:
        raise ValueError(f"basis must have shape (..., {n}, {n}), but has {tuple(matrix.shape)}")
    require(matrix.frac() == 0, "basis", "a matrix of integers", matrix)
    inverse = torch.linalg.inv_ex(matrix).inverse.round()
    exact = matrix.abs() @ inverse.abs() < 2**53
    if concrete(matrix) and not (exact & (matrix @ inverse == torch.eye(n).to(matrix))).all():
        raise ValueError(
            "basis must be unimodular (determinant 1 or -1), with entries small enough "
            "(about 1e5) for float64 to invert it exactly"
        )
    return matrix.long(), inverse
