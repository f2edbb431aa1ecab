from .._chains import Chains
from .._survey import Survey


class Move:
    """A Markov kernel whose proposals are learned from a survey, and fixed between surveys."""

    worth = 1.0  # the share of its jumps' length that counts as mixing

    def fit(self, survey: Survey, chains: Chains) -> bool:
        """Learn from a population of the chains' target. Returns whether the move can be made."""
        raise NotImplementedError

    def __call__(self, chains: Chains, adapt: bool) -> tuple[float, float]:
        """Move the chains. Returns the cost, in runs of the model, and the share accepted.

        The cost must not depend on the states, as it decides which move comes next.
        """
        raise NotImplementedError
