import copy
import math
import warnings
from typing import Any

import numpy as np

from discrete_lattice import DoubleGeometric, RoundedNormal

from .._arguments import whole
from .._mutation import Family, check_family
from ..variables._bounds import reflect
from ._base import Key, Strategy, mutation_law
from ._model import DiagonalModel, FullModel, rates

_MAX_FULL = 256
_WORST = (math.inf, math.inf)

# Conditional deviations: the least during a reheat, where the grain begins, and where guesses do.
_HOT, _GRAIN, _NEAR = 0.5, 0.3, 1.5
_NEIGHBOURS = 4


class Lattice(Strategy):
    """Covariance adaptation in a reduced lattice basis: ``"lattice"``, the default method.

    It learns a metric from ranks as CMA-ES does, and mutates along integer vectors that are short
    in that metric. When it stalls at the grain of the lattice it reheats, and when that keeps
    failing it restarts with twice the population. The first generation includes ``x0``.

    :param population: The first size of a generation, by default 4 + 3 log n. Near the grain, up to
        five points join it: the nearest to the recent means, and neighbours of the best.
    :param family: :class:`~discrete_lattice.RoundedNormal`, whose lighter tails make the metric
        quicker to learn, or :class:`~discrete_lattice.DoubleGeometric`.
    :param diagonal: Whether to learn a scale per variable and no correlations, in linear time and
        memory. By default that happens above 256 free variables, with a warning.
    :param shared: ``step``, ``bounds`` and ``seed``, as for :class:`Strategy`.
    """

    _MODELS = ("_model", "_warm", "_kept")
    _STATE = (
        *_MODELS,
        *("_u", "_unfolded", "_size", "_restarts", "_reheats", "_failures", "_hold", "_idle"),
        *("_best", "_best_point", "_cycle_best", "_improved", "_fresh", "_frozen"),
    )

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
        n, self._family = self._n, check_family(family)
        if self._family not in (DoubleGeometric, RoundedNormal):
            raise ValueError("family must be RoundedNormal or DoubleGeometric for this method")
        if diagonal is None and n > _MAX_FULL:
            warnings.warn(
                f"with {n} free variables, over {_MAX_FULL}, the lattice method uses a diagonal "
                "model and learns no correlations. Set the option 'diagonal' to choose",
                stacklevel=2,
            )
        self._diagonal = n > _MAX_FULL if diagonal is None else bool(diagonal)
        if n > 4096 and not self._diagonal:
            raise ValueError("diagonal must be true above the limit of 4,096 free variables")
        self._kind = DiagonalModel if self._diagonal else FullModel
        default = 4 + int(3 * math.log(n))
        self._population = default if population is None else whole("population", population, 2)
        # Floors at which about one coordinate moves: on each deviation and their geometric mean.
        self._least, self._typical = min(0.4, math.sqrt(0.72 / n)), min(0.5, math.sqrt(1.3 / n))
        # Each bound is a shelf this wide, so that an optimum on it is not a single point.
        self._shelf = np.minimum((self._high - self._low) // 10, 5)

        self._u = np.zeros((0, n))  # the points being evaluated, in the model's coordinates
        self._unfolded = np.zeros((0, n), dtype=np.int64)
        self._restarts = self._reheats = self._failures = self._hold = 0
        self._best, self._best_point = _WORST, self._start
        self._kept: Any = None  # the metric that led to the best point
        self._begin(self._first_model(self._start), self._population, fresh=True)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        for name in self._MODELS:
            setattr(self, name, getattr(self, name) and self._kind(**getattr(self, name)))

    def _signature(self) -> str:
        return "diagonal " * self._diagonal + super()._signature()

    def _steps(self) -> np.ndarray:
        return self._model.spread() * math.sqrt(2 / math.pi)

    def _first_model(self, origin: np.ndarray) -> Any:
        deviations = self._first_step * math.sqrt(math.pi / 2)
        return self._kind.start(origin, deviations.clip(min=self._typical))

    def _begin(self, model: DiagonalModel, size: int, fresh: bool) -> None:
        """Start a cycle, which lasts until the search stalls."""
        self._model, self._size, self._fresh = model, size, fresh
        self._warm: Any = None  # the model as it was on reaching the grain
        self._cycle_best, self._idle, self._improved = _WORST, 0, False
        self._frozen = False  # whether the deviations are down at their floors

    def _sample(self) -> np.ndarray:
        model = self._model
        guess = not self._generation or bool(model.deviations.min() < _NEAR)
        self._u = model.draw(self._family, self._size, guess, self._generator)
        x, low, high = model.points(self._u), self._low, self._high
        if self._frozen:
            x = np.vstack([x, self._neighbours()])
        self._unfolded = x
        if ((x < low) | (x > high)).any():
            # The model lives in an unbounded space that is folded into the box. Learning from
            # repaired points instead would bend the metric.
            return (low + reflect(x - low, self._shelf, high - low + self._shelf)).clip(low, high)
        return x

    def _neighbours(self) -> np.ndarray:
        """Unit steps along the axes from the best point, which a noisy basis can hide."""
        n, count = self._n, _NEIGHBOURS
        turn = (self._generation * count + np.arange(count)) % (2 * n)
        x = np.tile(self._best_point, (count, 1))
        x[np.arange(count), turn // 2] += turn % 2 * 2 - 1
        return x

    def _update(self, x: np.ndarray, keys: list[Key]) -> None:
        model, best = self._model, min(keys)
        if best < self._best:
            self._best, self._improved = best, True
            self._best_point = self._unfolded[keys.index(best)]
        self._idle = 0 if best < self._cycle_best or self._hold else self._idle + 1
        self._cycle_best = _WORST if self._hold else min(best, self._cycle_best)

        model.update(self._u[: self._size], *_weights(keys[: self._size], self._n))
        if self._generation % max(4, self._n // 4) == 0 or model.deviations.max() > 2**30:
            model.tidy()
            model.limit(self._max_step)
        self._keep_above_floor()
        if self._stalled():
            self._next_cycle()

    def _keep_above_floor(self) -> None:
        model, deviations = self._model, self._model.deviations
        if self._hold:
            self._hold -= 1
            model.rescale(max(1, min(_HOT / deviations.min(), 1.2)))
            return
        if self._warm is None and deviations.min() < _GRAIN:
            self._warm = copy.copy(model)  # from here on, the floors distort it
        typical = math.exp(np.log(deviations).sum() / self._n)
        self._frozen = typical < 1.5 * self._typical
        model.rescale(np.maximum(max(1, self._typical / typical), self._least / deviations))

    def _stalled(self) -> bool:
        patience = 0.7 * (15 + self._n) * math.sqrt(self._population / self._size)
        return self._idle > patience * (1 if self._frozen else 3 if self._warm else 20)

    def _next_cycle(self) -> None:
        n = self._n
        if self._improved or not self._fresh or self._kept is None:
            self._kept = self._warm or self._model
        if self._improved and self._fresh:
            self._reheats = 0
        self._failures = 0 if self._improved else self._failures + 1
        # Three cycles in a row may fail. From then on, two cycles of every three are restarts.
        if self._failures >= 3 and self._failures % 3 != 2:
            self._restarts += 1
            size = self._population << min(self._restarts, 9)
            law = mutation_law(DoubleGeometric, self._first_step, exact=True)
            origin = self._best_point + law.sample((), self._generator).long().numpy()
            size = max(self._population, min(size, 2**20 // n))
            self._begin(self._first_model(origin), size, fresh=True)
            return
        # The metric is learned only above the grain: stay there for longer each time, and with a
        # larger population, whose mean wanders less.
        span = 4 * n if self._diagonal else n * n / 4
        factor = 2 << min(self._reheats, 2)
        self._hold = math.ceil(span * 1.5 ** min(self._reheats, 4) / factor)
        self._reheats += 1
        self._begin(self._kept.at(self._best_point), self._population * factor, fresh=False)


def _weights(keys: list[Key], n: int) -> tuple[np.ndarray, np.ndarray]:
    """Each point's weight for the covariance, and for the mean. Ties share theirs equally."""
    by_rank, order = rates(n, len(keys)).weights, sorted(range(len(keys)), key=keys.__getitem__)
    weights = np.empty((2, len(keys)))
    weights[:, order] = by_rank, np.maximum(by_rank, 0)
    if len(set(keys)) < len(keys):
        level = np.array([*map({key: i for i, key in enumerate(keys)}.get, keys)])
        for row in weights:
            row[:] = np.bincount(level, row)[level] / np.bincount(level)[level]
    return weights[0], weights[1]
