"""The generations of a :class:`Lattice`, of which a model picks the points worth paying for."""

import math

import numpy as np

from ..models._data import WORST, Archive, Key
from ..models._quadratic import Quadratic
from ._auto_parts import Part
from ._auto_restarts import RestartingLattice

# At the first rank correlation a whole generation is evaluated, and at the second the least share.
_DOUBTFUL, _TRUSTED = 0.4, 0.75
_LEAST_SHARE = 1 / 16


class Screen(Part):
    """One generation at a time, which is told to the strategy when the next is wanted."""

    STATE = ("lattice", "_keys", "is_started", "_asked", "_best")

    def __init__(
        self, lattice: RestartingLattice, first_size: int, noisy: bool, is_started: bool
    ) -> None:
        self.lattice, self._noisy, self.is_started = lattice, noisy, is_started
        self._first_size = first_size
        self._keys: list[Key | None] = []  # of the generation in hand; None if not evaluated
        self._asked: list[int] = []
        self._best = WORST

    @property
    def population(self) -> int:
        """The size of the generations that a model should screen, or 0 if it should not.

        A search that has stalled on the lattice goes on with at least twice the population. With
        no reals, it then looks for the very points that a smooth model has missed.
        """
        size = max(len(self._keys), self._first_size)
        is_stalled = size >= 2 * self._first_size and not self.lattice.box.is_real.any()
        return 0 if is_stalled else size

    @property
    def repeats(self) -> int:
        """How many points of the generation in hand had a key before it was asked for."""
        return sum(key is not None for key in self._keys)

    def start(self, point: np.ndarray, key: Key, steps: np.ndarray) -> None:
        """Begin at the best point so far, with these mean steps."""
        self.is_started, self._keys, self._asked = True, [], []
        self.lattice.recentre(self.lattice.box.to_rows(point[None])[0], steps)
        self.observe(point[None], [key])

    def choose(
        self, model: Quadratic | None, archive: Archive, others: int, workers: int
    ) -> np.ndarray:
        """Points of the next generation, for a batch that holds so many others."""
        if self._keys:
            self._finish(model)
        x = self._points()
        self._keys = [None] * len(x) if self._noisy else archive.keys_at(x)
        self._asked = [i for i, key in enumerate(self._keys) if key is None]
        if model and self._asked and self.population:
            doubt = (_TRUSTED - model.tau) / (_TRUSTED - _DOUBTFUL)
            wanted = math.ceil(min(max(doubt, _LEAST_SHARE), 1) * len(x))
            count = max(1, round((wanted + others) / workers)) * workers - others
            order = np.argsort(model(x[self._asked]), kind="stable")
            self._asked = [self._asked[i] for i in order[: max(count, 1)]]
        elif not self._asked:
            self._asked = [0]  # a repeat, so that the caller sees the search stall
        return x[self._asked]

    def hear(self, keys: list[Key]) -> None:
        """Take the keys of the points last chosen."""
        for i, key in zip(self._asked, keys):
            self._keys[i] = key

    def observe(self, x: np.ndarray, keys: list[Key]) -> None:
        """Let the strategy learn from points that are not its own."""
        if keys and self.is_started:
            self._best = min(self._best, *keys)
            self.lattice.observe(self.lattice.box.to_rows(x), keys)

    def _points(self) -> np.ndarray:
        return self.lattice.box.from_rows(self.lattice.propose())

    def _finish(self, model: Quadratic | None) -> None:
        """Rank the generation in hand, by a model that has now seen its evaluated points."""
        known = {i: key for i, key in enumerate(self._keys) if key is not None}
        best = min(known.values())
        keys: list = list(self._keys)
        if len(known) < len(keys):
            scores = model(self._points()) if model else np.zeros(len(keys))
            places = sorted(known, key=known.__getitem__)
            scores[places] = np.sort(scores[places]) if model else np.arange(-len(places), 0)
            scores[[i for i in places if known[i][0] > best[0] or known[i][1] == math.inf]] = np.inf
            # Each sorts just behind the best true key, so a guess never passes for a record.
            for rank, i in enumerate(np.argsort(scores, kind="stable").tolist()):
                keys[i] = (*best, rank)
            if best < self._best:
                keys[places[0]] = best
        self._best = min(self._best, best)
        self.lattice.learn(keys)
