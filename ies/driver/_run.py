"""What every run of ``minimize`` has: the limits, the evaluations, the best point, the result."""

import dataclasses
import math
import time
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments import to_numpy
from ..strategies import Strategy
from ._evaluator import Evaluator
from ._journal import Journal, digest
from ._methods import Region
from ._values import Outcome

REACHED, SPENT, LATE = "Reached the target.", "Used up the budget.", "Used up the time."
STOPPED = "Stopped by the callback."

# A longer history loses every other entry, so that memory stays bounded.
MAX_HISTORY = 2**16


@dataclasses.dataclass(frozen=True)
class Limits:
    budget: int
    target: float | None
    started: float  # on the monotonic clock
    max_time: float

    def deadline(self, share: float = 1.0) -> float:
        return self.started + share * self.max_time


class Run:
    """A deterministic loop over generations. A subclass says what to evaluate, and what is best."""

    _PLAIN_STATE: tuple[str, ...] = ("nfev", "nit", "varied", "best")

    def __init__(self, strategy: Strategy, evaluator: Evaluator, limits: Limits) -> None:
        self.strategy, self.evaluator, self.limits = strategy, evaluator, limits
        self.variables, self.region = strategy.variables, Region(strategy)
        # How long to put up with a flat objective, or with a search that repeats itself.
        self.patience = max(1000, 100 * len(self.variables.free))
        self.journal: Journal | None = None

        self.nfev = self.nit = 0
        self.varied = False  # whether two outcomes have differed
        self.x, self.best = self.variables.x0, (math.nan, math.inf)
        self.history: list[tuple[int, float]] = []

    def absorb(self, rows: np.ndarray, outcomes: list[Outcome]) -> None:
        """Take in feasible points that were evaluated elsewhere."""
        raise NotImplementedError

    def advance(self) -> None:
        """Evaluate one generation, or as much of it as the limits allow."""
        raise NotImplementedError

    def verdict(self) -> str | None:
        """Why the search is over, if it is."""
        raise NotImplementedError

    def conclude(self, verdict: str) -> None:
        """Do what remains between the search and its result."""

    def result(self, message: str, finished: bool = True) -> OptimizeResult:
        value, violation = self.best
        target = self.limits.target
        if not self.history:
            trouble = "Nothing was evaluated."
        elif violation > 0:
            trouble = "No feasible point was found."
        elif not value < math.inf:
            trouble = "The objective was NaN or inf at every feasible point."
        elif self.reached():
            trouble, finished = "", True
        elif not self.varied and 1 < self.nfev < self.region.volume:
            trouble = "The objective is flat: it had one value at every point."
        else:
            trouble = "" if target is None else "The target was not reached."
        return OptimizeResult(
            x=self.variables.export(self.x),
            fun=value,
            violation=violation,
            nfev=self.nfev,
            nit=self.nit,
            success=finished and not trouble,
            message=f"{message} {trouble}".strip(),
            history=list(self.history),
            step=self.strategy.step,
        )

    def reached(self) -> bool:
        target = self.limits.target
        return target is not None and self.best[1] == 0 and self.best[0] <= target

    def replaying(self) -> bool:
        return self.journal is not None and self.journal.is_ahead_of(self.nfev)

    def state(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in self._PLAIN_STATE}
        state.update(history=list(self.history), x=self.x, strategy=self.strategy.state_dict())
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self.strategy.load_state_dict(state["strategy"])
        vars(self).update({name: state[name] for name in self._PLAIN_STATE})
        self.x, self.best = to_numpy(state["x"]), (state["best"][0], state["best"][1])
        self.history = [(count, value) for count, value in state["history"]]

    def _record(self, row: np.ndarray, name: bytes, outcome: Outcome) -> None:
        raise NotImplementedError

    def _set_best(self, row: np.ndarray, outcome: Outcome) -> None:
        if len(self.history) >= MAX_HISTORY:
            del self.history[1::2]
        self.x, self.best = row.copy(), outcome
        self.history.append((self.nfev, outcome[0]))

    def _is_late(self, deadline: float) -> bool:
        """A run that has no answer yet, or is replaying what was paid for, is never late."""
        return time.monotonic() >= deadline and bool(self.history) and not self.replaying()

    def _evaluate(
        self, rows: np.ndarray, deadline: float, names: list[bytes] | None = None
    ) -> dict[int, Outcome]:
        """Count and record the outcome of each row that there is time for, by its place."""
        done: dict[int, Outcome] = {}
        names = names or [digest(row) for row in rows]
        try:
            if self.journal:
                self._evaluate_with_journal(self.journal, rows, names, deadline, done)
            elif not self._is_late(deadline):
                self.evaluator.evaluate(rows, done.__setitem__, deadline)
        finally:  # also when `fun` raises: a point that was evaluated may be the best
            for i in sorted(done):
                self.nfev += 1
                self._record(rows[i], names[i], done[i])
        return done

    def _evaluate_with_journal(
        self,
        journal: Journal,
        rows: np.ndarray,
        names: list[bytes],
        deadline: float,
        done: dict[int, Outcome],
    ) -> None:
        def report(i: int, outcome: Outcome) -> None:
            done[i] = outcome
            journal.note(self.nfev + i, rows[i], names[i], outcome)

        todo = []
        for i, name in enumerate(names):
            if outcome := journal.replay(name):
                report(i, outcome)
            else:
                todo.append(i)
        if todo and (time.monotonic() < deadline or not (self.history or done)):
            self.evaluator.evaluate(
                rows[todo],
                lambda j, outcome: report(todo[j], outcome),
                deadline,
                journal.save_if_due,
            )

    def _end_generation(self) -> None:
        self.nit += 1
        if self.journal:
            self.journal.end_generation(self.state)
