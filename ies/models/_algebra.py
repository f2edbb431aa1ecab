"""Linear algebra that the models share."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import lsq_linear

# Curvatures below this share of the largest are taken for rounding error.
_FLAT = 1e-10


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Skip a model's turn where it breaks down, as at the ends of float64: the search goes on."""
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        yield


def triangular_inverse(tril: np.ndarray) -> np.ndarray:
    """By blocks so small that SciPy starts no threads: its pool and NumPy's starve each other."""
    if len(tril) <= 32:
        return lapack.dtrtri(tril, lower=1)[0]
    k, result = len(tril) // 2, np.zeros_like(tril)
    first, second = triangular_inverse(tril[:k, :k]), triangular_inverse(tril[k:, k:])
    result[:k, :k], result[k:, k:], result[k:, :k] = first, second, -second @ tril[k:, :k] @ first
    return result


def packed_solver(
    parts: Iterable[np.ndarray], ridge: float, dtype: type
) -> Callable[[np.ndarray], np.ndarray]:
    """Solve the normal equations of a design that comes in parts, in half of one square matrix."""
    add, factorise, solve = lapack.get_lapack_funcs(("sfrk", "pftrf", "pftrs"), dtype=dtype)
    gram = None
    for part in parts:
        count, n = part.shape
        gram = np.zeros(n * (n + 1) // 2, dtype) if gram is None else gram
        gram = add(n, count, 1.0, part.T, 1.0, gram, overwrite_c=True)
    assert gram is not None
    # LAPACK's rectangular full packed form has the two halves of the diagonal side by side.
    half, stride = n // 2, n + 2 - n % 2
    diagonal = half + np.append(np.arange(n - half) * stride, np.arange(half) * stride + 1)
    gram[diagonal] += ridge * gram[diagonal].max()
    factor, failure = factorise(n, gram, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError("the normal equations are not positive definite")
    return lambda vector: solve(n, factor, vector[:, None])[0][:, 0].astype(np.float64)


def triangle(matrix: np.ndarray) -> np.ndarray:
    """The upper triangular R for which ``|R x| = |matrix x|``."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def convex_root(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """An invertible R for which R^T R is the Hessian, with no curvature left below zero."""
    curvatures, axes = np.linalg.eigh(hessian)
    floor = _FLAT * max(abs(curvatures).max(), abs(gradient).max()) or 1.0
    return np.sqrt(np.maximum(curvatures, floor))[:, None] * axes.T


def box_minimum(
    gradient: np.ndarray, root: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The x in a finite box with the least g x + |R x|^2 / 2, for an invertible R."""
    target = -np.linalg.solve(root.T, gradient)
    x = np.linalg.solve(root, target)
    if not np.isfinite(x).all():
        raise np.linalg.LinAlgError("the quadratic overflows")
    if ((low <= x) & (x <= high)).all():
        return x
    # The solver's tolerance is absolute, so it is given a problem of unit size.
    width = high - low
    matrix = root * width
    size = abs(matrix).max()
    bounds = low / width, high / width
    result = lsq_linear(matrix / size, target / size, bounds, method="bvls", tol=1e-15)
    inside = (result.x * width).clip(low, high)
    return np.where(result.active_mask < 0, low, np.where(result.active_mask > 0, high, inside))
