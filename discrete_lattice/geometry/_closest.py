"""Integer least squares: the lattice points nearest to a real one."""

import numbers

import numpy as np
import torch
from torch import Tensor

from ..numerics._arguments import TensorLike, broadcast
from ._arrays import as_array, as_covariances, as_int64, device_of, integer_product
from ._enumeration import nearest
from ._reduction import decorrelate

MAX_WORK = 10**8
_MAX_ENTRIES = 2**26  # of one answer: half a gigabyte
_MAX_LOC = 2**62  # so that a point near it fits in int64


def closest_points(
    loc: TensorLike, covariance_matrix: TensorLike, count: int = 1, *, max_work: float = MAX_WORK
) -> tuple[Tensor, Tensor]:
    r"""The integer points with the least :math:`(x - \mathrm{loc})^T C^{-1} (x - \mathrm{loc})`.

    The search is exhaustive, in a reduced basis. Points whose distances are equal but for rounding
    come in no stated order.

    >>> points, distances = closest_points([5.45, 3.1], [[6.29, 5.98], [5.98, 6.29]], count=2)
    >>> points
    tensor([[5, 3],
            [6, 4]])

    :param loc: Of shape ``(..., n)``.
    :param covariance_matrix: Symmetric and positive definite, of shape ``(..., n, n)``.
    :param count: How many points.
    :param max_work: The most partial points to visit for one ``loc``. Past it, a ``ValueError`` is
        raised. A few million take a second.
    :returns: The points in int64, of shape ``(..., count, n)``, nearest first, and their squared
        distances: in float64, unless the arguments are tensors of another floating dtype.
    """
    centres, covariances = as_array("loc", loc), as_covariances(covariance_matrix)
    n = covariances.shape[-1]
    if centres.shape[-1:] != (n,):
        raise ValueError(f"loc must have shape (..., {n}), but has {centres.shape}")
    if (abs(centres.astype(np.float64)) > _MAX_LOC).any():
        raise ValueError("loc must be at most 2**62 in size: subtract an integer vector from it")
    if not isinstance(count, numbers.Integral) or not 1 <= count <= _MAX_ENTRIES // n:
        raise ValueError(f"count must be an integer from 1 to {_MAX_ENTRIES // n:,}, not {count!r}")
    if not isinstance(max_work, numbers.Real) or not float(max_work) > 0:
        raise ValueError(f"max_work must be a positive number, but got {max_work!r}")
    count = int(count)
    batch = broadcast(loc=centres.shape[:-1], covariance_matrix=covariances.shape[:-2])

    # A covariance that several centres share is reduced once.
    frames = [decorrelate(covariance) for covariance in covariances.reshape(-1, n, n)]
    which = np.broadcast_to(np.arange(len(frames)).reshape(covariances.shape[:-2]), batch)
    whole = np.rint(centres) if centres.dtype.kind == "f" else centres
    fractions = np.broadcast_to(np.subtract(centres, whole, dtype=np.float64), (*batch, n))
    whole = np.broadcast_to(whole.astype(np.int64), (*batch, n))
    points, distances = np.empty((*batch, count, n), object), np.empty((*batch, count))
    for i in np.ndindex(*batch):
        tril, basis, inverse = frames[which[i]]
        u, distances[i] = nearest(inverse @ fractions[i], tril, count, max_work)
        points[i] = whole[i] + integer_product(u.astype(np.int64), basis.T)
    device = device_of(loc, covariance_matrix)
    return (
        as_int64("a closest point", points, device),
        torch.from_numpy(distances).to(device, _floating_dtype(loc, covariance_matrix)),
    )


def _floating_dtype(*arguments: TensorLike) -> torch.dtype:
    dtypes = [a.dtype for a in arguments if isinstance(a, Tensor) and a.is_floating_point()]
    return torch.promote_types(dtypes[0], dtypes[-1]) if dtypes else torch.float64
