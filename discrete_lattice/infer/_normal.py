"""A normal law that is fitted to states, and rounded onto the lattice of their integers."""

import math

import numpy as np
from scipy.special import log_ndtr

_LEAST_SPREAD = 0.15  # of an integer before rounding: one that never moved does so once in 1,000


class FittedNormal:
    """In the lattice's basis, each coordinate is normal given those before it, and is rounded if it
    is an integer. Fitting raises ``LinAlgError`` if a real does not vary.

    :param lattice: A basis, in columns, of the integer steps that keep every linear equality.
    """

    def __init__(self, states: np.ndarray, lattice: np.ndarray) -> None:
        self._lattice = lattice[:, ::-1]  # a reduced basis has the narrowest coordinates last
        self._origin, self._inverse = states[0, : len(lattice)], np.linalg.pinv(self._lattice)
        points = self._coordinates(states)
        self._mean, covariance = points.mean(0), np.atleast_2d(np.cov(points.T))
        is_whole = np.arange(len(covariance)) < lattice.shape[1]
        ridge = np.diag(1e-4 * is_whole + 1e-12 * covariance.diagonal())
        root = np.linalg.cholesky(covariance + ridge)
        spread = root.diagonal()
        self._slopes = np.tril(-np.linalg.inv(root / spread), -1)
        # Rounding adds a variance of 1/12, or less to a narrow law.
        least = (_LEAST_SPREAD + spread / 2).clip(max=0.4)
        self._spread = np.where(is_whole, np.sqrt(np.maximum(spread**2 - 1 / 12, least**2)), spread)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        rank, offsets = self._lattice.shape[1], self._mean - self._slopes @ self._mean
        rows = offsets[:, None] + self._spread[:, None] * rng.standard_normal((len(offsets), count))
        for i, row in enumerate(rows):
            row += self._slopes[i, :i] @ rows[:i]
            if i < rank:
                row.round(out=row)
        return np.hstack([self._origin + (self._lattice @ rows[:rank]).T, rows[rank:].T])

    def log_prob(self, states: np.ndarray) -> np.ndarray:
        centred, rank = self._coordinates(states) - self._mean, self._lattice.shape[1]
        gaps = abs(centred - centred @ self._slopes.T) / self._spread
        near, far = (log_ndtr(side / self._spread[:rank] - gaps[:, :rank]) for side in (0.5, -0.5))
        cells = near + np.log(-np.expm1(far - near))
        densities = -(gaps[:, rank:] ** 2) / 2 - np.log(math.sqrt(math.tau) * self._spread[rank:])
        return cells.sum(1) + densities.sum(1)

    def _coordinates(self, states: np.ndarray) -> np.ndarray:
        n = len(self._origin)
        return np.hstack(
            [((states[:, :n] - self._origin) @ self._inverse.T).round(), states[:, n:]]
        )
