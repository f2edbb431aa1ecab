"""Many chains with one target, and the Metropolis rule that every move ends in."""

import numpy as np

from ._density import Density


class Chains:
    """States in rows, whose target is the prior times the other terms to a power.

    :ivar soft: The other terms only measure how far the data are from possible.
    :ivar powers: The power of each term.
    """

    def __init__(
        self, density: Density, states: np.ndarray, rng: np.random.Generator, soft: bool = False
    ) -> None:
        self.density, self.states, self.rng, self.soft = density, states, rng, soft
        self.terms = self.evaluate(states)
        self.powers = np.ones(self.terms.shape[1])

    def __len__(self) -> int:
        return len(self.states)

    def set_power(self, power: float) -> None:
        self.powers = np.where(self.density.is_prior, 1.0, power)

    def evaluate(self, states: np.ndarray) -> np.ndarray:
        return self.density.terms(states, self.soft)

    def gradient(self, states: np.ndarray) -> np.ndarray:
        return self.density.gradient(states, self.soft, self.powers)

    def select(self, rows: np.ndarray) -> None:
        self.states, self.terms = self.states[rows], self.terms[rows]

    def accepts(self, gain: np.ndarray) -> np.ndarray:
        """The outcomes for these log acceptance ratios. NaN is refused."""
        return self.rng.standard_exponential(gain.shape) > -gain

    def propose(self, states: np.ndarray, correction: np.ndarray | float = 0.0) -> np.ndarray:
        """Move each chain to its new state or not, and return which moved.

        :param correction: The log ratio of the reverse proposal's density to this one's.
        """
        terms = self.evaluate(states)
        accepted = self.accepts((terms - self.terms) @ self.powers + correction)
        self.states = np.where(accepted[:, None], states, self.states)
        self.terms[accepted] = terms[accepted]
        return accepted
