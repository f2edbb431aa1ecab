"""A run on a noisy objective, in three parts: search, choose the answer, estimate its value.

The estimate uses only draws that are made after the answer is fixed, so it is unbiased.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments import rank_key, to_numpy
from ..strategies import Strategy
from ._evaluator import Evaluator
from ._journal import digest
from ._run import LATE, REACHED, SPENT, STOPPED, Limits, Run
from ._tally import Centres, Tallies, Tally
from ._values import Outcome

# The search and the choice end at these shares of the budget and of the time.
_SEARCH_ENDS, _CHOICE_ENDS = 0.8, 0.95
# From so many draws on, a mean is near enough to normal for its standard error to be read as usual.
_ENOUGH = 30
# One draw for a search, and two for a standard error.
LEAST_BUDGET = 3

# For each draw at a proposed point, so many go to the points that look best, to expose luck.
_RECHECKS = 0.2
_ELITE = 12
# The repeats are adjusted by this factor, after each so many proposed points. They rise while the
# points' means vary less than so many times as much as noise alone would make them.
_FACTOR, _WINDOW, _CLEAR = 1.3, 20, 2.5
# They stay so few that the run so far would have paid for this many points a variable.
_POINTS_PER_VARIABLE = 10
# The target is reached by this many standard errors, which is high as the test is made so often.
_SURE, _LEAST_REPEATS = 4.0, 8
_MOST_FINALISTS, _LEAST_DRAWS = 32, 2
_BATCH = 1024


class NoisyRun(Run):
    _PLAIN_STATE = (*Run._PLAIN_STATE, "repeats", "credit", "concluded_at", "estimate")

    def __init__(self, strategy: Strategy, evaluator: Evaluator, limits: Limits) -> None:
        super().__init__(strategy, evaluator, limits)
        self.tallies = Tallies()
        self.centres = Centres(self.variables)
        self.elite: list[Tally] = []  # the best first
        self.repeats = 1.0  # the draws at each proposed point
        self.credit = 0.0  # the draws that are owed to the elite
        self.window: list[tuple[float, int]] = []  # the mean and count of recent points
        self.concluded_at = 0  # nfev at the last estimate, which a larger budget goes on from
        self.estimate: tuple[float, int, int] | None = None  # standard error, count and draws
        self._fresh: Tally | None = None  # takes the draws for the estimate
        self._touched: dict[Tally, None] = {}  # drawn since the elite was last ranked
        self._cut_short = False

    def absorb(self, rows: np.ndarray, outcomes: list[Outcome]) -> None:
        names = [digest(row) for row in rows]
        for row, name, outcome in zip(rows, names, outcomes):
            self._record(row, name, outcome)
        keys = [self.tallies.by_name[name].key() for name in names]
        self._rank()
        self.strategy.observe(rows, keys)

    def advance(self) -> None:
        self.estimate = None
        proposed = [self.tallies.of(row, digest(row)) for row in self.strategy.propose()]
        wanted = list(dict.fromkeys(proposed)) * round(self.repeats)
        self.credit += _RECHECKS * len(wanted)
        wanted += self._rechecks()
        allowed = wanted[: self._search_budget() - self.nfev]
        if self._draw(allowed, self.limits.deadline(_SEARCH_ENDS)) < len(wanted):
            self._cut_short = True
            return
        self.strategy.learn([tally.key() for tally in proposed])
        self.centres.add(self.tallies.ranked(proposed)[: (len(proposed) + 1) // 2])
        self._adjust_repeats(proposed)
        self._end_generation()

    def verdict(self) -> str | None:
        if self.reached():
            return REACHED
        if self.history and self.nfev >= self._search_budget():
            return SPENT
        if self.history and self.region.volume == 1:
            return "There is only one point to choose."
        if self._cut_short or self._is_late(self.limits.deadline(_SEARCH_ENDS)):
            return LATE
        if not self.varied and self.nfev >= self.patience:
            return f"Gave up after {self.nfev} evaluations."
        return None

    def reached(self) -> bool:
        target = self.limits.target
        if self.estimate is not None or target is None:
            return super().reached()
        if self.tallies.repeats < _LEAST_REPEATS:
            return False
        return self.elite[0].key(_SURE * self.tallies.deviation) <= (0, target)

    def conclude(self, verdict: str) -> None:
        left = self.limits.budget - self.nfev
        if self.estimate is not None or left < 2:
            return
        if verdict in (SPENT, LATE):
            share = round((self.nfev - self.concluded_at) * (1 / _SEARCH_ENDS - 1))
            allowance = left if verdict == SPENT else min(left, max(share, 2))
            kept = round(allowance * (1 - _CHOICE_ENDS) / (1 - _SEARCH_ENDS))
            kept = max(kept, min(_ENOUGH, allowance // 2), 2)
            end = self.nfev + allowance
            self._choose(allowance - kept)
            draws = end - self.nfev
        elif verdict == STOPPED:
            draws = min(max(self.nfev // 4, 2), _ENOUGH)
        else:
            draws = max(self.elite[0].count, _ENOUGH)
        self._estimate(min(draws, left))
        if self.journal:
            self.journal.end_generation(self.state, force=True)

    def result(self, message: str, finished: bool = True) -> OptimizeResult:
        error, count, draws = self.estimate or (math.nan, 0, 0)
        if message == REACHED and not self.reached():
            message = "The fresh estimate is above the mean that ended the search."
        result = super().result(message, finished)
        result.update(standard_error=error, repeats=count)
        if self.estimate is None and self.history:
            result.message += " The value is the search's own mean, and so is likely too low."
        elif 0 < count < draws:
            result.message += f" The estimate leaves out {draws - count} NaN of {draws} values."
        elif error == 0:
            result.message += " Every repeat gave the same value."
        return result

    def state(self) -> dict[str, Any]:
        elite = np.array([tally.row for tally in self.elite])
        own = {"tallies": self.tallies.state(), "elite": elite, "window": list(self.window)}
        return {**super().state(), **own, "centres": self.centres.state()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.tallies.restore(state["tallies"])
        self.centres.restore(state["centres"])
        self.elite = [self.tallies.by_name[digest(row)] for row in to_numpy(state["elite"])]
        self.window = [(mean, count) for mean, count in state["window"]]

    def _search_budget(self) -> int:
        room = self.limits.budget - self.concluded_at
        return self.concluded_at + min(int(_SEARCH_ENDS * room), room - 2)

    def _record(self, row: np.ndarray, name: bytes, outcome: Outcome) -> None:
        if self._fresh is not None:
            self._fresh.add(outcome)
        tally = self.tallies.add(row, name, outcome)
        if not self.varied and (first := next(iter(self.elite or self._touched), None)):
            self.varied = rank_key(*outcome) != first.key() or tally.squares > 0
        self._touched[tally] = None

    def _draw(self, wanted: list[Tally], deadline: float) -> int:
        """Evaluate each once more, and say how many there was time for."""
        before = self.nfev
        try:
            for start in range(0, len(wanted), _BATCH):
                rows = np.array([tally.row for tally in wanted[start : start + _BATCH]])
                if len(self._evaluate(rows, deadline)) < len(rows):
                    break
        finally:
            if self._fresh is None:
                self._rank()
        return self.nfev - before

    def _rank(self) -> None:
        self.elite = self.tallies.ranked({**dict.fromkeys(self.elite), **self._touched})[:_ELITE]
        self._touched = {}
        if self.elite:
            self._lead(self.elite[0])

    def _lead(self, tally: Tally) -> None:
        self.best = tally.outcome()
        if not self.history or not np.array_equal(tally.row, self.x):
            self._set_best(tally.row, self.best)

    def _rechecks(self) -> list[Tally]:
        """Spend the credit on the lowest means, at most doubling the draws of each."""
        wanted: list[Tally] = []
        for tally in sorted(self.elite, key=Tally.key) if self.credit >= 1 else ():
            wanted += [tally] * min(tally.draws, int(self.credit) - len(wanted))
        self.credit -= len(wanted)
        return wanted

    def _adjust_repeats(self, proposed: list[Tally]) -> None:
        self.tallies.trim(self.elite)
        origin = self.best[0] if isinstance(self.best[0], int) else 0
        for tally in proposed:
            violation, mean = tally.key()
            if not violation and abs(mean) < math.inf:
                self.window.append((float(mean - origin), tally.count))
        if len(self.window) < _WINDOW:
            return
        means, counts = np.array(self.window).T
        self.window = []
        lower, upper = np.quantile(means, [0.25, 0.75])
        spread = (upper - lower) / 1.35  # a normal's deviation, from its quartiles
        unclear = spread < math.sqrt(_CLEAR * self.tallies.variance * np.mean(1 / counts))
        most = self.nfev / (_POINTS_PER_VARIABLE * max(1, len(self.variables.free)))
        self.repeats = max(1.0, min(self.repeats * (_FACTOR if unclear else 1 / _FACTOR), most))

    def _choose(self, allowance: int) -> None:
        """Sequential halving: draw equally at the finalists, drop the worse half, and again."""
        finalists = self._finalists(allowance)
        end, deadline = self.nfev + allowance, self.limits.deadline(_CHOICE_ENDS)
        while len(finalists) > 1:
            rounds = math.ceil(math.log2(len(finalists)))
            wanted = finalists * ((end - self.nfev) // (rounds * len(finalists)))
            if not wanted or self._draw(wanted, deadline) < len(wanted):
                return
            finalists = self.tallies.ranked(finalists)[: (len(finalists) + 1) // 2]
        self._lead(finalists[0])

    def _finalists(self, allowance: int) -> list[Tally]:
        """As many as can be drawn well in every round: the best points, and the centres."""
        count = _MOST_FINALISTS
        while count > 1 and _LEAST_DRAWS * count * math.log2(count) > allowance:
            count //= 2
        ranked = self.tallies.ranked(t for t in self.tallies.by_name.values() if t.draws)
        rows = self.centres.rows(self.x)
        central = [self.tallies.of(row, digest(row)) for row in rows[self.region.allows(rows)]]
        return list(dict.fromkeys(ranked[:1] + central + ranked))[:count]

    def _estimate(self, draws: int) -> None:
        self._fresh = fresh = Tally(self.x)
        try:
            self._draw([fresh] * 2, math.inf)
            self._draw([fresh] * (draws - 2), self.limits.deadline())
        finally:
            self._fresh, self._touched = None, {}
        self._set_best(self.x, fresh.outcome())
        self.concluded_at = self.nfev
        self.estimate = fresh.standard_error(), fresh.count, fresh.draws
