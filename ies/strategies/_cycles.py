"""When the lattice strategy gives up on its distribution, and what it tries next.

A run is a series of cycles, each of which lasts until it stalls::

    start or restart --> descend --> grain --> frozen --> stall --+--> restart: first steps again
                            ^                                     |
                            +---- hold above the grain <----------+--> reheat: the kept metric

Beside reals, a cycle that found the best point is followed by a polish of that point's reals.
The constants were tuned on the problems of ``ies.problems``, and on ``bbob-mixint``.
"""

import dataclasses
import math
from typing import Any

from ..models._data import WORST

# A frozen cycle stalls after 0.7 (15 + n) generations of the first size with no new best: time
# enough to try most unit steps of the basis.
_PATIENCE, _PATIENCE_OFFSET = 0.7, 15
# Wider distributions find new bests less often while they still make progress, so they get longer.
_AT_THE_GRAIN, _ABOVE_THE_GRAIN = 3, 20
# Draws of reals tie only on a plateau, or at float64's limit. So many ties with the best, after so
# many idle generations, end a cycle.
_TIES = 3

# Reheats are cheap, so this many cycles in a row may fail before the first restart.
_FAILURES = 3
# A restart doubles the population, up to this many times, and this many numbers a generation.
_MAX_RESTART_DOUBLINGS, _MAX_ENTRIES = 9, 2**20
# A reheat has twice the first population, whose mean wanders less, and doubles it twice more.
_MAX_REHEAT_DOUBLINGS = 2
# Each reheat holds for 1.5 times the evaluations of the last, up to 4 times over.
_LONGER, _MAX_LENGTHENINGS = 1.5, 4


@dataclasses.dataclass
class Cycle:
    """One descent."""

    size: int  # of a generation
    fresh: bool  # whether it began with the first steps, and not with a kept metric
    hold: int = 0  # generations left to stay above the grain
    best: Any = WORST  # its own best key, since the hold ended
    idle: int = 0  # generations since that was found
    improved: bool = False  # whether it has found the run's best point
    frozen: bool = False  # whether the discrete variables are down at their floors
    polish: bool = False  # whether it moves the reals of the best point, and nothing else

    def note(self, best: Any) -> None:
        """Count a generation with this best key."""
        if self.hold or best < self.best:
            self.best, self.idle = WORST if self.hold else best, 0
        else:
            self.idle += 1

    def is_stalled(self, n: int, population: int, at_grain: bool) -> bool:
        patience = _PATIENCE * (_PATIENCE_OFFSET + n) * math.sqrt(population / self.size)
        if not self.frozen:
            patience *= _AT_THE_GRAIN if at_grain else _ABOVE_THE_GRAIN
        return self.idle > patience

    def is_level(self, keys: list[Any]) -> bool:
        return self.idle >= _TIES and keys.count(self.best) >= _TIES


@dataclasses.dataclass
class Schedule:
    """What the cycles so far came to."""

    restarts: int = 0
    reheats: int = 0  # since a fresh cycle last found the best point
    failures: int = 0  # cycles in a row that did not

    def close(self, cycle: Cycle) -> None:
        self.failures = 0 if cycle.improved else self.failures + 1
        if cycle.improved and cycle.fresh:
            self.reheats = 0

    def wants_restart(self, has_reals: bool) -> bool:
        """Once reheats have failed, two cycles of every three are restarts.

        Beside reals that holds from the start: a reheat costs as much, and finds less.
        """
        return (has_reals or self.failures >= _FAILURES) and self.failures % 3 != 2

    def restart(self, n: int, population: int) -> Cycle:
        self.restarts += 1
        size = population * 2 ** min(self.restarts, _MAX_RESTART_DOUBLINGS)
        return Cycle(max(population, min(size, _MAX_ENTRIES // n)), fresh=True)

    def reheat(self, n: int, population: int, diagonal: bool) -> Cycle:
        """The metric is learned only above the grain, so each reheat stays there for longer."""
        # Generations of the first size in which the model learns much of what it can hold.
        learning = 4 * n if diagonal else n * n / 4
        factor = 2 * 2 ** min(self.reheats, _MAX_REHEAT_DOUBLINGS)
        hold = math.ceil(learning * _LONGER ** min(self.reheats, _MAX_LENGTHENINGS) / factor)
        self.reheats += 1
        return Cycle(population * factor, fresh=False, hold=hold)
