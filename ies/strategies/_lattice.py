"""The lattice strategy."""

import copy
import math
import warnings
from typing import Any

import numpy as np

from discrete_lattice import DoubleGeometric, RoundedNormal

from .._arguments import per_variable, positive, whole
from .._mutation import Family, check_family
from ._base import Key, Strategy
from ._categories import Categories
from ._cycles import WORST, Cycle, Schedule
from ._draws import draw_steps
from ._floors import Floors
from ._lattice_state import FIRST_ENTRIES, Batch, Best, Guests, LatticeState, regrouped
from ._layout import Layout
from ._model import DiagonalModel, FullModel
from ._rates import rank_weights, usual_length
from ._state import stored

# A full model costs n**3 a generation: by default it is used up to here, and never past there.
_MAX_FULL, _FULL_LIMIT = 256, 4096
# Once a deviation is below this, the point nearest to the mean is a good guess at the optimum.
_NEAR = 1.5
# So many unit steps from the best point join a frozen generation. Beside reals none is a repeat.
_NEIGHBOURS, _NEIGHBOURS_BESIDE_REALS = 4, 1
# The basis is reduced every n / 4 generations, but no oftener than every 4; and the origin follows
# the mean at once while steps are this long, so that the mean stays exact.
_TIDY_PERIOD, _LONG_STEP = 4, 2**30
# A cycle that is not ahead gives up when its reals have narrowed by this since the grain.
_HOPELESS = 1e-2
# A best point from outside moves the search if it is this many usual steps away.
_FAR = 2
# The deviation of a normal law over its mean step.
_DEVIATION_PER_STEP = math.sqrt(math.pi / 2)
# A restart's reals move in whole multiples of this share of their first step.
_REAL_UNIT = 2.0**-20


