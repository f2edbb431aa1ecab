"""Changes to one variable of the best point.

Where variables act apart, these leave a local minimum of any depth, while a generation that moves
them all would have to be lucky in each.
"""

import numpy as np
from torch import Generator

from ..models._data import Archive, Key
from ..variables import Box
from ._auto_parts import Part, mutations

_SHARE = 0.1  # evaluations for each of the lattice search's
_REWARD = 10  # evaluations per variable that follow a new best point, since more may be near
_MEMORY = 512  # points that it will not try again
_DRAWS = 3  # for each point that is wanted, since many are repeats


class Lines(Part):
    """It earns evaluations as the run goes on, and spends them a batch at a time."""

    STATE = ("_credit", "_tried")

    def __init__(self, box: Box, size: int) -> None:
        self._box, self._size, self._credit = box, size, 0.0
        self._tried = Archive(_MEMORY, box.n, box.dtype)

    def earn(self, evaluations: int) -> None:
        self._credit += _SHARE * evaluations

    def propose(self, best: np.ndarray, archive: Archive, generator: Generator) -> np.ndarray:
        """Up to a batch of new points, if it has earned one."""
        if self._credit < self._size:
            return best[None][:0]
        self._credit -= self._size
        parents = np.tile(best, (_DRAWS * self._size, 1))
        x = mutations(self._box, parents, self._box.first_step, generator, single=True)
        return self._tried.unseen(archive.unseen(x), best[None])[: self._size]

    def hear(self, x: np.ndarray, keys: list[Key], is_hit: bool) -> None:
        """Learn from the points last proposed, and whether one is the best so far."""
        self._tried.add(x, keys)
        if is_hit:
            self._credit = max(self._credit, _REWARD * self._box.n)
