"""Handing a strategy's generations out to trials, which any number of workers run."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..strategies import Strategy
from ..variables import Variables
from . import _store
from ._history import WORST, History, point_of
from ._ledger import Ledger
from ._space import Row, Space
from ._spare import PARENTS, spare_rows

# So many generations of points that have all been tried may pass, before a spare point is taken.
_MAX_REPLAYS = 10
# A running trial is no longer waited for once this many times the number of workers, and of
# points in a generation, have started after it and finished. Its worker may have died.
_PATIENCE = 2


class Search:
    """A strategy on one space, kept in step with a study.

    Storages have no locks, so every stored state is complete in itself: a strategy, and which
    trials it has been told of. Whichever worker writes last, no result is lost or told twice.

    :param settings: What must be the same for a stored state to be of use.
    """

    def __init__(
        self, space: Space, build: Callable[[Variables], Strategy], settings: dict[str, Any]
    ) -> None:
        self.space, self.ledger, self._build = space, Ledger(space), build
        self._identity = {**settings, "space": space.describe()}
        self.strategy: Strategy | None = None
        self._generation: list[Row] = []
        self._workers = 1  # the most trials seen running at once during this generation
        self._digest: str | None = None
        # The strategy knows of the trials below this number, but for those that were unfinished.
        # Results that come from no trial are numbered -1.
        self._count, self._unfinished = -1, list[int]()

    def advance(self, study: Any, history: History, reseed: int | None) -> None:
        """Take up the stored state, tell it what has finished, and store it if that changed it."""
        self.ledger.update(history.results)
        self._load(study)
        running = max(len(history.running) - len(self._overdue(history, 1)), 1)
        self._workers = max(self._workers, running)
        if not self.ledger.entries or self._is_exhausted():
            return
        changed = self.strategy is None or reseed is not None
        if self.strategy is None:
            self.strategy = self._build(self.space.starting_at(self.ledger.ranked()[0][1]))
            self._tell_others(self.strategy, history, [])
        elif reseed is not None:
            self.strategy.reseed(reseed)

        if not self._generation:
            self._draw()
        for _ in range(_MAX_REPLAYS):
            rows = self._generation
            late = {self._row(trial) for trial in self._overdue(history, len(rows))}
            keys = [self.ledger.key(row) or (WORST if row in late else None) for row in rows]
            if None in keys:
                break
            self._tell_others(self.strategy, history, rows)
            self.strategy.learn([key or WORST for key in keys])
            self._draw()  # before the save, so that all workers share the draw
            changed = True
        if changed:
            state = {
                "identity": self._identity,
                "x0": self.strategy.variables.x0.tolist(),
                "strategy": self.strategy.state_dict(),
                "count": self._count,
                "unfinished": self._unfinished,
            }
            self._digest, self._workers = _store.save(study, state), running

    def choose(self, history: History, number: int, seed: int, contested: bool) -> Row:
        """A row for a trial: one that is neither tried nor running, if any is left.

        :param contested: Whether another worker has just chosen the same row as this one. The
            strategy's rows are then passed over, or the two might go on choosing alike.
        """
        busy = self._busy(history, number)

        def is_free(row: Row) -> bool:
            return row not in busy and self.ledger.key(row) is None

        if not self._is_exhausted():
            if not contested and (free := list(filter(is_free, self._generation))):
                return free[number % len(free)]  # workers that start together take different ones
            if (spare := next(filter(is_free, self._spares(seed)), None)) is not None:
                return spare
        # Everything is taken, and the rows come round again in the order of their merit.
        rows = sorted(self.ledger.keys, key=self.ledger.keys.__getitem__)
        rows = [row for row in rows if row not in busy] or rows
        return rows[number % len(rows)] if rows else next(self._spares(seed))

    def is_new(self, row: Row, history: History, number: int) -> bool:
        """Whether no trial but this one has had the row."""
        self.ledger.update(history.results)
        return row not in self._busy(history, number) and self.ledger.key(row) is None

    def _busy(self, history: History, number: int) -> set[Any]:
        """The rows of the running trials, but for one."""
        return {self._row(trial) for trial in history.running if trial.number != number}

    def _spares(self, seed: int) -> Iterator[Row]:
        steps = None if self.strategy is None else self.strategy.steps()
        parents = list(dict.fromkeys(row for _, row, _ in self.ledger.ranked()))[:PARENTS]
        for row in spare_rows(self.space.variables, parents, steps, seed):
            yield self._snapped(row)

    def _draw(self) -> None:
        """Ask for the strategy's present generation."""
        strategy: Any = self.strategy
        if hasattr(strategy, "workers"):
            strategy.workers = self._workers
        self._generation = [self._snapped(row) for row in strategy.propose().tolist()]

    def _snapped(self, row: Row) -> Any:
        """The row as it will be read back from a trial."""
        return self.space.row(self.space.point(row))

    def _row(self, trial: Any) -> Any:
        return self.space.row(point_of(trial))

    def _overdue(self, history: History, size: int) -> list[Any]:
        patience = _PATIENCE * (size + len(history.running))
        unfinished = np.array(history.unfinished)
        return [
            trial
            for trial in history.running
            if history.count - trial.number - (unfinished >= trial.number).sum() >= patience
        ]

    def _is_exhausted(self) -> bool:
        return len(self.ledger.keys) >= self.space.variables.volume

    def _tell_others(self, strategy: Strategy, history: History, own: list[Row]) -> None:
        """Tell the strategy of the new results that are not of its present generation."""
        unfinished, skipped = set(self._unfinished), set(own)
        news = [
            (row, key)
            for number, row, key in self.ledger.ranked()
            if (number >= self._count or number in unfinished) and row not in skipped
        ]
        if news:
            rows, keys = zip(*news)
            strategy.observe(np.array(rows, strategy.variables.dtype), list(keys))
        # The stored state may be ahead of what this worker has read.
        ahead = [number for number in self._unfinished if number >= history.count]
        still = [n for n in history.unfinished if n >= self._count or n in unfinished]
        self._count, self._unfinished = max(self._count, history.count), still + ahead

    def _load(self, study: Any) -> None:
        if (loaded := _store.load(study, unless=self._digest)) is None:
            return
        state, self._digest = loaded
        if state["identity"] == self._identity:
            self.strategy = self._build(self.space.starting_at(state["x0"]))
            self.strategy.load_state_dict(state["strategy"])
            self._count, self._unfinished = state["count"], state["unfinished"]
            self._generation = []
