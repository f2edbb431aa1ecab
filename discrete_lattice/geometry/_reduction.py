"""Bases of the integer lattice that are short in the metric of a covariance."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..numerics._arguments import TensorLike
from ._arrays import as_covariances, as_int64, as_matrices, cholesky, device_of, integer_product
from ._lll import deepen, lll, triangular

# Lovasz's constant: the usual strong value, and a cheaper one for a factor that is reduced often.
THOROUGH, _QUICK = 0.99, 0.9
# From this dimension, deep insertions save a search more than they cost: 3 to 8 times at n = 40.
_DEEP_FROM, _DEEP_ROUNDS = 34, 200
# A product whose terms cancel by more than this loses digits that matter, and is done exactly.
_CANCELLATION = 1e3
# The same for a factor, which is reduced often and so may lose more: it keeps about 10 digits.
_FACTOR_CANCELLATION = 1e5


def reduce_basis(covariance_matrix: TensorLike) -> Tensor:
    r"""A basis of the integer lattice whose vectors are short steps under a covariance.

    The columns are LLL-reduced (:math:`\delta = 0.99`) in the metric :math:`x^T C^{-1} x`, so the
    shortest tend to come first. Every integer vector is ``basis @ u`` for exactly one integer u.

    >>> reduce_basis([[9.01, 6.0], [6.0, 4.01]]).abs()
    tensor([[3, 1],
            [2, 1]])

    :param covariance_matrix: Symmetric and positive definite, of shape ``(..., n, n)``.
    :returns: Matrices of that shape, in int64, with determinant 1 or -1.
    """
    covariances = as_covariances(covariance_matrix)
    bases = np.empty(covariances.shape, np.int64)
    for i in np.ndindex(covariances.shape[:-2]):
        tril, basis, _ = decorrelate(covariances[i])
        # That has reduced the dual lattice. Reversed, its basis lacks little but size reduction.
        root = np.tril(np.linalg.inv(tril).T[::-1, ::-1])
        bases[i] = integer_product(basis[:, ::-1], lll(root, THOROUGH)[1].T)
    return torch.from_numpy(bases).to(device_of(covariance_matrix))


def reduce_factor(scale_tril: TensorLike) -> tuple[Tensor, Tensor, Tensor]:
    """Change to integer coordinates that are nearly uncorrelated, given a Cholesky factor.

    If x has this factor, then ``u = inverse @ x`` has the new one, and ``x = basis @ u``. These are
    the ``scale_tril`` and ``basis`` that :class:`~discrete_lattice.AutoregressiveLattice` takes. No
    covariance is formed, so the condition number is not squared, and a factor that is reduced
    already costs little.

    >>> scale_tril, basis, inverse = reduce_factor([[1.0, 0.0], [3.25, 1.0]])
    >>> scale_tril.tolist(), basis.tolist()
    ([[1.0, 0.0], [0.25, 1.0]], [[1, 0], [3, 1]])

    :param scale_tril: Lower triangular with a positive diagonal, of shape ``(n, n)``.
    :returns: ``(scale_tril, basis, inverse)``, in float64, int64 and int64.
    """
    tril, device = as_matrices("scale_tril", scale_tril), device_of(scale_tril)
    if tril.ndim > 2 or np.triu(tril, 1).any() or tril.diagonal().min() <= 0:
        raise ValueError(
            "scale_tril must be one lower triangular matrix with a positive diagonal, as from "
            "torch.linalg.cholesky"
        )
    factor, inverse, basis = _reduce_rows(tril)
    return (
        torch.from_numpy(factor).to(device),
        as_int64("the reduced basis", basis, device),
        as_int64("the inverse of the reduced basis", inverse, device),
    )


def _reduce_rows(tril: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `lll`, but where rounding has spoilt the new rows they are made again, exactly."""
    factor, forward, back = lll(tril, _QUICK)
    rows, step = tril, forward
    while (abs(step) @ abs(rows).max(1) / _FACTOR_CANCELLATION > abs(factor).max(1)).any():
        scaled, common = _as_fractions(tril)
        rows = triangular((forward.astype(object) @ scaled / common).astype(np.float64))
        factor, step, step_back = lll(rows, _QUICK)
        forward, back = integer_product(step, forward), integer_product(back, step_back)
    return factor, forward, back


class Decorrelated(NamedTuple):
    """Coordinates ``u = inverse @ x``, in which a covariance has the factor ``tril``."""

    tril: np.ndarray
    basis: np.ndarray
    inverse: np.ndarray


def decorrelate(covariance: np.ndarray) -> Decorrelated:
    """Nearly uncorrelated coordinates, the thinnest first, with a factor that is right to rounding.

    This is LLL on the rows of the Cholesky factor, which span the dual lattice.
    """
    # Starting with the least variances saves swaps: all of them, for a diagonal matrix.
    order = np.argsort(covariance.diagonal(), kind="stable")
    tril, forward, back = lll(cholesky(covariance[np.ix_(order, order)]), THOROUGH)
    if len(tril) >= _DEEP_FROM:
        step, step_back = deepen(tril, THOROUGH, _DEEP_ROUNDS)
        forward, back = integer_product(step, forward), integer_product(back, step_back)
    inverse, basis = forward[:, np.argsort(order)], back[np.argsort(order)]
    return Decorrelated(cholesky(congruent(inverse, covariance)), basis, inverse)


def congruent(integers: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """``T C T^T`` to nearly the last digit, however much its terms cancel."""
    matrix = integers.astype(np.float64)
    result = matrix @ covariance @ matrix.T
    terms = (abs(matrix) @ np.sqrt(covariance.diagonal())) ** 2
    if (terms < _CANCELLATION * result.diagonal()).all():
        return result
    scaled, common = _as_fractions(covariance)
    exact = integers.astype(object)
    return (exact @ scaled @ exact.T / common).astype(np.float64)


def _as_fractions(floats: np.ndarray) -> tuple[np.ndarray, int]:
    """The same numbers exactly, as Python ints over one power of two."""
    ratios = [entry.as_integer_ratio() for entry in floats.ravel().tolist()]
    common = max(denominator for _, denominator in ratios)
    scaled = np.array([top * (common // bottom) for top, bottom in ratios], object)
    return scaled.reshape(floats.shape), common
