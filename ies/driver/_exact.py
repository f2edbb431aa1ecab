"""A run that takes each value at its word, and pays for a point once."""

import itertools
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arguments import rank_key
from ..strategies import Strategy
from ._evaluator import Evaluator
from ._journal import digest, pack, unpack
from ._run import LATE, REACHED, SPENT, Limits, Run
from ._values import Outcome

# A generation is stale if under one point in this many is new.
_FRESHNESS = 20
# A stale generation counts once more for each so many points, which take time to propose.
_LARGE_GENERATION = 200
_SWEEP_BATCH = 100


class ExactRun(Run):
    _PLAIN_STATE = (*Run._PLAIN_STATE, "repeats")

    def __init__(
        self, strategy: Strategy, evaluator: Evaluator, limits: Limits, cache_size: int
    ) -> None:
        super().__init__(strategy, evaluator, limits)
        self.cache: OrderedDict[bytes, Outcome] = OrderedDict()
        self.cache_size = cache_size
        self.repeats = 0.0  # rises with stale generations, and falls with the others
        self._sweep: Iterator[np.ndarray] | None = None
        self._cut_short = False  # whether the time ran out within a generation

    def absorb(self, rows: np.ndarray, outcomes: list[Outcome]) -> None:
        for row, outcome in zip(rows, outcomes):
            self._record(row, digest(row), outcome)
        del self.history[:-1]
        self.strategy.observe(rows, [rank_key(*outcome) for outcome in outcomes])

    def advance(self) -> None:
        # A search that only repeats itself gives way to a sweep of its region.
        sweeping = self.repeats >= self.patience
        rows = self._unseen() if sweeping else self.strategy.propose()
        names = [digest(row) for row in rows]
        outcomes = [self.cache.get(name) for name in names]
        # The place at which each row's outcome will be: that of an equal row, if there is a cache.
        last = {name: i for i, name in enumerate(names)} if self.cache_size else {}
        places = [last.get(name, i) for i, name in enumerate(names)]
        new = [i for i in dict.fromkeys(places) if outcomes[i] is None]
        if new:
            paid = new[: self.limits.budget - self.nfev]
            chosen = rows if len(paid) == len(rows) else rows[paid]
            done = self._evaluate(chosen, self.limits.deadline(), [names[i] for i in paid])
            if len(done) < len(new):
                self._cut_short = True
                return  # the journal keeps this part of a generation for a later call
            for j, i in enumerate(paid):
                outcomes[i] = done[j]
        if not sweeping:
            self.strategy.learn([rank_key(*outcomes[i]) for i in places])  # type: ignore[misc]
            staleness = 1 - _FRESHNESS * len(new) / len(rows)
            weight = 1 + len(rows) // _LARGE_GENERATION
            self.repeats = max(0.0, self.repeats + weight * staleness)
        self._end_generation()

    def verdict(self) -> str | None:
        volume, budget = self.region.volume, self.limits.budget
        if self.reached():
            return REACHED
        if volume <= (len(self.cache) if self.cache_size else min(self.nfev, 1)):
            return self.region.exhausted
        if self.nfev >= budget:
            return SPENT
        if self._cut_short or self._is_late(self.limits.deadline()):
            return LATE
        if not self.varied and self.nfev >= self.patience:
            return f"Gave up after {self.nfev} evaluations."
        if self.repeats >= self.patience and volume > min(self.cache_size, budget):
            return "Stalled: nearly every point that is asked for has been evaluated."
        return None

    def conclude(self, verdict: str) -> None:
        # A replay can miss the best point: with a smaller budget, or with other rounding.
        witness = self.journal.witness if self.journal else None
        if witness and rank_key(*witness[1]) < rank_key(*self.best):
            self._set_best(*witness)

    def state(self) -> dict[str, Any]:
        return {**super().state(), "cache": pack(self.cache.keys(), self.cache.values())}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.cache = OrderedDict(unpack(state["cache"]))

    def _record(self, row: np.ndarray, name: bytes, outcome: Outcome) -> None:
        if self.cache_size:
            self.cache[name] = outcome
            if len(self.cache) > self.cache_size:
                self.cache.popitem(last=False)
        key, best = rank_key(*outcome), rank_key(*self.best)
        self.varied = self.varied or (bool(self.history) and key != best)
        if key < best or not self.history:
            self._set_best(row, outcome)

    def _unseen(self) -> np.ndarray:
        """The next points of the region, in order, that have not been evaluated."""
        self._sweep = self._sweep or self.region.rows()
        unseen = (row for row in self._sweep if digest(row) not in self.cache)
        return np.array(list(itertools.islice(unseen, _SWEEP_BATCH)))
