"""The exact minimiser of a convex quadratic on the integers, as an oracle for test problems."""

import math

import numpy as np

from ._reduction import reduce

_MAX_DIMENSION = 32


def closest_point(hessian: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The integer x with the least (x - centre)^T H (x - centre), by depth-first enumeration."""
    n = len(centre)
    if n > _MAX_DIMENSION:
        raise ValueError(f"n must be at most {_MAX_DIMENSION} to find this optimum by enumeration")
    tril = np.linalg.cholesky(np.linalg.inv(hessian))
    tril, forward, basis = reduce(tril) or (tril, np.eye(n), np.eye(n))
    best, least, point = np.zeros(n), math.inf, np.zeros(n)

    def descend(i: int, centres: np.ndarray, cost: float) -> None:
        nonlocal best, least
        if i == n:
            best, least = point.copy(), cost
            return
        k = round(centres[i])
        jump = 1 if centres[i] > k else -1
        while cost + (z := (k - centres[i]) / tril[i, i]) ** 2 < least:  # nearest integers first
            point[i] = k
            descend(i + 1, centres + z * tril[:, i], cost + z * z)
            k, jump = k + jump, -jump - (1 if jump > 0 else -1)

    descend(0, forward @ centre, 0.0)
    return np.rint(basis @ best).astype(np.int64)
