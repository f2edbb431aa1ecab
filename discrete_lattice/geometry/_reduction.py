"""Lattice basis reduction, on the triangular factor of a covariance."""

import math

import numpy as np

_DELTA = 0.9


def reduce(tril: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Find integer coordinates ``T u`` that are nearly uncorrelated when u has covariance L L^T.

    This is LLL on the rows of L, which reduces the dual basis in the metric of the inverse
    covariance, in reverse order: the coordinate that LLL puts last comes first here.

    Returns the new factor, the unimodular T and its inverse, or None if nothing would change.
    """
    n, diagonal = len(tril), tril.diagonal()
    ratios = tril / diagonal
    lovasz = diagonal[1:] ** 2 + tril.diagonal(-1) ** 2 >= _DELTA * diagonal[:-1] ** 2
    if lovasz.all() and np.count_nonzero(abs(ratios) > 0.5) == n:
        return None
    # One array, so that one row operation changes both L and T.
    rows, dual = np.hstack([tril, np.eye(n)]), np.eye(n)

    def shorten(k: int, j: int) -> None:
        if times := round(rows.item(k, j) / rows.item(j, j)):
            rows[k] -= times * rows[j]
            dual[j] += times * dual[k]

    k = 1
    while k < n:
        shorten(k, k - 1)
        a, b = rows.item(k, k - 1), rows.item(k, k)
        if a * a + b * b >= _DELTA * rows.item(k - 1, k - 1) ** 2:
            k += 1
            continue
        pair, length = slice(k - 1, k + 1), math.hypot(a, b)
        rows[pair], dual[pair] = rows[pair][::-1].copy(), dual[pair][::-1].copy()
        rows[k - 1 :, pair] = rows[k - 1 :, pair] @ ((a, b), (b, -a)) / length
        rows[k - 1, k] = 0
        k = max(k - 1, 1)

    for j in reversed(range(n - 1)):  # all rows at once, against one row at a time
        times = np.rint(rows[j + 1 :, j] / rows.item(j, j))
        if np.count_nonzero(times):
            rows[j + 1 :] -= times[:, None] * rows[j]
            dual[j] += times @ dual[j + 1 :]
    return rows[:, :n].copy(), rows[:, n:].copy(), dual.T.copy()
