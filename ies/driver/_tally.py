"""Running means of a noisy objective, point by point."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._arguments import rank_key, to_numpy
from ..variables import Variables
from ._journal import digest
from ._values import Outcome, shifted

# The best so many points are kept when there are twice as many.
_KEPT = 512
# The level of the noise is a mean over about so many repeats, since it may vary with the point.
_MEMORY = 50
# Points are compared by their means plus so many standard errors, which discounts luck.
_CAUTION = 2.0
# Centres are means over about so many of the last good points.
_SPANS = np.array([[100], [400], [25], [1600]])


@dataclasses.dataclass(eq=False, slots=True)
class Tally:
    """The draws at one point. NaN stands for a failed evaluation, and is left out of the mean."""

    row: np.ndarray
    draws: int = 0
    count: int = 0  # of the draws that were not NaN
    origin: float = math.nan  # the first value, which may be a huge integer; or any infinite one
    offset: float = 0.0  # the mean, less the origin
    squares: float = 0.0  # the sum of squared distances from the mean
    violation: float = 0.0  # summed

    def add(self, outcome: Outcome) -> float | None:
        """Count a draw. Returns an unbiased estimate of the variance, if it gives one."""
        value, violation = outcome
        self.draws += 1
        self.violation += violation
        if value != value:
            return None
        self.count += 1
        if self.count == 1 or (abs(value) == math.inf and self.origin != math.inf):
            self.origin = value
        if self.count == 1 or abs(self.origin) == math.inf:
            return None
        # Welford's update.
        distance = float(value - self.origin) - self.offset
        square = distance * distance * (self.count - 1) / self.count
        self.offset += distance / self.count
        self.squares += square
        return square

    def outcome(self, margin: float = 0.0) -> Outcome:
        """The means, with ``margin`` over the root of the count added to the value's."""
        amount = self.offset + margin / math.sqrt(self.count or 1)
        return shifted(self.origin, amount), self.violation / (self.draws or 1)

    def key(self, margin: float = 0.0) -> tuple[float, float]:
        return rank_key(*self.outcome(margin))

    def standard_error(self) -> float:
        if self.count < 2 or abs(self.origin) == math.inf:
            return math.nan
        return math.sqrt(self.squares / (self.count - 1) / self.count)


_NUMBERS = [field.name for field in dataclasses.fields(Tally)][1:]


class Tallies:
    """The tallies of the better points, in bounded memory, and the level of the noise."""

    def __init__(self) -> None:
        self.by_name: dict[bytes, Tally] = {}
        self.variance = 0.0
        self.repeats = 0  # how many draws the variance is from

    @property
    def deviation(self) -> float:
        return math.sqrt(self.variance)

    def of(self, row: np.ndarray, name: bytes) -> Tally:
        if name not in self.by_name:
            self.by_name[name] = Tally(row.copy())
        return self.by_name[name]

    def add(self, row: np.ndarray, name: bytes, outcome: Outcome) -> Tally:
        tally = self.of(row, name)
        square = tally.add(outcome)
        if square is not None and square < math.inf:
            self.repeats += 1
            self.variance += (square - self.variance) / min(self.repeats, _MEMORY)
        return tally

    def ranked(self, tallies: Any) -> list[Tally]:
        """Best first, with luck discounted."""
        margin = _CAUTION * self.deviation
        return sorted(tallies, key=lambda tally: tally.key(margin))

    def trim(self, keep: list[Tally]) -> None:
        if len(self.by_name) > 2 * _KEPT:
            kept = {*self.ranked(self.by_name.values())[:_KEPT], *keep}
            self.by_name = {name: tally for name, tally in self.by_name.items() if tally in kept}

    def state(self) -> dict[str, Any]:
        tallies = self.by_name.values()
        columns = {name: [getattr(tally, name) for tally in tallies] for name in _NUMBERS}
        rows = np.array([tally.row for tally in tallies])
        return {**columns, "rows": rows, "variance": self.variance, "repeats": self.repeats}

    def restore(self, state: dict[str, Any]) -> None:
        columns = zip(to_numpy(state["rows"]), *(state[name] for name in _NUMBERS))
        self.by_name = {digest(row): Tally(row, *numbers) for row, *numbers in columns}
        self.variance, self.repeats = state["variance"], state["repeats"]


class Centres:
    """Moving means of the better points. Noise cancels in them, so they often beat each point."""

    def __init__(self, variables: Variables) -> None:
        self._variables, self._count = variables, 0
        self._means = np.zeros((len(_SPANS), len(variables)))  # from x0, for huge coordinates' sake

    def add(self, tallies: list[Tally]) -> None:
        self._count += len(tallies)
        mean = (np.array([tally.row for tally in tallies]) - self._variables.x0).mean(0)
        # Early in a run the spans are shorter, so that its first points are forgotten.
        rates = np.minimum(len(tallies) / np.minimum(_SPANS, self._count / 3), 1)
        self._means = self._means + rates * (mean - self._means)

    def rows(self, leader: np.ndarray) -> np.ndarray:
        """The nearest points. Categories have no mean, and are the leader's."""
        variables = self._variables
        steps = np.where(variables.is_real, self._means, np.rint(self._means))
        rows = (variables.x0 + steps.astype(variables.dtype)).clip(variables.low, variables.high)
        return np.where(variables.is_category, leader, rows)

    def state(self) -> dict[str, Any]:
        return {"count": self._count, "means": self._means}

    def restore(self, state: dict[str, Any]) -> None:
        self._count, self._means = state["count"], to_numpy(state["means"])
