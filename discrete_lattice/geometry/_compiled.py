"""Many rotations, each by its own angles, in one loop that Numba compiles if it is installed."""

import functools
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ..numerics._tensors import cheapest

# Below so many angles in a call, loading Numba is unlikely to pay in a thousand calls.
_LEAST_ANGLES = 2**17
_WIDTH = 128  # vectors that turn side by side

# A turn in two parts. The first has few bits, so its multiples up to the largest angle are exact.
_TURN = round(math.tau * 2**30) / 2**30
_REST_OF_TURN = math.tau - _TURN + 2 * math.sin(math.pi)  # with what math.tau leaves out
_LARGEST_ANGLE = 2.0**20

# Taylor's series after the first term, the highest first. Up to pi / 2 they are within 2e-17.
_TERMS = 10
_SIN = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(_TERMS, 0, -1)])
_COS = np.array([(-1) ** k / math.factorial(2 * k) for k in range(_TERMS, 0, -1)])


def rotate_compiled(x: Tensor, angles: Tensor) -> Tensor | None:
    """R x as in `_apply`, to the same accuracy; or None if this loop cannot serve."""
    batch, n = angles.shape[:-1], x.shape[-1]
    if cheapest(x, angles)[0] is torch or angles.numel() < _LEAST_ANGLES or not x.numel():
        return None
    if not batch or x.shape[-angles.dim() : -1] != batch or (turn := _compiled()) is None:
        return None
    groups = angles.detach().reshape(-1, *angles.shape[-2:]).mT.numpy()
    if max(groups.max(), -groups.min()) > _LARGEST_ANGLE:
        return None
    vectors = x.detach().reshape(-1, len(groups), batch[-1], n).permute(1, 0, 3, 2).numpy()
    result = np.empty_like(vectors)
    for group in range(len(groups)):
        for start in range(0, batch[-1], _WIDTH):
            part = np.s_[group, ..., start : start + _WIDTH]
            turned = vectors[part].copy()
            turn(turned, np.ascontiguousarray(groups[part]))
            result[part] = turned
    return torch.from_numpy(result).permute(1, 0, 3, 2).reshape(x.shape)


@functools.cache
def _compiled() -> Callable[[np.ndarray, np.ndarray], None] | None:
    try:
        import numba
    except ImportError:
        return None
    return numba.njit(_turn, nogil=True, fastmath={"contract"}, error_model="numpy")


def _turn(x: np.ndarray, angles: np.ndarray) -> None:
    """Rotate ``x[copy, :, w]`` by ``angles[:, w]``, in place.

    The processor takes several w at once in each inner loop, which libm's sine would prevent.
    """
    copies, n, width = x.shape
    halves, cos, sin, plane = np.empty(width), np.empty(width), np.empty(width), len(angles)
    for i in range(n - 2, -1, -1):
        first = x[:, i].copy()
        for j in range(n - 1, i, -1):
            plane -= 1
            for w in range(width):
                turns = np.rint(angles[plane, w] * (1 / math.tau))
                halves[w] = (angles[plane, w] - turns * _TURN - turns * _REST_OF_TURN) / 2
            for w in range(width):
                square = halves[w] * halves[w]
                fourth, s, c = square * square, 0.0, 0.0
                for k in range(0, _TERMS, 2):  # two terms at a time wait less for each other
                    s = s * fourth + (_SIN[k] * square + _SIN[k + 1])
                    c = c * fourth + (_COS[k] * square + _COS[k + 1])
                s, c = (1 + s * square) * halves[w], 1 + c * square
                cos[w], sin[w] = 1 - 2 * s * s, 2 * s * c
            for copy in range(copies):
                for w in range(width):
                    a, b = first[copy, w], x[copy, j, w]
                    first[copy, w] = cos[w] * a - sin[w] * b
                    x[copy, j, w] = sin[w] * a + cos[w] * b
        for copy in range(copies):
            for w in range(width):
                x[copy, i, w] = first[copy, w]
