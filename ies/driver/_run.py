"""One run of ``minimize``: the budget, the cache, the best point and the reasons to stop."""

import hashlib
import itertools
import math
import time
from collections import OrderedDict
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments import to_numpy
from ..strategies import Strategy
from ._checkpoint import Checkpoint
from ._objective import Objective, Outcome

_DIGEST = 16


def _digest(row: np.ndarray) -> bytes:
    return hashlib.blake2b(row.tobytes(), digest_size=_DIGEST).digest()


def _key(outcome: Outcome) -> tuple[float, float]:
    value, violation = outcome
    return violation, value if value == value else math.inf


class Run:
    """A deterministic loop over generations.

    A checkpoint holds the state at the start of some generation, and a journal of the evaluations
    made since. Resuming replays the journal in place of calls to ``fun``. So a checkpoint can be
    written at any moment, even from the middle of an update that Ctrl-C has cut short.
    """

    _COUNTERS = ("nfev", "nit", "repeats", "varied", "best", "history")

    def __init__(
        self,
        strategy: Strategy,
        objective: Objective,
        budget: int,
        target: float | None,
        cache_size: int,
        executor: Executor | None,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.strategy, self.objective, self.executor = strategy, objective, executor
        self.budget, self.target, self.checkpoint = budget, target, checkpoint
        self.cache: OrderedDict[bytes, Outcome] = OrderedDict()
        self.cache_size = cache_size
        self.volume = math.prod((strategy._high - strategy._low + 1).tolist())
        self.patience = max(1000, 100 * strategy._n)

        self.sweep: Any = None

        self.nfev = self.nit = 0
        self.repeats = 0.0  # rises by the generation while under 5% of the points are new
        self.varied = False  # whether two outcomes have differed
        self.x, self.best = strategy._x0, (math.nan, math.inf)
        self.history: list[tuple[int, float]] = []

        self.journal: dict[int, tuple[bytes, Outcome]] = {}  # by the evaluation's number
        self.journal_saved = False
        self.snapshot = self._state() if checkpoint else {}

    def advance(self) -> None:
        """Evaluate one generation, or as much of it as the budget allows."""
        # A search that only repeats itself gives way to a sweep of its box.
        sweeping = self.repeats >= self.patience
        x = self._unseen() if sweeping else self.strategy._ask()
        if self.cache_size:
            names: list[Any] = [_digest(row) for row in x]
            known = {name: self.cache[name] for name in names if name in self.cache}
        else:
            names, known = list(range(len(x))), {}
        new = list({name: i for i, name in enumerate(names) if name not in known}.items())
        paid = new[: self.budget - self.nfev]
        if paid:
            outcomes = self._evaluate(x if len(paid) == len(x) else x[[i for _, i in paid]])
            known.update(zip((name for name, _ in paid), outcomes))
            if self.cache_size:
                self.cache.update((name, known[name]) for name, _ in paid)
                while len(self.cache) > self.cache_size:
                    self.cache.popitem(last=False)
        if len(paid) < len(new):
            return  # the journal keeps this part of a generation for a larger budget
        if not sweeping:
            self.strategy._tell([_key(known[name]) for name in names])
            staleness = (1 - 20 * len(new) / len(x)) * (1 + len(x) // 200)
            self.repeats = max(0.0, self.repeats + staleness)
        self.nit += 1
        # A save during the generation restarts the timer, and must not put the snapshot off.
        due = self.checkpoint and (self.journal_saved or self.checkpoint.due())
        if due and self.nfev > max(self.journal, default=-1):
            started = time.monotonic()
            self.snapshot = self._state()
            self.journal, self.journal_saved = {}, False
            self.save(started)

    def verdict(self) -> str | None:
        """Why the run is over, if it is."""
        if self._reached():
            return "Reached the target."
        if self.volume <= (len(self.cache) if self.cache_size else min(self.nfev, 1)):
            return "Evaluated every point within the bounds: the box is exhausted."
        if self.nfev >= self.budget:
            return "Used up the budget."
        if not self.varied and self.nfev >= self.patience:
            return f"Gave up after {self.nfev} evaluations."
        sweepable = self.volume <= min(self.cache_size, self.budget)
        if self.repeats >= self.patience and not sweepable:
            return "Stalled: nearly every point that is asked for has been evaluated."
        return None

    def result(self, message: str, finished: bool = True) -> OptimizeResult:
        value, violation = self.best
        flat = not self.varied and 1 < self.nfev < self.volume
        if not self.nfev:
            trouble = "Nothing was evaluated."
        elif violation > 0:
            trouble = "No feasible point was found."
        elif not value < math.inf:
            trouble = "The objective was NaN or inf at every feasible point."
        elif self._reached():
            trouble, finished = "", True
        elif flat:
            trouble = "The objective is flat: it had one value at every point."
        else:
            trouble = "" if self.target is None else "The target was not reached."
        return OptimizeResult(
            x=self.strategy._export(self.x),
            fun=value,
            violation=violation,
            nfev=self.nfev,
            nit=self.nit,
            success=finished and not trouble,
            message=f"{message} {trouble}".strip(),
            history=list(self.history),
            step=self.strategy.step,
        )

    def save(self, started: float | None = None) -> None:
        if self.checkpoint:
            journal = _pack(list(self.journal.values()))
            journal["numbers"] = np.array(list(self.journal), dtype=np.int64)
            self.checkpoint.save({**self.snapshot, "journal": journal}, started)

    def resume(self) -> None:
        """Take up the checkpoint's state, if there is one."""
        if not self.checkpoint or not (loaded := self.checkpoint.load()):
            return
        state, same_code = loaded
        self.strategy.load_state_dict(state["strategy"])
        vars(self).update({name: state[name] for name in self._COUNTERS}, x=to_numpy(state["x"]))
        self.best = (self.best[0], self.best[1])
        self.history = [(count, value) for count, value in self.history]
        self.cache = OrderedDict(_unpack(state["cache"]))
        self.journal = dict(zip(state["journal"]["numbers"].tolist(), _unpack(state["journal"])))
        self.snapshot = self._state()
        if not same_code and self.cache_size:
            self._verify(self.checkpoint)

    def _verify(self, checkpoint: Checkpoint) -> None:
        """Check by one evaluation that an edited objective still gives what it gave."""
        x, before = self.x, self.best
        if not self.nfev:
            first = {_digest(row): row for row in self.strategy._ask()}
            seen = [
                (first[name], outcome) for name, outcome in self.journal.values() if name in first
            ]
            if not seen:
                return
            x, before = seen[0]
        ((_, now),) = self.objective.each(x[None], self.strategy._export, self.executor)
        if not np.allclose(now, before, rtol=1e-9, atol=0, equal_nan=True):
            raise checkpoint.refusal(
                f"is from another problem: (value, violation) at {x} was {before}, and is now {now}"
            )

    def _evaluate(self, x: np.ndarray) -> list[Outcome]:
        done: dict[int, Outcome] = {}
        todo: Any = range(len(x))
        if self.checkpoint:
            names = [_digest(row) for row in x]
            for i, name in enumerate(names):
                if (entry := self.journal.get(self.nfev + i)) and entry[0] == name:
                    done[i] = entry[1]
            todo = [i for i in todo if i not in done]
        try:
            if todo:
                rows = x[todo] if done else x
                for j, outcome in self.objective.each(rows, self.strategy._export, self.executor):
                    done[todo[j]] = outcome
                    if self.checkpoint:
                        self.journal[self.nfev + todo[j]] = names[todo[j]], outcome
                        if not self.objective.vectorized and self.checkpoint.due():
                            self.save()
                            self.journal_saved = True
        finally:  # also when `fun` raises: a point that was evaluated may be the best
            for i in sorted(done):
                self._record(x[i], done[i])
        return [done[i] for i in range(len(x))]

    def _record(self, x: np.ndarray, outcome: Outcome) -> None:
        key, best = _key(outcome), _key(self.best)
        self.nfev += 1
        self.varied = self.varied or (self.nfev > 1 and key != best)
        if self.nfev == 1 or key < best:
            self.x, self.best = x, outcome
            self.history.append((self.nfev, outcome[0]))

    def _reached(self) -> bool:
        return self.target is not None and self.best[1] == 0 and self.best[0] <= self.target

    def _unseen(self) -> np.ndarray:
        """The next points of the box, in order, that have not been evaluated."""
        low, high = self.strategy._low, self.strategy._high
        self.sweep = self.sweep or itertools.product(*map(range, low.tolist(), (high + 1).tolist()))
        points = (self.strategy._embed(np.array([point], np.int64))[0] for point in self.sweep)
        return np.array(
            [*itertools.islice((p for p in points if _digest(p) not in self.cache), 100)]
        )

    def _state(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in self._COUNTERS}
        state.update(history=list(self.history), x=self.x, cache=_pack(list(self.cache.items())))
        return {**state, "strategy": self.strategy.state_dict()}


def _pack(entries: list[tuple[bytes, Outcome]]) -> dict[str, np.ndarray]:
    digests = np.frombuffer(b"".join(name for name, _ in entries), np.uint8)
    outcomes = np.array([outcome for _, outcome in entries], np.float64)
    return {"digests": digests.reshape(-1, _DIGEST), "outcomes": outcomes.reshape(-1, 2)}


def _unpack(packed: dict[str, Any]) -> list[tuple[bytes, Outcome]]:
    rows = zip(to_numpy(packed["digests"]), packed["outcomes"].tolist())
    return [(name.tobytes(), (value, violation)) for name, (value, violation) in rows]
