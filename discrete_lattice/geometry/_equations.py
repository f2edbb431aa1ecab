"""Linear equations over the integers.

All arithmetic on the solutions is exact. Floating point only chooses which combinations to take.
"""

import heapq
import math
import numbers

import numpy as np
from torch import Tensor

from ..numerics._arguments import TensorLike
from ._arrays import as_array, as_int64, device_of, integer_product
from ._exact_lll import exact_lll
from ._lll import lll, triangular
from ._reduction import THOROUGH

# Past this, the kernel is reduced between equations too, before its entries can snowball.
_LARGE = 2**20
# One pass of LLL sees each vector to this share of its length, well above float64's rounding.
_RESOLUTION = 2.0**-30
# Past this, a squared length would overflow float64.
_MAX_FLOAT = 2**500


def solve_integer(matrix: TensorLike, target: TensorLike) -> tuple[Tensor, Tensor]:
    """All integer solutions of ``matrix @ x = target``.

    They are exactly ``point + kernel @ u`` for integer u, each for one u. The kernel's columns are
    LLL-reduced, and the point is near the origin. Equations may be redundant.

    >>> point, kernel = solve_integer([[6, 10, 15]], [1])
    >>> point, kernel.shape
    (tensor([ 1,  1, -1]), torch.Size([3, 2]))

    :param matrix: Integers, of shape ``(m, n)``. One equation may be a vector.
    :param target: Integers, of shape ``(m,)``.
    :returns: ``point``, of shape ``(n,)``, and ``kernel``, of shape ``(n, n - rank)``, in int64.
    :raises ValueError: If there is no integer solution, or the answer does not fit in int64.
    """
    equations = np.atleast_2d(_as_integers("matrix", matrix))
    totals = np.atleast_1d(_as_integers("target", target))
    if equations.ndim != 2 or totals.shape != equations.shape[:1]:
        raise ValueError(
            f"matrix and target must have shapes (m, n) and (m,), but have {equations.shape} "
            f"and {totals.shape}"
        )
    n = equations.shape[1]
    point, vectors = np.zeros(n, object), np.eye(n, dtype=np.int64).astype(object)
    for i, (equation, total) in enumerate(zip(equations, totals)):
        (used,) = equation.nonzero()
        divisor, pivot, vectors = _eliminate(vectors[:, used] @ equation[used], vectors)
        missing = total - point @ equation
        if missing % divisor if divisor else missing:
            given = ", given those before it" if i else ""
            raise ValueError(
                f"matrix @ x = target has no integer solution: row {i} cannot be met{given}"
            )
        if divisor:
            point = point + missing // divisor * pivot
            if i + 1 < len(equations) and abs(pivot).max() > _LARGE:
                point, vectors = _shorten(point, vectors)
    point, vectors = _shorten(point, vectors)
    device = device_of(matrix, target)
    return (
        as_int64("the smallest solution found", point, device),
        as_int64("the reduced kernel", vectors.T, device),
    )


def _as_integers(name: str, value: TensorLike) -> np.ndarray:
    """Python ints. A list is not passed through floats, which would round its large entries."""
    entries = np.array(value, object) if isinstance(value, list | tuple) else as_array(name, value)
    integers = np.empty(entries.shape, object)
    for i, entry in enumerate(entries.ravel().tolist()):
        if not isinstance(entry, numbers.Integral):
            entry = as_array(name, entry)
            if entry.ndim:
                raise ValueError(f"{name} must be a rectangular array, with rows of one length")
            if entry % 1:
                raise ValueError(
                    f"{name} must be an array of integers, but holds {entry}: multiply an "
                    "equation with fractions by their common denominator"
                )
        integers.flat[i] = int(entry)
    return integers


def _eliminate(values: np.ndarray, vectors: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """Recombine vectors, on which an equation takes these values, until it is zero on all but one.

    Returns the value on that one, which is their gcd or its negative, that one, and the others.
    This is Euclid's algorithm on the two largest values at each step, which keeps multipliers low.
    """
    heap = [(-abs(value), i) for i, value in enumerate(values) if value]
    if not heap:
        return 0, np.zeros(0), vectors
    heapq.heapify(heap)
    while len(heap) > 1:
        i, j = heapq.heappop(heap)[1], heap[0][1]
        times = (2 * values[i] + values[j]) // (2 * values[j])
        values[i] -= times * values[j]
        vectors[i] -= times * vectors[j]
        if values[i]:
            heapq.heappush(heap, (-abs(values[i]), i))
    last = heap[0][1]
    return values[last], vectors[last], np.delete(vectors, last, axis=0)


def _shorten(point: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same solutions, as a point near the origin and an LLL-reduced basis."""
    if not len(vectors):
        return point, vectors
    vectors, settled = _reduce_in_floats(vectors)
    if settled and abs(vectors).max() < 1 / _RESOLUTION and abs(point).max() < _MAX_FLOAT:
        return _near_origin(point, vectors), vectors
    return exact_lll(point, vectors, THOROUGH)


def _reduce_in_floats(vectors: np.ndarray) -> tuple[np.ndarray, bool]:
    """Shorten the rows by their leading bits, pass by pass. Say whether that ran to its end."""
    size = math.inf
    while len(vectors) > 1:
        if abs(vectors).max() > _MAX_FLOAT:
            return vectors, False
        floats = vectors.astype(np.float64)
        lengths = np.linalg.norm(floats, axis=1)
        size, before = np.log(lengths).sum(), size
        if size >= before:
            break
        tril = triangular(np.hstack([floats, np.diag(_RESOLUTION * lengths)]))
        try:
            forward = lll(tril, THOROUGH)[1]
        except ValueError:  # one row is over 2**53 times as long as another
            return vectors, False
        vectors = integer_product(forward, vectors).astype(object)
    return vectors, True


def _near_origin(point: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The point less a lattice vector near it: the nearest-plane rule, while that gains."""
    directions, upper = np.linalg.qr(vectors.astype(np.float64).T)
    while True:
        rest, times = point.astype(np.float64) @ directions, np.zeros(len(vectors), object)
        for k in reversed(range(len(vectors))):
            times[k] = round(rest.item(k) / upper.item(k, k))
            rest -= float(times[k]) * upper[:, k]
        moved = point - times @ vectors
        if moved @ moved >= point @ point:
            return point
        point = moved
