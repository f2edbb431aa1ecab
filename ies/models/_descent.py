"""Unit steps on a quadratic in bounded integers."""

from typing import NamedTuple

import numpy as np

_NEIGHBOURS = 32


class Walk(NamedTuple):
    """The bounds of a walk. Reals stay where they are."""

    low: np.ndarray
    high: np.ndarray
    is_real: np.ndarray

    def descend(
        self, x: np.ndarray, slope: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the best step in one or two integers while that helps: the end, and its slope."""
        n, x = len(x), x.copy()
        pairs = np.block([[hessian, -hessian], [-hessian, hessian]])
        pairs[np.tile(np.eye(n, dtype=bool), (2, 2))] = np.inf
        for _ in range(2 * n):
            single = self._costs(x, slope, hessian.diagonal())
            costs = single[:, None] + single + pairs
            np.fill_diagonal(costs, single)
            moves = divmod(int(costs.argmin()), 2 * n)
            if not costs[moves] < 0:
                break
            for move in sorted(set(moves)):
                sign = 1 if move < n else -1
                x[move % n] += sign
                slope = slope + sign * hessian[move % n]
        return x, slope

    def around(self, x: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """The point, and then those of its neighbours that cost least."""
        costs = self._costs(x, slope, curvature)
        moves = np.argsort(costs, kind="stable")[: min(_NEIGHBOURS, np.isfinite(costs).sum())]
        points = np.tile(x, (1 + len(moves), 1))
        points[1 + np.arange(len(moves)), moves % len(x)] += np.where(moves < len(x), 1, -1)
        return points

    def _costs(self, x: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """Of a step up in each variable, and then of a step down; inf where there is none."""
        up = np.where((x < self.high) & ~self.is_real, curvature / 2 + slope, np.inf)
        down = np.where((x > self.low) & ~self.is_real, curvature / 2 - slope, np.inf)
        return np.concatenate([up, down])
