"""A search for modes that tempering has lost.

A narrow mode has little mass until the likelihood's power is near 1, by when no particle may be
left near it. So copies of the first particles also climb the posterior itself, each on its own.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ._chains import Chains
from ._density import Density

MOST_SCOUTED = 20  # coordinates: a climb without gradients gets nowhere in more
_FIRST_ROUNDS, _STEPS = 3, 10  # and one more round for each coordinate
_BATCH = 128
_MOST_DRAWS, _DRAWN_NUMBERS = 2**17, 2**20
_LONGER, _SHORTER = 1.5, 0.7  # after a success and a failure: balanced at about half of each


def novelty(population: np.ndarray, integers: int) -> Callable[[np.ndarray], np.ndarray]:
    """A test of whether states are much farther from a population than its members are apart."""
    # An integer that never varied is far from any other value. One that did has gaps of its own.
    spread, is_integer = population.std(0), np.arange(population.shape[1]) < integers
    unit = np.where(is_integer, np.where(spread > 0, np.maximum(spread, 2), 0.1), spread + 1e-12)
    distinct = np.unique(population, axis=0) / unit
    tree = KDTree(distinct)
    gaps = np.nan_to_num(tree.query(distinct[::8], [2])[0], posinf=0)
    reach = 1 + 2 * np.median(gaps)
    return lambda states: (
        tree.query(np.nan_to_num(states / unit), distance_upper_bound=reach)[0] > reach
    )


def likeliest_draws(density: Density) -> np.ndarray:
    """Of very many draws from the prior, those that fit the data best. They may be rare."""
    numbers = density.model.num_terms + density.model.size
    most = _MOST_DRAWS if density.is_replayed else _BATCH
    states = density.draw_batch(min(most, max(_DRAWN_NUMBERS // numbers, 1)))
    if not len(states):
        return states
    terms = density.terms(np.nan_to_num(states))
    possible = np.isfinite(terms.sum(1) + states.sum(1))
    scores = terms[possible] @ ~density.is_prior
    return states[possible][np.argsort(-scores)[: _BATCH // 2]]


def lost_modes(
    scouts: Chains, lattice: np.ndarray, is_new: Callable[[np.ndarray], np.ndarray], level: float
) -> np.ndarray:
    """States spread over the new places where scouts reach the log density ``level``, if any.

    :param lattice: A basis, in columns, of the integer steps that keep every linear equality.
    """
    n = len(lattice)
    whole, reals = scouts.states[:, :n] @ np.linalg.pinv(lattice).T, scouts.states[:, n:]
    low, high = np.quantile(np.hstack([whole, reals]), [0.25, 0.75], axis=0)
    widths = np.tile((high - low) / 8 + 0.1, (len(scouts), 1))
    rounds = _FIRST_ROUNDS + scouts.states.shape[1] if widths.size else 0
    found = np.zeros(0, int)
    for _ in range(rounds):
        _climb(scouts, widths, lattice, _STEPS)
        (arrived,) = (scouts.terms.sum(1) >= level).nonzero()
        new = is_new(scouts.states[arrived])
        searching = np.delete(np.arange(len(scouts)), arrived[~new])
        if not len(searching):
            return scouts.states[:0]
        found = np.searchsorted(searching, arrived[new])
        # Those that have come to known ground retire. Their places stay filled, for the tapes.
        kept = np.resize(searching, -(-len(searching) // _BATCH) * _BATCH)
        scouts.select(kept)
        widths = widths[kept]
    if not len(found):
        return scouts.states[:0]
    colony = np.resize(found, _BATCH)
    scouts.select(colony)
    _climb(scouts, widths[colony], lattice, rounds * _STEPS)
    return scouts.states[is_new(scouts.states)]


def _climb(scouts: Chains, widths: np.ndarray, lattice: np.ndarray, steps: int) -> None:
    """Metropolis steps along one axis at a time, with widths that each scout adapts in place."""
    rng, rows, rank = scouts.rng, np.arange(len(scouts)), lattice.shape[1]
    for _ in range(steps):
        axis = rng.integers(widths.shape[1], size=len(rows))
        step = np.zeros(widths.shape)
        step[rows, axis] = widths[rows, axis] * rng.standard_normal(len(rows))
        whole = np.copysign(np.ceil(abs(step[:, :rank])), step[:, :rank])
        accepted = scouts.propose(scouts.states + np.hstack([whole @ lattice.T, step[:, rank:]]))
        widths[rows, axis] *= np.where(accepted, _LONGER, _SHORTER)
