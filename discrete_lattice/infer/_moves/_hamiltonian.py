"""Hamiltonian Monte Carlo on the reals, for all chains at once."""

import math

import numpy as np

from .._chains import Chains
from .._survey import Survey
from ._base import Move

_ACCEPTANCE = 0.75
_LEAST_GRADIENTS = 128  # from which the mass matrix is learned
_MOST_LEAPS = 32
_MOST_DENSE = 400  # reals with a dense mass matrix
_GRADIENT_COST = 1.5  # in runs of the model
_SHORT_SHARE = 0.1  # of chains that take far shorter steps, to get into and out of narrow places


class Hamiltonian(Move):
    """The mass matrix is the one under which the population's positions and gradients have the same
    covariance. For a normal law that is exact, with no sampling error."""

    def __init__(self) -> None:
        self._step = 0.5

    def fit(self, survey: Survey, chains: Chains) -> bool:
        n = self._integers = survey.integers
        positions, count = survey.centred[:, n:], len(survey)
        if 0 < n < count / 4:  # the integers stand still, so their share of the spread is no room
            columns = np.arange(survey.states.shape[1])
            positions = positions - survey.centred[:, :n] @ survey.regress(columns[n:], columns[:n])
        every = max(count // max(_LEAST_GRADIENTS, 8 * positions.shape[1]), 1)
        positions, gradients = positions[::every], chains.gradient(survey.states[::every])
        size = abs(gradients).max(1)
        usual = size <= 10 * np.quantile(size, 0.9)
        positions, gradients = positions[usual], gradients[usual]
        spread, slope = positions.std(0), gradients.std(0)
        known = (spread > 0) & (slope > 0) & np.isfinite(slope)
        self._scale = np.where(known, np.sqrt(spread / slope), np.where(spread > 0, spread, 0.1))
        self._root = None
        positions = positions / self._scale
        if known.all() and 1 < len(spread) <= min(_MOST_DENSE, count / 3):
            self._root = _balance(positions, gradients * self._scale)
            positions = np.linalg.solve(self._root, positions.T).T
        self._reach = max(float(positions.std(0).max()), 1.0)
        return bool(gradients.any())

    def __call__(self, chains: Chains, adapt: bool) -> tuple[float, float]:
        rng, count = chains.rng, len(chains)
        # About a quarter turn of the widest direction. The jitter of the step prevents resonance.
        leaps = min(math.ceil(rng.uniform(1, 2) * self._reach / self._step), _MOST_LEAPS)
        short = rng.random(count) < _SHORT_SHARE
        jitter = np.where(short, 10 ** rng.uniform(-2, 0, count), rng.uniform(0.6, 1.2, count))
        step = self._step * jitter[:, None]
        states = chains.states.copy()
        reals = states[:, self._integers :]
        momentum = rng.standard_normal(reals.shape)
        energy = (momentum**2).sum(1) / 2
        momentum += step / 2 * self._force(chains, states)
        for leap in range(leaps):
            reals += (
                step * self._scale * (momentum if self._root is None else momentum @ self._root.T)
            )
            momentum += (step if leap + 1 < leaps else step / 2) * self._force(chains, states)
        accepted = chains.propose(states, energy - (momentum**2).sum(1) / 2).mean()
        if adapt:
            self._step = min(max(self._step * math.exp(accepted - _ACCEPTANCE), 1e-4), 2)
        return 1 + _GRADIENT_COST * (leaps + 1), accepted

    def _force(self, chains: Chains, states: np.ndarray) -> np.ndarray:
        force = chains.gradient(states) * self._scale
        return force if self._root is None else force @ self._root


def _balance(positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A square root of the S for which S cov(gradients) S = cov(positions)."""

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, axes = np.linalg.eigh(matrix)
        return axes * np.maximum(values, 1e-14 * values[-1]) ** exponent @ axes.T

    ridge = 1e-9 * np.eye(positions.shape[1])
    root = power(np.cov(positions.T) + ridge, 0.5)
    return root @ power(root @ (np.cov(gradients.T) + ridge) @ root, -0.25)
