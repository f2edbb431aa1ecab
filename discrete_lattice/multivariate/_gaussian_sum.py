"""A lattice Gaussian's normaliser and moments, differentiable to any order.

A point x is described by y, its whitened step from the anchor, and has the weight
exp(-y @ (y + 2 start) / 2). So the anchor's weight is 1, however thin the law is.
"""

import math
from typing import Any

import torch
from torch import Tensor

from ..numerics._special import LOG_SQRT_2PI
from ..numerics._tensors import concrete
from ._gaussian_terms import Frame, Points, find_terms, term_shapes

# The choice of terms is an operator, so that tracers run it again for each input.
_FIND = "discrete_lattice::lattice_gaussian_terms"
torch.library.define(
    _FIND,
    "(Tensor loc, Tensor covariance, int draws) -> Tensor[]",
    tags=torch.Tag.dynamic_output_shape,
)
torch.library.impl(_FIND, "default", find_terms)


class GaussianSum:
    def __init__(self, loc: Tensor, covariance: Tensor, draws: int = 0) -> None:
        loc, covariance = with_one_rank(loc, (covariance + covariance.mT) / 2)
        find = find_terms if concrete(loc) else torch.ops.discrete_lattice.lattice_gaussian_terms
        fields = find(loc.detach(), covariance.detach(), draws)
        self.frame, self.points = Frame(*fields[:6]), Points(*fields[6:])
        # The frame has the value, free of cancellation, and this product has the gradient.
        change = self.frame.inverse @ (covariance - covariance.detach()) @ self.frame.inverse.mT
        self.tril = torch.linalg.cholesky_ex(self.frame.covariance + change).L
        identity = torch.eye(loc.shape[-1], dtype=loc.dtype, device=loc.device)
        self.whiten = torch.linalg.solve_triangular(self.tril, identity, upper=False)
        self.start = self._whitened(self.points.anchor - loc)
        self.thin = self.frame.thin[..., None, :]
        self.wide = 1 - self.thin

    def log_prob(self, x: Tensor) -> Tensor:
        y = self._whitened(x - self.points.anchor)
        return _log_weight(y, self.start) - self.log_normaliser()

    def direct(self) -> tuple[Tensor, Tensor]:
        """For each offset: its weight, and the y at the middle of its wide coordinates."""
        y, start = (self.points.offsets @ self.whiten.mT) * self.thin, self.start[..., None, :]
        return _log_weight(y, start).exp() * self.points.present, y - start * self.wide

    def log_normaliser(self) -> Tensor:
        (weights, middles), (strengths, frequencies) = self.direct(), self._waves()
        total = weights[..., None, :] @ (middles @ frequencies.mT).cos() @ strengths[..., None]
        integral = self.tril.diagonal(0, -2, -1).log() + LOG_SQRT_2PI + self.start.square() / 2
        return total[..., 0, 0].log() + (integral * self.wide[..., 0, :]).sum(-1)

    def moments(self) -> tuple[Tensor, Tensor]:
        """The means of y and of y y^T.

        In each term, the wide part of y is a unit normal about the middle plus i times a frequency.
        """
        (weights, middles), (strengths, frequencies) = self.direct(), self._waves()
        sizes, phases = weights[..., None] * strengths[..., None, :], middles @ frequencies.mT
        cos, sin, shifts = sizes * phases.cos(), sizes * phases.sin(), frequencies * self.wide
        total = cos.sum((-2, -1), keepdim=True)
        by_offset, by_wave = cos.sum(-1, keepdim=True) * middles, cos.sum(-2)[..., None] * shifts
        mixed = middles.mT @ sin @ shifts
        first = by_offset.sum(-2, keepdim=True) - sin.sum(-2, keepdim=True) @ shifts
        second = middles.mT @ by_offset - shifts.mT @ by_wave - mixed - mixed.mT
        return (first / total)[..., 0, :], second / total + self.wide[..., 0, :].diag_embed()

    def _waves(self) -> tuple[Tensor, Tensor]:
        """Each wave's weight, and its angular frequency in y."""
        frequencies = math.tau * self.frame.waves @ self.tril
        fading = (-(frequencies * self.wide).square().sum(-1) / 2).exp()
        return fading * self.frame.multiplicities, frequencies

    def _whitened(self, step: Tensor) -> Tensor:
        # In two products: the first is exact for an integer step.
        return times(self.whiten, times(self.frame.inverse, step))


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    """Their product, with one matrix multiplication for all vectors that share a matrix."""
    if matrix.dim() == 2:
        return vector @ matrix.mT
    return torch.einsum("...ij,...j->...i", matrix, vector)


def with_one_rank(loc: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
    """The two with the same number of batch dimensions."""
    extra = loc.dim() + 1 - covariance.dim()
    return loc[(None,) * -extra], covariance[(None,) * extra]


def batch_first(tensor: Tensor, dim: int | None) -> Tensor:
    """An argument of ``vmap`` with the mapped dimension in front, of size 1 if it has none."""
    return tensor[None] if dim is None else tensor.movedim(dim, 0)


def _log_weight(y: Tensor, start: Tensor) -> Tensor:
    return torch.linalg.vecdot(y, torch.add(y, start, alpha=2)) / -2


def _find_mapped(
    info: Any, dims: Any, loc: Tensor, covariance: Tensor, draws: int
) -> tuple[list[Tensor], list[int | None]]:
    find = torch.ops.discrete_lattice.lattice_gaussian_terms
    fields = find(batch_first(loc, dims[0]), batch_first(covariance, dims[1]), draws)
    if dims[1] is None:
        return [field[0] for field in fields[:6]] + fields[6:], [None] * 6 + [0] * 3
    return fields, [0] * 9


@torch.library.register_fake(_FIND)
def _find_shapes(loc: Tensor, covariance: Tensor, draws: int) -> list[Tensor]:
    lengths: list[Any]
    try:
        lengths = [torch.library.get_ctx().new_dynamic_size(min=2) for _ in range(2)]
    except RuntimeError:  # on the meta device, where any length will do
        lengths = [2, 2]
    return [loc.new_empty(shape) for shape in term_shapes(loc, covariance, *lengths)]


if hasattr(torch.library, "register_vmap"):  # from torch 2.5
    torch.library.register_vmap(_FIND, _find_mapped)
