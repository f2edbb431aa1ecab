"""A search for modes that tempering has lost.

A narrow mode has little mass until the likelihood's power is near 1, by when no particle may be
left near it. So copies of the first particles also climb the posterior itself, each on its own.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ._chains import Chains

MOST_SCOUTED = 20  # coordinates: a climb without gradients gets nowhere in more
_CLIMB, _CLIMB_EACH = 30, 10  # steps, and more for each coordinate
_COLONY = 256
_LONGER, _SHORTER = 1.5, 0.7  # after a success and a failure: balanced at about half of each


def novelty(population: np.ndarray, integers: int) -> Callable[[np.ndarray], np.ndarray]:
    """A test of whether states are much farther from a population than its members are apart."""
    unit = np.maximum(
        population.std(0), np.where(np.arange(population.shape[1]) < integers, 2, 1e-12)
    )
    distinct = np.unique(population, axis=0) / unit
    tree = KDTree(distinct)
    gaps = np.nan_to_num(tree.query(distinct[::8], [2])[0], posinf=0)
    reach = 1 + 2 * np.median(gaps)
    return lambda states: (
        tree.query(np.nan_to_num(states / unit), distance_upper_bound=reach)[0] > reach
    )


def lost_modes(
    scouts: Chains, lattice: np.ndarray, is_new: Callable[[np.ndarray], np.ndarray], level: float
) -> np.ndarray:
    """States spread over the new places where scouts reach the log density ``level``, if any.

    :param lattice: A basis, in columns, of the integer steps that keep every linear equality.
    """
    (n, rank), size = lattice.shape, scouts.states.shape[1]
    coordinates = np.hstack(
        [scouts.states[:, :n] @ np.linalg.pinv(lattice).T, scouts.states[:, n:]]
    )
    low, high = np.quantile(coordinates, [0.25, 0.75], axis=0)
    widths = np.tile((high - low) / 8 + 0.1, (len(scouts), 1))

    def climb(widths: np.ndarray) -> np.ndarray:
        rows = np.arange(len(scouts))
        for _ in range(_CLIMB + _CLIMB_EACH * size):
            axis, step = (
                scouts.rng.integers(widths.shape[1], size=len(rows)),
                np.zeros(widths.shape),
            )
            step[rows, axis] = widths[rows, axis] * scouts.rng.standard_normal(len(rows))
            whole = np.copysign(np.ceil(abs(step[:, :rank])), step[:, :rank])
            accepted = scouts.propose(
                scouts.states + np.hstack([whole @ lattice.T, step[:, rank:]])
            )
            widths[rows, axis] *= np.where(accepted, _LONGER, _SHORTER)
        (high,) = (scouts.terms.sum(1) >= level).nonzero()
        return high[is_new(scouts.states[high])]

    if not widths.size or not len(found := climb(widths)):
        return scouts.states[:0]
    colony = np.resize(found, _COLONY)
    scouts.select(colony)
    climb(widths[colony])
    return scouts.states[is_new(scouts.states)]
