"""Low lattice points of a quadratic whose bounds are neither slack nor pressed hard.

Such points are likely under ``exp(-height / temperature)`` cut to the box. Expectation propagation
(Minka, 2001) fits a normal to that law. A beam lists the lattice points nearest to the normal, and
their heights decide. The temperature falls with the best height.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from ._beam import many_points
from ._descent import Walk

_WARMTHS = (1, 4, 1 / 4, 16, 2, 1 / 2)  # multiples of the temperature, tried until one gains
_MOST_ROUNDS = 30
_ROUNDING = 1e-13  # a height below this share of a unit step's is as good as none
_SWEEPS, _DAMPING = 30, 0.5
_NODES = (np.arange(64) + 0.5) / 64  # of the midpoint rule
_SPAN = 8  # scales from its mode, past which a law has no mass to speak of


def lower_in_box(
    best: np.ndarray,
    relaxed: np.ndarray,
    slope: np.ndarray,
    root: np.ndarray,
    walk: Walk,
    completed: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """A point no higher than ``best``, where a step d from ``relaxed`` has the height
    ``slope d + |root d|^2 / 2``, and that is least at 0 among real points.

    :param completed: Sets the reals of some points, given their integers.
    """
    low, high, is_real = walk

    def height(x: np.ndarray) -> np.ndarray:
        return (x - relaxed) @ slope + (((x - relaxed) @ root.T) ** 2).sum(-1) / 2

    hessian, failures = root.T @ root, 0
    for _ in range(_MOST_ROUNDS):
        if failures == len(_WARMTHS) or not height(best) > _ROUNDING * hessian.max():
            break
        # Under this law each variable adds about half the temperature to the height.
        temperature = _WARMTHS[failures] * 2 * height(best) / len(best)
        precision, pull, failures = hessian / temperature, -slope / temperature, failures + 1
        with contextlib.suppress(ValueError):  # if the normal is too ill-conditioned
            mean, covariance = _normal_in_box(precision, pull, low - relaxed, high - relaxed)
            factor = np.linalg.cholesky(covariance[np.ix_(~is_real, ~is_real)])
            found = many_points((relaxed + mean)[~is_real], factor)
            x = np.tile(relaxed, (len(found), 1))
            x[:, ~is_real] = found
            x = completed(x.clip(low, high)).clip(low, high)
            if height(lowest := x[height(x).argmin()]) < height(best):
                best, failures = lowest, 0
    return best


def _normal_in_box(
    precision: np.ndarray, pull: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """About the mean and covariance of ``exp(pull x - x precision x / 2)`` in a box.

    Each variable's bounds are replaced by a normal factor with the same effect on its moments.
    """
    own_precision = 12 / (high - low) ** 2  # as for a uniform law
    own_pull = own_precision * (low + high) / 2
    for _ in range(_SWEEPS):
        covariance = np.linalg.inv(precision + np.diag(own_precision))
        mean, variance = covariance @ (pull + own_pull), covariance.diagonal()
        other_precision = np.maximum(1 / variance - own_precision, np.finfo(float).eps / variance)
        other_pull = mean / variance - own_pull
        cut_mean, cut_variance = _moments(other_precision, other_pull, low, high)
        wanted = np.maximum(1 / cut_variance, other_precision)
        own_precision += _DAMPING * (wanted - other_precision - own_precision)
        own_pull += _DAMPING * (wanted * cut_mean - other_pull - own_pull)
    return mean, covariance


def _moments(
    precision: np.ndarray, pull: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each ``exp(pull x - precision x^2 / 2)`` on its interval."""
    mode = (pull / precision).clip(low, high)
    slope = pull - precision * mode
    reach = _SPAN / (np.sqrt(precision) + abs(slope))
    start, end = np.maximum(low - mode, -reach), np.minimum(high - mode, reach)
    steps = start + np.outer(_NODES, end - start)
    mass = np.exp(steps * (slope - precision * steps / 2))
    mean = np.average(steps, 0, mass)
    return mode + mean, np.average((steps - mean) ** 2, 0, mass)
