"""The evidence by bridge sampling, between the draws and a normal law that is fitted to them."""

import math

import numpy as np
from scipy.special import expit, log_ndtr

from ._density import Density

_DRAWS_PER_COORDINATE = 8  # at least, in the half that is fitted
_SURE = 0.15  # a standard error. Beyond it the two laws hardly overlap, and it cannot be trusted
_CORRELATION_TIME = 3  # in steps, which are sized to give about that
_LEAST_SPREAD = 0.15  # of an integer before rounding: one that never moved does so once in 1,000


class _Fitted:
    """Each coordinate is normal given those before it, and the first ``whole`` are rounded."""

    def __init__(self, points: np.ndarray, whole: int) -> None:
        self.mean, self.whole = points.mean(0), whole
        covariance = np.atleast_2d(np.cov(points.T))
        is_whole = np.arange(len(self.mean)) < whole
        root = np.linalg.cholesky(
            covariance + np.diag(1e-4 * is_whole + 1e-12 * covariance.diagonal())
        )
        spread = root.diagonal()
        self.slopes = np.eye(len(root)) - np.linalg.inv(root / spread)
        # Rounding adds a variance of 1/12, or less to a narrow law.
        narrower = np.sqrt(
            np.maximum(spread**2 - 1 / 12, (_LEAST_SPREAD + spread / 2).clip(max=0.4) ** 2)
        )
        self.spread = np.where(is_whole, narrower, spread)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        points = self.mean[:, None] + self.spread[:, None] * rng.standard_normal(
            (len(self.mean), count)
        )
        for i, row in enumerate(points):
            row += self.slopes[i, :i] @ points[:i] - self.slopes[i, :i] @ self.mean[:i]
            if i < self.whole:
                row.round(out=row)
        return points.T

    def log_prob(self, points: np.ndarray) -> np.ndarray:
        centred, n = points - self.mean, self.whole
        gaps = abs(centred - centred @ self.slopes.T) / self.spread
        near, far = (log_ndtr(side / self.spread[:n] - gaps[:, :n]) for side in (0.5, -0.5))
        cells = near + np.log(-np.expm1(far - near))
        densities = -(gaps[:, n:] ** 2) / 2 - np.log(math.sqrt(math.tau) * self.spread[n:])
        return cells.sum(1) + densities.sum(1)


def bridge(
    density: Density, states: np.ndarray, lattice: np.ndarray, rng: np.random.Generator
) -> tuple[float, float] | None:
    """The log evidence and its standard error, or None if this way is not sure of it.

    :param states: Draws by chain, step and coordinate.
    :param lattice: A basis, in columns, of the integer steps that keep every linear equality.
    """
    (n, rank), size = lattice.shape, states.shape[2]
    halves = [states[start::2].reshape(-1, size) for start in (0, 1)]
    if not 0 < _DRAWS_PER_COORDINATE * (rank + size - n) <= len(halves[1]):
        return None
    origin, inverse = halves[0][0, :n], np.linalg.pinv(lattice)
    fitted, held = (
        np.hstack([((x[:, :n] - origin) @ inverse.T).round(), x[:, n:]]) for x in halves
    )

    def log_ratios(points: np.ndarray) -> np.ndarray:
        full = np.hstack([origin + points[:, :rank] @ lattice.T, points[:, rank:]])
        logs = [density.terms(part).sum(1) for part in np.split(full, range(128, len(full), 128))]
        return np.concatenate(logs) - law.log_prob(points)

    try:
        law = _Fitted(fitted, rank)
    except np.linalg.LinAlgError:
        return None
    ours, theirs = log_ratios(held), log_ratios(law.sample(len(held), rng))
    estimate = np.median(ours)
    for _ in range(50):  # Meng and Wong's iteration
        up, down = expit(theirs - estimate), expit(estimate - ours)
        estimate += np.log(up.sum() / down.sum())
    variance = up.var() / up.mean() ** 2 + _CORRELATION_TIME * down.var() / down.mean() ** 2
    error = math.sqrt(variance / len(held))
    return (float(estimate), error) if error < _SURE and up.mean() > 0.01 else None
