"""What the lattice search of :class:`Auto` tries next when it stalls.

No one kind of cycle suits every objective, so three take equal shares of the evaluations, as two do
in Hansen's BIPOP-CMA-ES. A reheat searches about the best point, a large population sees past
ripples, and many small ones try other basins.
"""

from typing import Any

import numpy as np
from torch import Generator

from ..variables import Box, Variables
from ._auto_parts import Part, uniform
from ._base import Key
from ._course import Course
from ._cycles import Cycle
from ._lattice import Lattice
from ._lattice_state import Best, LatticeState

_REHEAT, _LARGE, _SMALL = "reheat", "large", "small"
# With no reals a reheat is cheap, so this many may fail in a row before the others have a turn.
_FIRST_REHEATS = 3
# Large restarts have this many times the populations of Lattice's, since they get fewer turns.
_HEAD_START = 2
# A small restart begins so many first steps from the best point: by default, anywhere in the box.
_AWAY = 3.0
# Its steps are log-uniform from this share of the first to all, so that it can keep to its basin.
_NARROWEST = 0.25
# Ties shorten the steps, which makes more ties. So where this share of a generation, and so many
# points at least, tie for best, the steps grow by this factor.
_TIED, _LEAST_TIES, _WIDENING = 0.3, 3, 1.2
_COARSE = 1.0  # a deviation at which an integer mostly moves


class SharedCourse(Course, Part):
    """The next cycle is of the kind that has had the fewest evaluations.

    :param is_noisy: If so, the course is that of :class:`Lattice`: small populations would only
        find lucky values.
    :ivar kind: Of the present cycle. It is None for the first, and for a polish.
    :ivar age: The evaluations of the present cycle.
    :ivar delay: How many cycles must fail to beat the best point before it is polished.
    """

    STATE = ("_spent", "kind", "age", "delay", "owes_polish")

    def __init__(self, box: Box, population: int, diagonal: bool, is_noisy: bool) -> None:
        super().__init__(box, population, diagonal)
        self._is_noisy = is_noisy
        kinds = (_REHEAT, _LARGE, _SMALL) if self.whole.discrete else (_LARGE, _SMALL)
        self._spent = dict.fromkeys(kinds, 0)
        self.kind: str | None = None
        self.age, self.delay, self.owes_polish = 0, 0, False

    def charge(self, evaluations: int, repeats: int) -> None:
        self.age += evaluations
        if self.kind:  # repeats count, or a kind that finds nothing new would keep the turn
            self._spent[self.kind] += evaluations + repeats

    def advance(self, search: LatticeState, keys: list[Key], generator: Generator) -> None:
        if not self._is_noisy and self._is_on_plateau(search, keys) and self._can_widen(search):
            search.model.rescale(_WIDENING)
        # If a hold's draws all agree, it narrows faster than it is heated. Over the many reheats
        # of a long run, that would compound until the deviations underflow.
        if search.cycle.hold:
            self._floors[self.whole].lift(search.model)
        super().advance(search, keys, generator)

    def _is_on_plateau(self, search: LatticeState, keys: list[Key]) -> bool:
        best, least = min(keys), max(_LEAST_TIES, _TIED * len(keys))
        tied = [i for i, key in enumerate(keys) if key == best]
        if len(tied) < least:
            return False
        points = self.layout(search).fold(search.batch.unfolded[tied])
        return len({point.tobytes() for point in points}) >= least

    def _can_widen(self, search: LatticeState) -> bool:
        """Only below the first steps, and well above the grain, where ties are to be expected."""
        layout, model = self.layout(search), search.model
        is_coarse = layout.has_reals or (model.deviations > _COARSE).any()
        is_narrowed = (model.spread() < self._box.wanted_step[layout.ordered]).any()
        return search.warm is None and bool(is_coarse and is_narrowed)

    def _begin_next(self, search: LatticeState, generator: Generator) -> None:
        if self._is_noisy:
            super()._begin_next(search, generator)
            return
        whole, cycle, failures = self.whole, search.cycle, search.schedule.failures
        self.owes_polish |= whole.is_mixed and cycle.improved and not cycle.polish
        self.kind, self.age = None, 0
        if self.owes_polish and failures >= self.delay:
            self.owes_polish = False
            if failures or cycle.polish:  # the present model is not that of the best point
                search.model = search.kept or search.model
            self._polish(search)
            return
        self.kind = min(self._spent, key=self._spent.__getitem__)
        if whole.discrete and not whole.has_reals and failures < _FIRST_REHEATS:
            self.kind = _REHEAT
        if self.kind == _REHEAT:
            self._reheat(search)
        elif self.kind == _LARGE:
            self._restart_large(search, generator)
        else:
            self._restart_small(search, generator)

    def _restart_large(self, search: LatticeState, generator: Generator) -> None:
        search.cycle = search.schedule.restart(self._box.n, _HEAD_START * self._population)
        self._jump(search, self._box.wanted_step, generator)

    def _restart_small(self, search: LatticeState, generator: Generator) -> None:
        box, whole = self._box, self.whole
        search.cycle = Cycle(self._population, fresh=True)
        self._jump(search, np.minimum(_AWAY * box.wanted_step, box.longest_step), generator)
        start = whole.fold(whole.join(search.model.origin[None], whole.labels(search.best.point)))
        narrowing = _NARROWEST ** uniform((), generator)
        search.model = self._new_model(start[0], narrowing * box.wanted_step)


class RestartingLattice(Lattice):
    """A :class:`Lattice` on a :class:`SharedCourse`."""

    STATE = ("_course",)
    _course: SharedCourse

    def __init__(self, variables: Variables, is_noisy: bool, **options: Any) -> None:
        super().__init__(variables, **options)
        self._course = SharedCourse(self.box, self._population, self._diagonal, is_noisy)

    @property
    def has_stalled(self) -> bool:
        """Whether its first cycle is over."""
        return self._search.kept is not None

    def horizon(self, stored: int) -> int:
        """How many of the latest points a model may see: older ones would undo a small restart."""
        return min(stored, self._course.age) if self._course.kind == _SMALL else stored

    def charge(self, evaluations: int, repeats: int) -> None:
        """Count so many new points, and so many known ones, against the present cycle."""
        self._course.charge(evaluations, repeats)

    def delay_polish(self, cycles: int) -> None:
        """Polish the best point only when so many cycles in a row have failed to beat it."""
        self._course.delay = cycles

    def remember(self, point: np.ndarray, key: Key) -> None:
        """Let later cycles begin from this point if it is the best. The present one goes on."""
        search, whole = self._search, self._course.whole
        if key < search.best.key:
            old = search.best.point
            search.best = Best(key, whole.unfold(point[None], old[whole.ordered])[0])
            has_moved = (whole.fold(old[None])[0] != point)[~self.box.is_real].any()
            self._course.owes_polish |= whole.is_mixed and bool(has_moved)
