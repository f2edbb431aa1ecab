"""The course of a lattice search: how each cycle begins, and when it ends."""

import copy
import math

import numpy as np
import torch

from discrete_lattice import DoubleGeometric

from ..variables import Box
from ._base import Key
from ._categories import Categories
from ._cycles import WORST, Cycle, Schedule
from ._draws import draw_steps
from ._floors import Floors
from ._lattice_state import Batch, Best, Guests, LatticeState
from ._layout import Layout
from ._model import DiagonalModel, FullModel

# The deviation of a normal law over its mean step.
DEVIATION_PER_STEP = math.sqrt(math.pi / 2)
# A frozen cycle has shown what it is worth when its reals have narrowed by this since the grain.
_NARROWED = 0.1
# A restart's reals move in whole multiples of this share of their first step.
_REAL_UNIT = 2.0**-20


class Course:
    """The rules that take a :class:`LatticeState` from cycle to cycle. They hold no state."""

    def __init__(self, box: Box, population: int, diagonal: bool) -> None:
        self._box, self._population, self._diagonal = box, population, diagonal
        self.whole, self._reals = Layout(box), Layout(box, only_reals=True)
        self._floors = {layout: Floors(layout) for layout in (self.whole, self._reals)}
        self.model_type = DiagonalModel if diagonal or not self.whole.n else FullModel

    def layout(self, search: LatticeState) -> Layout:
        """Of the present model."""
        return self._reals if search.cycle.polish else self.whole

    def start(self) -> LatticeState:
        box = self._box
        no_points = np.zeros((0, box.n), box.dtype)
        return LatticeState(
            model=self._new_model(box.start, box.wanted_step),
            categories=Categories.uniform(self.whole.sizes),
            cycle=Cycle(self._population, fresh=True),
            schedule=Schedule(),
            best=Best(WORST, box.start),
            batch=Batch(np.zeros((0, self.whole.n)), no_points),
            guests=Guests(no_points, ()),
        )

    def advance(self, search: LatticeState, keys: list[Key], generator: torch.Generator) -> None:
        """After an update: hold the model hot or above its floors, and end a cycle that is over."""
        cycle, model, floors = search.cycle, search.model, self._floors[self.layout(search)]
        if cycle.hold:
            cycle.hold -= 1
            floors.heat(model)
            return
        if search.warm is None and floors.is_at_grain(model):
            search.warm = copy.copy(model)
        cycle.frozen = floors.lift(model) and search.categories.is_settled()
        if not self._is_over(search, keys):
            return
        if not cycle.polish:
            if cycle.improved or not cycle.fresh or search.kept is None:
                search.kept = search.warm or model
            search.schedule.close(cycle)
        search.warm = None
        self._begin_next(search, generator)

    def move(self, search: LatticeState, point: np.ndarray, steps: np.ndarray | None) -> None:
        """Carry on at another point, with these mean steps or else with the present metric."""
        search.best.is_news, search.cycle.idle = False, 0
        search.categories = search.categories.at(self.whole.labels(point))
        if search.cycle.polish and (steps is not None or not self._is_polished(search, point)):
            search.model, search.warm = search.kept or search.model, None
            search.cycle = Cycle(self._population, fresh=False, improved=True)
        if steps is None:
            search.model = search.model.at(point[self.layout(search).ordered])
        else:
            search.model, search.warm = self._new_model(point, steps), None
            search.cycle.frozen = False

    def wander(self, search: LatticeState, reach: int, generator: torch.Generator) -> None:
        """With no value to learn from, begin again about ``reach`` first steps from the start."""
        box = self._box
        search.cycle, search.warm = Cycle(self._population, fresh=True), None
        self._jump(search, np.minimum(reach * box.wanted_step, box.longest_step), generator)

    def _is_polished(self, search: LatticeState, point: np.ndarray) -> bool:
        """Whether the polish has been holding this point's discrete values."""
        pair = self.whole.fold(np.stack([point, search.batch.unfolded[0]]))
        return bool((pair[0] == pair[1])[~self._box.is_real].all())

    def _is_over(self, search: LatticeState, keys: list[Key]) -> bool:
        cycle, model, warm, layout = search.cycle, search.model, search.warm, self.layout(search)
        if cycle.is_stalled(self._box.n, self._population, at_grain=warm is not None):
            return True
        # Reals find new bests long after the outcome is plain, so they have tests of their own.
        if not layout.has_reals or warm is None:
            return False
        if layout.is_mixed:
            narrowed = (model.deviations / warm.deviations)[layout.discrete :].max()
            return (cycle.frozen and narrowed < _NARROWED) or cycle.is_level(keys)
        return cycle.is_level(keys) and not (cycle.improved and layout.close_in_on_bounds(model))

    def _begin_next(self, search: LatticeState, generator: torch.Generator) -> None:
        if self.whole.is_mixed and search.cycle.improved and not search.cycle.polish:
            self._polish(search)
        elif self.whole.discrete and not search.schedule.wants_restart(self.whole.has_reals):
            self._reheat(search)
        else:
            self._restart(search, generator)

    def _polish(self, search: LatticeState) -> None:
        """Refine the best point's reals, free of the noise from discrete moves."""
        search.cycle = Cycle(self._population, fresh=False, improved=True, polish=True)
        search.model = search.model.given_the_rest(search.best.point[self._reals.ordered])
        search.warm = copy.copy(search.model)

    def _reheat(self, search: LatticeState) -> None:
        """Go back to the best point, with the metric that led there."""
        layout, point = self.whole, search.best.point
        search.cycle = search.schedule.reheat(layout.n, self._population, self._diagonal)
        search.model = (search.kept or search.model).at(point[layout.ordered])
        search.categories = search.categories.at(layout.labels(point))

    def _restart(self, search: LatticeState, generator: torch.Generator) -> None:
        """Begin with the first steps again, one such step from the best point."""
        search.cycle = search.schedule.restart(self._box.n, self._population)
        self._jump(search, self._box.wanted_step, generator)

    def _jump(self, search: LatticeState, steps: np.ndarray, generator: torch.Generator) -> None:
        box, point = self._box, search.best.point
        unit = np.where(box.is_real, box.wanted_step * _REAL_UNIT, 1).astype(box.dtype)
        shift = unit * draw_steps(DoubleGeometric, steps / unit, (), generator)
        start = np.where(box.is_real, box.move(point, shift), point + shift)
        search.model = self._new_model(start, box.wanted_step)
        search.categories = Categories.uniform(self.whole.sizes)

    def _new_model(self, point: np.ndarray, steps: np.ndarray) -> DiagonalModel:
        layout = self.whole
        origin, count = point[layout.ordered], layout.discrete
        deviations = np.minimum(steps[layout.ordered], layout.longest) * DEVIATION_PER_STEP
        least = self._floors[layout].usual * layout.grain(origin)
        deviations[:count] = deviations[:count].clip(min=least)
        return self.model_type.start(origin, deviations, layout.integers)
