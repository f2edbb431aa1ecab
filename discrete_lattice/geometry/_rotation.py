"""Schwefel's rotations, and their rounding to the lattice."""

import functools
import math
import sys
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..numerics._arguments import TensorLike, broadcast, cast_exactly, promote, readable, require
from ..numerics._tensors import cheapest, concrete
from ._compiled import rotate_compiled

MAX_DIMENSION = 4096

# Adding this rounds to a multiple of 2**-30, and being even it leaves the rounding of halves alone.
SNAP = 1.5 * 2**22

_BLOCK = 2**15  # angles whose cosines and sines stay in the cache until they are used
# Only here is NumPy's tangent vectorised, and then it costs less than torch's sine or cosine.
_QUICK_TAN = sys.platform == "linux" and torch.backends.cpu.get_cpu_capability() == "AVX512"


def rotation_matrix(angles: TensorLike) -> Tensor:
    r"""The rotation :math:`R = G_{12} G_{13} \cdots G_{1n} G_{23} \cdots G_{n-1,n}`.

    :math:`G_{ij}` turns the plane of coordinates i and j from i towards j. Differentiable.

    >>> rotation_matrix(torch.tensor([0.5]))
    tensor([[ 0.8776, -0.4794],
            [ 0.4794,  0.8776]])

    :param angles: Radians, of shape ``(..., n(n-1)/2)``, in the order of the product.
        n is at most 4,096.
    :returns: Matrices of shape ``(..., n, n)``.
    """
    angles = as_angles(angles)
    return _matrix(angles.double()).to(angles.dtype)


def rotate_int(z: TensorLike, angles: TensorLike) -> Tensor:
    r"""The paper's rotateInt (Eq. 24): :math:`\mathrm{round}(R z)`, in the dtype of ``z``.

    It rounds once, at the end, and halves go to the even side. A coordinate within 5e-10 of a half
    counts as one, so that :math:`\sin(\pi/6)` acts as 1/2 whatever its last bit. The rotation is
    done in float64, with an error near 1e-16 n times the size of ``z``.

    >>> rotate_int(torch.tensor([[3, 0], [0, 3]]), [math.pi / 6])
    tensor([[ 3,  2],
            [-2,  3]])

    :param z: Vectors of shape ``(..., n)``.
    :param angles: As for :func:`rotation_matrix`. Batch dimensions broadcast with those of ``z``.
    """
    z = torch.as_tensor(readable(z))
    if not z.dim():
        raise ValueError("z must be a vector, of shape (..., n)")
    angles = as_angles(angles, z.shape[-1], exact=True).to(z.device)
    exact = z.detach().double()
    if concrete(exact) and exact.numel() and not exact.abs().max() <= 2**52:
        require(exact.abs() <= 2**52, "z", "finite and at most 2**52 in size", exact)
    return cast_exactly(snap_round_(rotate(exact, angles.detach())), z.dtype)


def angle_count(n: int) -> int:
    """The number of angles in n dimensions."""
    if n > MAX_DIMENSION:
        raise ValueError(
            f"n = {n:,} needs {n * (n - 1) // 2:,} angles: the limit is n = {MAX_DIMENSION:,}. "
            "Use uncorrelated mutations, or AutoregressiveLattice"
        )
    return n * (n - 1) // 2


def dimension(angles: Tensor) -> int:
    return (1 + math.isqrt(1 + 8 * angles.shape[-1])) // 2


def as_angles(angles: Any, n: int | None = None, exact: bool = False) -> Tensor:
    """Check angles for n dimensions. With ``exact``, Python numbers keep all their digits."""
    if n is not None:
        angle_count(n)
    if not (isinstance(angles, Tensor) and angles.is_floating_point()):
        like = {"like": torch.zeros((), dtype=torch.float64)} if exact else {}
        angles = promote(angles=angles, **like)[0]
    angles = torch.atleast_1d(angles)
    n = dimension(angles) if n is None else n
    if angles.shape[-1] != angle_count(n):
        raise ValueError(
            f"angles must hold n(n-1)/2 values in its last dimension, {angle_count(n)} for "
            f"n = {n}, but holds {angles.shape[-1]}"
        )
    if concrete(angles) and not angles.sum().isfinite():
        require(angles.isfinite(), "angles", "finite", angles)
    return angles


