"""The lattice strategy."""

import math
import warnings
from typing import Any

import numpy as np

from discrete_lattice import DoubleGeometric, RoundedNormal

from .._arguments import per_variable, positive, whole
from .._mutation import Family, check_family
from ._base import Key, Strategy
from ._course import DEVIATION_PER_STEP, Course
from ._lattice_state import FIRST_ENTRIES, Batch, Best, Guests, LatticeState, regrouped
from ._layout import Layout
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
# A best point from outside moves the search if it is this many usual steps away.
_FAR = 2
# Known points cut the first step to no less than this share, in case they are in the wrong place.
_LEAST_KNOWN_STEP = 1e-3
# After so many generations with nothing but NaN or inf, each further one is drawn somewhere else.
_BLIND = 3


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
        box, self._family = self._box, check_family(family)
        n = int((~box.is_category).sum())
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
        self._course = Course(box, self._population, self._diagonal)
        self._search = self._course.start()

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
        (point,) = self._box.from_rows(np.asarray(row)[None])
        self._course.move(self._search, point, steps)
        self._pending, self._sampled, self._x0_place = None, None, 0

    def steps(self) -> np.ndarray:
        search, steps = self._search, np.empty(self._box.n)
        # A polish holds the discrete variables, so their steps are those that a reheat would take.
        if search.cycle.polish and search.kept:
            steps[self._course.whole.ordered] = search.kept.spread() / DEVIATION_PER_STEP
        steps[self._layout.ordered] = search.model.spread() / DEVIATION_PER_STEP
        steps[self._course.whole.unordered] = search.categories.changes()
        return steps

    def sample(self) -> np.ndarray:
        if self._search.best.is_news:
            self._follow_news()
        search, layout = self._search, self._layout
        is_near = bool((search.model.deviations[: layout.integers] < _NEAR).any())
        guess = is_near or not self._generation
        u = search.model.draw(self._family, search.cycle.size, guess, self._generator)
        labels = np.zeros((len(u), 0), np.int64)
        if len(layout.unordered):
            labels = search.categories.draw(len(u), self._generator)
        x = layout.join(search.model.points(u), labels, search.best.point)
        if not self._generation:  # the first guess is the start itself
            x[-1, layout.unordered] = search.best.point[layout.unordered]
        if (search.cycle.frozen or search.cycle.polish) and self._course.whole.discrete:
            x = np.vstack([x, self._neighbours()])
        search.batch = Batch(u, layout.clip_reals(x))
        return layout.fold(x)

    def update(self, x: np.ndarray, keys: list[Key]) -> None:
        search, layout, best = self._search, self._layout, min(keys)
        model, cycle = search.model, search.cycle
        if best < search.best.key:
            search.best, cycle.improved = Best(best, search.batch.unfolded[keys.index(best)]), True
        if self._generation >= _BLIND and max(keys) == search.best.key and best[1] == math.inf:
            self._course.wander(search, self._generation, self._generator)
            return
        cycle.note(best)
        self._adapt(keys[: cycle.size])
        period = max(_TIDY_PERIOD, layout.n // _TIDY_PERIOD)
        if self._generation % period == 0 or model.deviations.max(initial=0) > _LONG_STEP:
            model.tidy()
            model.limit(layout.longest)
        if layout.has_reals:
            layout.confine(model)
        self._course.advance(search, keys[: cycle.size], self._generator)

    def absorb(self, x: np.ndarray, keys: list[Key]) -> None:
        search, varied = self._search, (x != x[0]).any(0)
        x, keys = np.vstack([search.guests.x, x]), [*search.guests.keys, *keys]
        order = sorted(range(len(keys)), key=keys.__getitem__)[: search.cycle.size]
        search.guests = Guests(x[order], tuple(keys[i] for i in order))
        if keys[order[0]] < search.best.key:
            point = self._layout.unfold(x[order[:1]], search.model.centre())[0]
            search.best, search.cycle.improved = Best(keys[order[0]], point, is_news=True), True
        if not self._generation and self._pending is None and len(order) == search.cycle.size:
            # A generation's worth of known points also shows how far apart good points lie.
            spread, first = abs(search.guests.x - search.guests.x[0]).mean(0), self._box.wanted_step
            steps = np.where(varied, spread.clip(_LEAST_KNOWN_STEP * first, first), first)
            self._course.move(search, search.best.point, steps)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._search = LatticeState.read(vars(self)["_search"], self._course.model_type)

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "_search": stored(self._search)}
        del state["_course"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._course = Course(self._box, self._population, self._diagonal)
        if (plain := state.get("_search")) is None:
            plain = regrouped({name: stored(vars(self).pop(f"_{name}")) for name in FIRST_ENTRIES})
            del vars(self)["_kind"]
        self._search = LatticeState.read(plain, self._course.model_type)

    def _upgraded(self, state: dict[str, Any]) -> dict[str, Any]:
        return {**super()._upgraded(state), "search": regrouped(state)}

    def _signature(self) -> str:
        return ("diagonal " if self._diagonal else "") + super()._signature()

    @property
    def _layout(self) -> Layout:
        return self._course.layout(self._search)

    def _neighbours(self) -> np.ndarray:
        """Unit steps along the axes from the best point, which a noisy basis can hide."""
        layout, point = self._course.whole, self._search.best.point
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
            search.categories.update(
                layout.labels(x), parent_weights, self._box.n, layout.has_reals
            )

    def _follow_news(self) -> None:
        """Move to a best point from outside, unless the next update can reach it."""
        search, layout = self._search, self._layout
        search.best.is_news = False
        distance = search.model.distance(search.best.point[layout.ordered])
        if not self._generation or distance > _FAR * usual_length(layout.n):
            self._course.move(search, search.best.point, None)
