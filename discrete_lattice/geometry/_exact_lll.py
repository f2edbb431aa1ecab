"""The LLL algorithm in integers alone (de Weger, 1987): slow, but right for entries of any size."""

import numpy as np


def exact_lll(
    point: np.ndarray, vectors: np.ndarray, delta: float
) -> tuple[np.ndarray, np.ndarray]:
    """Reduce independent rows of Python ints, and take a near lattice vector from ``point``."""
    count, (top, bottom) = len(vectors), delta.as_integer_ratio()
    rows = np.vstack([vectors, point])  # the point is shortened like a last row, but never swapped
    volumes, parts = _gram_schmidt(rows)

    def shorten(k: int, j: int) -> None:
        if times := (2 * parts[k, j] + volumes[j + 1]) // (2 * volumes[j + 1]):
            rows[k] -= times * rows[j]
            parts[k, :j] -= times * parts[j, :j]
            parts[k, j] -= times * volumes[j + 1]

    k = 1
    while k < count:
        for j in reversed(range(k)):
            shorten(k, j)
        part, old = parts[k, k - 1], volumes[k]
        new = (volumes[k - 1] * volumes[k + 1] + part * part) // old  # if the two were swapped
        if bottom * new >= top * old:
            k += 1
            continue
        rows[[k - 1, k]] = rows[[k, k - 1]]
        parts[[k - 1, k], : k - 1] = parts[[k, k - 1], : k - 1]
        first, second = parts[k + 1 :, k - 1].copy(), parts[k + 1 :, k].copy()
        parts[k + 1 :, k - 1] = (part * first + volumes[k - 1] * second) // old
        parts[k + 1 :, k] = (volumes[k + 1] * first - part * second) // old
        volumes[k] = new
        k = max(k - 1, 1)
    for j in reversed(range(count)):
        shorten(count, j)
    return rows[count], rows[:count]


def _gram_schmidt(rows: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Orthogonalise without fractions: every division here and in a swap is exact.

    ``volumes[j]`` is the Gram determinant of the first j rows. Below the diagonal, ``parts[k, j]``
    is row k's coefficient on the j-th orthogonal vector, times ``volumes[j + 1]``.
    """
    volumes, parts = [1], rows @ rows.T
    for j in range(len(rows) - 1):
        volumes.append(parts[j, j])
        rest, column = slice(j + 1, None), parts[j + 1 :, j]
        parts[rest, rest] = (volumes[-1] * parts[rest, rest] - np.outer(column, column)) // volumes[
            j
        ]
    return volumes, parts