class Lattice(Strategy):
    """Covariance adaptation in a reduced lattice basis: the method ``"lattice"``.

    It learns a metric from ranks as CMA-ES does, and mutates along integer vectors that are short
    in that metric. Reals are drawn given the integers, and each unordered category by probabilities
    of its own. When it stalls at the grain of the lattice it reheats, and when that keeps failing
    it restarts with twice the population.

    :param population: The first size of a generation, by default 4 + 3 log n. Near the grain, up to
        five points join it: the nearest to the recent means, and neighbours of the best.
    :param family: :class:`~discrete_lattice.RoundedNormal`, whose lighter tails make the metric
        quicker to learn, or :class:`~discrete_lattice.DoubleGeometric`.
    :param diagonal: Whether to learn a scale per variable and no correlations, in linear time and
        memory. By default that happens above 256 free variables, with a warning.
    :param shared: The other arguments of :class:`Strategy`.
    """

    KINDS = ("integer", "real", "category")
    _STATE = ("_search",)

    def __init__(
        self,
        x0: Any = None,
        *,
        population: int | None = None,
        family: Family | str = RoundedNormal,
        diagonal: bool | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(x0, **shared)
        box, self._layout = self._box, Layout(self._box)
        self._floors = Floors(self._layout)
        n, self._family = self._layout.n, check_family(family)
        if self._family not in (DoubleGeometric, RoundedNormal):
            raise ValueError("family must be RoundedNormal or DoubleGeometric for this method")
        if diagonal is None and n > _MAX_FULL:
            warnings.warn(
                f"with {n} free variables, over {_MAX_FULL}, the lattice method uses a diagonal "
                "model and learns no correlations. Set the option 'diagonal' to choose",
                stacklevel=2,
            )
        self._diagonal = n > _MAX_FULL if diagonal is None else bool(diagonal)
        if n > _FULL_LIMIT and not self._diagonal:
            raise ValueError(f"diagonal must be true above the limit of {_FULL_LIMIT:,} variables")
        default = 4 + int(3 * math.log(box.n))  # CMA-ES's
        self._population = default if population is None else whole("population", population, 2)
        no_points = np.zeros((0, box.n), box.dtype)
        self._search = LatticeState(
            model=self._new_model(box.start, self._layout.first_step),
            categories=Categories.uniform(self._layout.sizes),
            cycle=Cycle(self._population, fresh=True),
            schedule=Schedule(),
            best=Best(WORST, box.start),
            batch=Batch(np.zeros((0, n)), no_points),
            guests=Guests(no_points, ()),
        )

    @property
    def restarts(self) -> int:
        """How many times the search has started afresh."""
        return self._search.schedule.restarts

    def recentre(self, row: np.ndarray, steps: Any = None) -> None:
        """Drop any points that wait to be told, and search on from a row of :attr:`variables`.

        :param steps: The mean step of each free variable, in :attr:`box`. None keeps the metric.
        """
        if steps is not None:
            steps = per_variable("steps", positive("steps", steps), self._box.n)
        self._move_to(self._box.from_rows(np.asarray(row)[None])[0], steps)
        self._pending, self._sampled, self._x0_place = None, None, 0

    def steps(self) -> np.ndarray:
        steps = np.empty(self._box.n)
        steps[self._layout.ordered] = self._search.model.spread() / _DEVIATION_PER_STEP
        steps[self._layout.unordered] = self._search.categories.changes()
        return steps

    def sample(self) -> np.ndarray:
        search, layout = self._search, self._layout
        if search.best.is_news:
            self._follow_news()
        is_near = bool((search.model.deviations[: layout.integers] < _NEAR).any())
        guess = is_near or not self._generation
        u = search.model.draw(self._family, search.cycle.size, guess, self._generator)
        x = layout.join(search.model.points(u), search.categories.draw(len(u), self._generator))
        if not self._generation:  # the first guess is the start itself
            x[-1, layout.unordered] = search.best.point[layout.unordered]
        if search.cycle.frozen and layout.discrete:
            x = np.vstack([x, self._neighbours()])
        search.batch = Batch(u, layout.clip_reals(x))
        return layout.fold(x)

    def update(self, x: np.ndarray, keys: list[Key]) -> None:
        search, best = self._search, min(keys)
        model, cycle = search.model, search.cycle
        if best < search.best.key:
            search.best, cycle.improved = Best(best, search.batch.unfolded[keys.index(best)]), True
        cycle.note(best)
        self._adapt(keys[: cycle.size])
        period = max(_TIDY_PERIOD, self._layout.n // _TIDY_PERIOD)
        if self._generation % period == 0 or model.deviations.max(initial=0) > _LONG_STEP:
            model.tidy()
            model.limit(self._layout.longest)
        if self._layout.has_reals:
            self._layout.confine(model)
        if cycle.hold:
            cycle.hold -= 1
            self._floors.heat(model)
            return
        if search.warm is None and self._floors.is_at_grain(model):
            search.warm = copy.copy(model)
        cycle.frozen = self._floors.lift(model) and search.categories.is_settled()
        is_stalled = cycle.is_stalled(self._box.n, self._population, search.warm is not None)
        if is_stalled or self._are_reals_done(keys[: cycle.size]):
            self._next_cycle()

    def absorb(self, x: np.ndarray, keys: list[Key]) -> None:
        search = self._search
        x, keys = np.vstack([search.guests.x, x]), [*search.guests.keys, *keys]
        order = sorted(range(len(keys)), key=keys.__getitem__)[: search.cycle.size]
        search.guests = Guests(x[order], tuple(keys[i] for i in order))
        if keys[order[0]] < search.best.key:
            point = self._layout.unfold(x[order[:1]], search.model.centre())[0]
            search.best, search.cycle.improved = Best(keys[order[0]], point, is_news=True), True

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._search = LatticeState.read(vars(self)["_search"], self._model_type)

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "_search": stored(self._search)}
        del state["_layout"], state["_floors"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._layout = Layout(self._box)
        self._floors = Floors(self._layout)
        if (plain := state.get("_search")) is None:
            plain = regrouped({name: stored(vars(self).pop(f"_{name}")) for name in FIRST_ENTRIES})
            del vars(self)["_kind"]
        self._search = LatticeState.read(plain, self._model_type)

    def _upgraded(self, state: dict[str, Any]) -> dict[str, Any]:
        return {**super()._upgraded(state), "search": regrouped(state)}

    def _signature(self) -> str:
        return ("diagonal " if self._diagonal else "") + super()._signature()

    @property
    def _model_type(self) -> type[DiagonalModel]:
        return DiagonalModel if self._diagonal or not self._layout.n else FullModel

    def _new_model(self, point: np.ndarray, steps: np.ndarray) -> DiagonalModel:
        layout = self._layout
        origin, count = point[layout.ordered], layout.discrete
        deviations = np.minimum(steps[layout.ordered], layout.longest) * _DEVIATION_PER_STEP
        deviations[:count] = deviations[:count].clip(min=self._floors.usual * layout.grain(origin))
        return self._model_type.start(origin, deviations, layout.integers)

    def _neighbours(self) -> np.ndarray:
        """Unit steps along the axes from the best point, which a noisy basis can hide."""
        layout, point = self._layout, self._search.best.point
        count = _NEIGHBOURS_BESIDE_REALS if layout.has_reals else _NEIGHBOURS
        turn = (self._generation * count + np.arange(count)) % (2 * layout.discrete)
        axis, sign = turn // 2, turn % 2 * 2 - 1
        grain = np.rint(layout.grain(point[layout.ordered])).astype(np.int64)
        x = np.tile(point, (count, 1))
        x[np.arange(count), layout.ordered[axis]] += sign * grain[axis]
        return x

    def _adapt(self, keys: list[Key]) -> None:
        """Update the distribution from its own draws, and the guests that beat half of them."""
        search, layout, size = self._search, self._layout, len(keys)
        u, x = search.batch.u[:size], search.batch.unfolded[:size]
        if search.guests.keys:
            median = sorted(keys)[size // 2]
            good = [key for key in search.guests.keys[: size // 2] if key < median]
            guests = layout.unfold(search.guests.x[: len(good)], search.model.centre())
            u = np.vstack([u, search.model.within_reach(guests[:, layout.ordered])])
            x, keys = np.vstack([x, guests]), keys + good
            search.guests = Guests(guests[:0], ())
        weights, parent_weights = rank_weights(keys, max(layout.n, 1))
        weights[size:] = weights[size:].clip(min=0)  # a guest is no evidence against the model
        if layout.n:
            search.model.update(u, weights, parent_weights)
        if len(layout.unordered):
            search.categories.update(layout.labels(x), parent_weights, self._box.n)

    def _follow_news(self) -> None:
        """Move to a best point from outside, unless the next update can reach it."""
        search, layout = self._search, self._layout
        search.best.is_news = False
        point, guests = search.best.point, search.guests.x
        if self._generation:
            if search.model.distance(point[layout.ordered]) > _FAR * usual_length(layout.n):
                self._move_to(point, None)
            return
        # A generation's worth of known points also shows how far apart good points lie.
        spread = abs(guests - guests[0]).mean(0) * (len(guests) == search.cycle.size)
        first = layout.first_step
        self._move_to(point, np.where(spread > 0, np.minimum(spread, first), first))

    def _move_to(self, point: np.ndarray, steps: np.ndarray | None) -> None:
        """Carry on with this cycle at another point."""
        search, cycle = self._search, self._search.cycle
        search.best.is_news = False
        search.categories = search.categories.at(self._layout.labels(point))
        cycle.idle = 0
        if steps is None:
            search.model = search.model.at(point[self._layout.ordered])
        else:
            search.model, search.warm, cycle.frozen = self._new_model(point, steps), None, False

    def _are_reals_done(self, keys: list[Key]) -> bool:
        """Reals find new bests long after the outcome is plain, so they need tests of their own."""
        search, count = self._search, self._layout.discrete
        if not self._layout.has_reals or search.warm is None:
            return False
        narrowed = search.model.deviations[count:] / search.warm.deviations[count:]
        is_hopeless = count and not search.cycle.improved and narrowed.max() < _HOPELESS
        return bool(is_hopeless) or search.cycle.is_level(keys)

    def _next_cycle(self) -> None:
        search, layout = self._search, self._layout
        ended, schedule, point = search.cycle, search.schedule, search.best.point
        if ended.improved or not ended.fresh or search.kept is None:
            search.kept = search.warm or search.model
        search.warm = None
        schedule.close(ended)
        if layout.discrete and not schedule.wants_restart():
            search.cycle = schedule.reheat(layout.n, self._population, self._diagonal)
            search.model = search.kept.at(point[layout.ordered])
            search.categories = search.categories.at(layout.labels(point))
            return
        unit = np.where(self._box.is_real, layout.first_step * _REAL_UNIT, 1).astype(point.dtype)
        shift = unit * draw_steps(DoubleGeometric, layout.first_step / unit, (), self._generator)
        start = np.where(self._box.is_real, self._box.move(point, shift), point + shift)
        search.cycle = schedule.restart(self._box.n, self._population)
        search.model = self._new_model(start, layout.first_step)
        search.categories = Categories.uniform(layout.sizes)
