"""The LLL algorithm, in floating point, on a triangular factor."""

import math

import numpy as np

from ._arrays import integer_product


def lll(tril: np.ndarray, delta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Reduce the lattice that the rows of ``tril`` span, with Lovasz's constant ``delta``.

    Returns the new rows, turned to be triangular again, the unimodular T that makes them out of the
    old ones, and the inverse of T. Both are int64, and exact.
    """
    n, diagonal = len(tril), tril.diagonal()
    lovasz = diagonal[1:] ** 2 + tril.diagonal(-1) ** 2 >= delta * diagonal[:-1] ** 2
    if lovasz.all() and np.count_nonzero(abs(tril / diagonal) > 0.5) == n:
        return tril, np.eye(n, dtype=np.int64), np.eye(n, dtype=np.int64)
    # One array, so that one row operation changes both the factor and T.
    rows, dual = np.hstack([tril, np.eye(n)]), np.eye(n)

    def shorten(k: int, j: int) -> int:
        if times := round(rows.item(k, j) / rows.item(j, j)):
            rows[k] -= float(times) * rows[j]
            dual[j] += float(times) * dual[k]
        return times

    k = 1
    while k < n:
        # The swaps depend on the neighbour alone. But after a long step the rest of the row is
        # shortened too, or T would grow without bound (Xie, Chang and Al Borno, 2013).
        if abs(shorten(k, k - 1)) > 1:
            for j in reversed(range(k - 1)):
                shorten(k, j)
        a, b = rows.item(k, k - 1), rows.item(k, k)
        if a * a + b * b >= delta * rows.item(k - 1, k - 1) ** 2:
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
    return (rows[:, :n].copy(), *_checked(rows[:, n:], dual.T))


def deepen(tril: np.ndarray, delta: float, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Improve a reduced basis by up to so many deep insertions (Schnorr and Euchner, 1994).

    Returns T and its inverse. Each round moves the row that gains most forward, and reduces again.
    """
    n = len(tril)
    forward = inverse = np.eye(n, dtype=np.int64)
    for _ in range(rounds):
        # Row k's squared length if it stood at place i, over that of the row that stands there.
        ratios = np.square(tril)[:, ::-1].cumsum(1)[:, ::-1] / tril.diagonal() ** 2
        ratios[np.triu_indices(n)] = 1
        k, i = divmod(int(ratios.argmin()), n)
        if ratios[k, i] >= delta:
            break
        order = np.r_[:i, k, i:k, k + 1 : n]
        tril, step, back = lll(triangular(tril[order]), delta)
        forward = integer_product(step, forward[order])
        inverse = integer_product(inverse[:, order], back)
    return forward, inverse


def triangular(rows: np.ndarray) -> np.ndarray:
    """The rows, turned so that they are lower triangular with a positive diagonal."""
    upper = np.asarray(np.linalg.qr(rows.T, mode="r"))
    return upper.T * np.sign(upper.diagonal())


def _checked(forward: np.ndarray, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if abs(forward).max() < 2**53 and abs(inverse).max() < 2**53:
        forward, inverse = forward.astype(np.int64, "C"), inverse.astype(np.int64, "C")
        if (integer_product(forward, inverse) == np.eye(len(forward))).all():
            return forward, inverse
    raise ValueError(
        "the matrix is too ill-conditioned to reduce: its basis needs integers past 2**53. "
        "Raise its least eigenvalues, or cut its greatest"
    )
