"""The paper's pairwise rule between angles and covariances (Eq. 25)."""

import math

import torch
from torch import Tensor

from ..numerics._arguments import (
    TensorLike,
    broadcast,
    promote,
    require_finite,
    require_positive,
    square_size,
)
from ._rotation import angle_count, as_angles

_FLOOR = 1e-6


def angles_from_covariance(covariance_matrix: TensorLike) -> Tensor:
    r"""The angles of Eq. 25, in :math:`[-\pi/4, \pi/4]`.

    .. math:: \tan 2a_{ij} = \frac{2c_{ij}}{c_{ii} - c_{jj}}

    Equal variances give :math:`\pi/4` with the sign of :math:`c_{ij}`, or 0 if that is 0. This is a
    rule for each pair alone: above n = 2, these angles do not diagonalise the matrix.

    >>> angles_from_covariance([[2.0, 1.0], [1.0, 2.0]])
    tensor([0.7854])
    """
    (matrix,) = promote(covariance_matrix=covariance_matrix)
    n = square_size("covariance_matrix", matrix)
    angle_count(n)
    require_finite("covariance_matrix", matrix)
    i, j = torch.triu_indices(n, n, 1, device=matrix.device)
    rise, run = 2 * matrix[..., i, j], matrix[..., i, i] - matrix[..., j, j]
    run = torch.where((rise == 0) & (run == 0), 1, run)
    return torch.where(run < 0, -rise, rise).atan2(run.abs()) / 2


def covariance_from_angles(scale: TensorLike, angles: TensorLike) -> Tensor:
    r"""The covariance of Eq. 25.

    .. math:: c_{ii} = s_i^2, \qquad c_{ij} = \tfrac12 (s_i^2 - s_j^2) \tan 2a_{ij}

    It is then forced to be positive definite. A covariance past :math:`\pm s_i s_j`, as at
    :math:`a = \pi/4`, is cut to that; equal scales give 0 at every angle. Last, eigenvalues of the
    correlation matrix below 1e-6 are raised to it, which can raise the variances.

    >>> covariance_from_angles([2.0, 1.0], [0.3])
    tensor([[4.0000, 1.0262],
            [1.0262, 1.0000]])

    :param scale: Standard deviations, of shape ``(..., n)``.
    :param angles: As for :func:`rotation_matrix`.
    """
    scale, angles = promote(scale=scale, angles=angles)
    if not scale.dim():
        raise ValueError("scale must be a vector, of shape (..., n)")
    require_positive("scale", scale)
    n, s = scale.shape[-1], scale.double()
    angles = as_angles(angles, n).double()
    batch = broadcast(scale=scale.shape[:-1], angles=angles.shape[:-1])
    i, j = torch.triu_indices(n, n, 1, device=scale.device)
    # pi/4 is taken from below, whichever way its dtype rounded it.
    at_pole = (angles.abs() - math.pi / 4).abs() <= torch.finfo(scale.dtype).eps
    tangent = torch.where(at_pole, 1e300 * angles.detach().sign(), (2 * angles).tan())
    rho = ((s[..., i] / s[..., j] - s[..., j] / s[..., i]) / 2 * tangent).clamp(-1, 1)
    upper = s.new_zeros(*batch, n, n)
    upper[..., i, j] = rho
    floor = max(_FLOOR, 8 * n * torch.finfo(scale.dtype).eps)  # so that it survives the cast
    correlation = _raise_eigenvalues(upper + upper.mT + torch.eye(n).to(s), floor)
    return (correlation * (s[..., None] * s[..., None, :])).to(scale.dtype)


def _raise_eigenvalues(matrix: Tensor, floor: float) -> Tensor:
    values, vectors = torch.linalg.eigh(matrix.detach())
    lift = (floor - values).clamp(min=0)
    # The gradient of eigh is NaN at equal eigenvalues, as in the identity. That of a matrix
    # function is not: it is the divided differences, applied here to a change that is zero.
    gaps, low = values[..., None] - values[..., None, :], (lift > 0).to(lift)
    same_side = low[..., None] == low[..., None, :]
    slopes = torch.where(same_side, -low[..., None], (lift[..., None] - lift[..., None, :]) / gaps)
    change = vectors.mT @ (matrix - matrix.detach()) @ vectors
    correction = vectors @ (lift.diag_embed() + slopes * change) @ vectors.mT
    return matrix + (correction + correction.mT) / 2