def snap_round_(x: Tensor) -> Tensor:
    """Round in place, with what is a half but for rounding error going to the even side."""
    return x.add_(SNAP).round_().sub_(SNAP)


def rotate(x: Tensor, angles: Tensor) -> Tensor:
    """R x, unrounded, in a new tensor. ``x`` is float64, as is the arithmetic."""
    batch = broadcast(z=x.shape[:-1], angles=angles.shape[:-1])
    # Building R costs as much as rotating n vectors.
    if batch.numel() < x.shape[-1] * angles.shape[:-1].numel():
        angles = angles if angles.dtype == torch.float32 else angles.double()
        turned = rotate_compiled(x, angles)
        return _apply(x, angles) if turned is None else turned
    return torch.einsum("...ij,...j->...i", _matrix(angles.double()), x)


def _matrix(angles: Tensor) -> Tensor:
    identity = torch.eye(dimension(angles), dtype=angles.dtype, device=angles.device)
    return _apply(identity, angles[..., None, :]).mT


@functools.lru_cache(maxsize=8)
def _schedule(n: int) -> np.ndarray:
    """The angles' indices by falling i + j, and by rising i within a sum."""
    i, j = np.triu_indices(n, 1)
    return np.argsort(-(i + j), kind="stable")


def _cos_sin(angles: Any, index: np.ndarray) -> tuple[Any, Any]:
    """The cosines and sines of ``angles[index]`` in float64, each within 5e-16."""
    if isinstance(angles, Tensor):
        chosen = angles.index_select(0, torch.from_numpy(index).to(angles.device)).double()
        return chosen.cos(), chosen.sin()
    turns = angles[index].astype(np.float64, order="C", copy=False)
    if not _QUICK_TAN:
        tensor = torch.from_numpy(turns)
        return tensor.cos().numpy(), tensor.sin_().numpy()
    # Both follow from the tangent of half the angle.
    tan = np.tan(np.multiply(turns, 0.5, out=turns), out=turns)
    cos = np.square(tan)
    np.divide(2, np.add(cos, 1, out=cos), out=cos)  # 1 + cos
    sin = np.multiply(tan, cos, out=tan)
    return np.subtract(cos, 1, out=cos), sin


def _apply(x: Tensor, angles: Tensor) -> Tensor:
    """R x without R, in 2n - 3 vectorised steps.

    Pairs with the same i + j touch different coordinates, so they can turn at once. By falling
    i + j, a coordinate k is the first of its pairs while i + j > 2k, and the second afterwards. At
    that point it moves from `left` to the reversed `right`, which keeps both sides of every step
    contiguous.
    """
    n, batch = x.shape[-1], torch.broadcast_shapes(x.shape[:-1], angles.shape[:-1])
    angles = angles[(None,) * (len(batch) + 1 - angles.dim())].movedim(-1, 0)
    start = x.expand(*batch, n).movedim(-1, 0).clone(memory_format=torch.contiguous_format)
    result = torch.empty_like(start)
    xp, (angles, left, right) = cheapest(angles, start, result)
    order = _schedule(n)
    block = len(order) if xp is torch else _BLOCK // max(math.prod(angles.shape[1:]), 1)

    done, cos, sin = 0, angles[:0], angles[:0]
    for total in range(2 * n - 3, 0, -1):
        first, last = max(0, total - n + 1), (total + 1) // 2
        if total % 2:
            right[n - 1 - last] = left[last]
        count = last - first
        if len(cos) < count:
            cos, sin = _cos_sin(angles, order[done : done + max(count, block)])
        c, s, cos, sin = cos[:count], sin[:count], cos[count:], sin[count:]
        i, j = slice(first, last), slice(n - 1 - total + first, n - 1 - total + last)
        if xp is torch:  # autograd keeps the operands, so they must not be written over
            a, b = left[i].clone(), right[j].clone()
            left[i], right[j] = c * a - s * b, s * a + c * b
        else:
            a, b = left[i], right[j]
            turned = s * a
            a *= c
            a -= s * b
            b *= c
            b += turned
        done += count
    right[n - 1] = left[0]
    return result.flip(0).movedim(0, -1)
