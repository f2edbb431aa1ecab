"""The evidence by bridge sampling, between the draws and a normal law that is fitted to them."""

import math

import numpy as np
from scipy.special import expit

from ._density import Density
from ._normal import FittedNormal

_DRAWS_PER_COORDINATE = 8  # at least, in the half that is fitted
_ROWS = 128  # whose terms are held at a time
_SURE = 0.15  # a standard error. Beyond it the two laws hardly overlap, and it cannot be trusted
_CORRELATION_TIME = 3  # in steps, which are sized to give about that


def bridge(
    density: Density, states: np.ndarray, lattice: np.ndarray, rng: np.random.Generator
) -> tuple[float, float] | None:
    """The log evidence and its standard error, or None if this way is not sure of it.

    :param states: Draws by chain, step and coordinate.
    :param lattice: A basis, in columns, of the integer steps that keep every linear equality.
    """
    (n, rank), size = lattice.shape, states.shape[2]
    fitted, held = (states[start::2].reshape(-1, size) for start in (0, 1))
    if not 0 < _DRAWS_PER_COORDINATE * (rank + size - n) <= len(held):
        return None
    try:
        law = FittedNormal(fitted, lattice)
    except np.linalg.LinAlgError:
        return None

    def log_ratios(points: np.ndarray) -> np.ndarray:
        parts = np.split(points, range(_ROWS, len(points), _ROWS))
        return np.concatenate([density.terms(part).sum(1) for part in parts]) - law.log_prob(points)

    ours, theirs = log_ratios(held), log_ratios(law.sample(len(held), rng))
    estimate = np.median(ours)
    for _ in range(50):  # Meng and Wong's iteration
        up, down = expit(theirs - estimate), expit(estimate - ours)
        estimate += np.log(up.sum() / down.sum())
    variance = up.var() / up.mean() ** 2 + _CORRELATION_TIME * down.var() / down.mean() ** 2
    error = math.sqrt(variance / len(held))
    return (float(estimate), error) if error < _SURE and up.mean() > 0.01 else None
