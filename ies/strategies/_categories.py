"""The lattice strategy's distribution over unordered categories."""

import dataclasses

import numpy as np
import torch

# Once the search has settled, about this share of points still try another value somewhere.
# Reals learn little from those points, so beside them fewer do.
_EXPLORING, _EXPLORING_BESIDE_REALS = 0.25, 0.1
# After a reheat or a jump, the value to start from has this probability, beside its even share.
_LEANING = 0.5
# Settled: other values are tried at most this many times as often as the floor demands.
_SETTLED = 2
# The learning rate, times the square root of the dimension over the number of parents.
_RATE = 0.5


@dataclasses.dataclass
class Categories:
    """A probability for each value of each variable, with no notion of one value near another."""

    sizes: np.ndarray
    chances: np.ndarray  # a row for each variable, padded with zeros

    @classmethod
    def uniform(cls, sizes: np.ndarray) -> "Categories":
        exists = np.arange(sizes.max(initial=0)) < sizes[:, None]
        return cls(sizes, exists / sizes[:, None])

    def at(self, labels: np.ndarray) -> "Categories":
        """Afresh, leaning towards these values."""
        even = self.uniform(self.sizes).chances
        return Categories(self.sizes, even + _LEANING * (self._indicators(labels) - even))

    def changes(self) -> np.ndarray:
        """How often each variable is drawn at another value than its likeliest."""
        return 1 - self.chances.max(1, initial=0)

    def is_settled(self) -> bool:
        return not len(self.sizes) or self.changes().sum() <= _SETTLED * _EXPLORING

    def draw(self, count: int, generator: torch.Generator) -> np.ndarray:
        chances = torch.from_numpy(self.chances)
        return torch.multinomial(chances, count, replacement=True, generator=generator).numpy().T

    def update(
        self, labels: np.ndarray, parent_weights: np.ndarray, n: int, has_reals: bool
    ) -> None:
        """A natural-gradient step towards the parents' values, in a search of n variables."""
        # Less the mean weight, so that values which make no difference drift less.
        utilities = parent_weights - 1 / len(labels)
        gradient = np.tensordot(utilities, self._indicators(labels), 1)
        parents = 1 / (parent_weights @ parent_weights)
        rate = np.minimum(_RATE * np.sqrt(parents / (n + self.sizes)), 1)
        # The floor keeps every value in reach.
        exists = self.uniform(self.sizes).chances > 0
        exploring = _EXPLORING_BESIDE_REALS if has_reals else _EXPLORING
        floor = exists * (exploring / len(self.sizes) / (self.sizes - 1))[:, None]
        above = np.maximum(self.chances + rate[:, None] * gradient - floor, 0)
        self.chances = floor + above * ((1 - floor.sum(1)) / above.sum(1))[:, None]

    def _indicators(self, labels: np.ndarray) -> np.ndarray:
        return labels[..., None] == np.arange(self.chances.shape[1])
