"""The strategy that keeps another one inside constraints."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from ..strategies import Strategy
from ..strategies._base import Key
from ..strategies._state import restored, stored
from ._breeding import SIZE, Population, Share
from ._chart import Chart
from ._inner import build, chart_step, chart_variables, scales_of
from ._listing import list_rows
from ._reading import plain_constraints, read
from ._region import Region
from ._start import decode, first_row

# Of what this class adds to a state dict, and of its pickles.
VERSION = 1

# The method sees the logarithm of a violation that was told, which is below this, so that a point
# that may not even be evaluated ranks behind all that were.
_FORBIDDEN = 1000.0
# After so many of the method's points in a row were infeasible, the best is asked for again.
_MAX_REJECTED = 64


class Constrained(Strategy):
    """Any method, held inside constraints: it asks only for points that keep them.

    The method searches the integer kernel of the equalities. A point of its that breaks a linear
    inequality is replaced by a feasible one nearby, and one that breaks a nonlinear constraint is
    ranked last without being asked for. Where that happens often, children of the best points,
    made by crossover and exchanges, join each generation.

    >>> from scipy.optimize import LinearConstraint
    >>> total = LinearConstraint([1, 1, 1], 30, 30)
    >>> search = Constrained(bounds=[(0, 30)] * 3, constraints=total, seed=0)
    >>> for _ in range(40):
    ...     x = search.ask()
    ...     search.tell(x, ((x - [20, 20, -20]) ** 2).sum(-1))
    >>> set(search.ask().sum(-1).tolist())
    {30}

    :param x0: The first point asked for. If it is infeasible or left out, a feasible one is found.
    :param constraints: One or a list of SciPy's ``LinearConstraint``, and ``NonlinearConstraint``
        with ``keep_feasible=True``. With a ``space``, A has a column for each name, in order.
    :param method: A name in :data:`ies.METHODS`, or a :class:`~ies.Strategy` class.
    :param options: Arguments for the method's constructor.
    :param vectorized: Whether the nonlinear constraints take batches of points.
    :param shared: ``step``, ``bounds``, ``seed``, ``integrality`` and ``space``, as for
        :class:`~ies.Strategy`.
    :raises ValueError: If there is no feasible point.
    """

    __module__ = "ies.constraints"  # the name under which it is pickled

    KINDS = ("integer", "real", "category")
    STATE = (
        *("_inner", "_distances", "_strayed"),
        *("_population", "_share", "_best_row", "_best_key", "_told"),
    )

    def __init__(
        self,
        x0: Any = None,
        *,
        constraints: Any,
        method: str | Callable[..., Strategy] = "auto",
        options: dict[str, Any] | None = None,
        vectorized: bool = False,
        **shared: Any,
    ) -> None:
        super().__init__(x0, **shared)
        arguments = {"method": method, "options": dict(options or {}), "step": shared.get("step")}
        constraints = plain_constraints(constraints, len(self.variables))
        self._read({**arguments, "constraints": constraints, "vectorized": bool(vectorized)})
        region = Region(self._linear, self._scales)
        first = first_row(region, self._checks, self._draw_seed())
        chart = region.chart
        low, high = region.box(chart.coordinates(first[None])[0])
        frame = {"origin": chart.origin, "basis": chart.basis, "variable": chart.variable}
        self._settle({**frame, "first": first, "low": low, "high": high})

    @property
    def strategy(self) -> Strategy:
        """The method, which works in coordinates of its own."""
        return self._inner

    @property
    def step(self) -> float:
        """The method's present mean step."""
        return self._inner.step

    @functools.cached_property
    def feasible_rows(self) -> np.ndarray | None:
        """The rows of all feasible points, if they are few enough to list (4,096 at most)."""
        (base,) = self._region.chart.coordinates(self._frame["first"][None])
        rows = list_rows(self._region, base)
        return None if rows is None else rows[self._checks(rows) == 0]

    @property
    def volume(self) -> float:
        """The number of :attr:`feasible_rows`, or inf if they are not listed."""
        return math.inf if self.feasible_rows is None else len(self.feasible_rows)

    def allows(self, rows: np.ndarray) -> np.ndarray:
        """Whether each row, of shape ``(m, n)``, keeps the bounds and the constraints."""
        rows = np.asarray(rows)
        allowed = self._linear.allows(rows)
        allowed[allowed] = self._checks(rows[allowed]) == 0
        return allowed

    def propose(self) -> np.ndarray:
        if self._pending is not None:
            return self._pending
        rejected, rows = 0, self._population.rows[:0]
        while not len(rows) and rejected < _MAX_REJECTED:
            if rejected:
                self._teach([])
            proposed = self._inner.propose()
            rows, distances, self._strayed = decode(self._region, self._checks, proposed)
            if not self._generation and not rejected:
                # As given, and not as the chart rounds it.
                rows[0], distances[0] = self._frame["first"], 0
            self._distances = distances
            rows = np.vstack([rows[distances == 0], self._children()])
            rejected += len(distances)
        self._pending = rows if len(rows) else self._best_row[None]
        return self._pending

    def learn(self, keys: list[Key]) -> None:
        rows, keys = self.propose(), list(keys)
        if len(keys) != len(rows):
            raise ValueError(f"keys must have one entry per row, {len(rows)}, not {len(keys)}")
        own = int((self._distances == 0).sum())
        # A repaired point's value goes to the point that the method proposed, so outside a wall
        # the objective looks flat. The best one, shown where it really is, draws the method back.
        if own and self._strayed[self._distances == 0][best := keys.index(min(keys[:own]))]:
            self._show(rows[[best]], [keys[best]])
        self._teach(keys[:own])
        seeding = self._told < SIZE
        method_won = self._note(rows[:own], keys[:own])
        # Later, the method adds only its records, or its crowd would drive out all variety.
        if seeding:
            self._population.admit(rows[:own], keys[:own])
        elif method_won:
            self._population.admit(self._best_row[None], [self._best_key])
        children_won = self._note(rows[own:], keys[own:])
        self._population.admit(rows[own:], keys[own:])
        if children_won:
            self._show(self._best_row[None], [self._best_key])
        if not seeding:
            self._share.credit(method_won, children_won)
        self._pending = None
        self._generation += 1

    def observe(self, rows: np.ndarray, keys: list[Key]) -> None:
        if len(keys) != len(rows):
            raise ValueError(f"keys must have one entry per row, {len(rows)}, not {len(keys)}")
        allowed = self.allows(rows)
        rows, keys = np.asarray(rows)[allowed], [keys[i] for i in np.flatnonzero(allowed)]
        self._note(rows, keys)
        self._population.admit(rows, keys)
        self._show(rows, keys)

    def reseed(self, seed: int | None = None) -> None:
        super().reseed(seed)
        self._inner.reseed(self._draw_seed())

    def state_dict(self) -> dict[str, Any]:
        # The frame comes from solvers whose choices may change, so it is part of the state.
        return {**super().state_dict(), "frame": {"version": VERSION, **stored(self._frame)}}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if state.get("strategy") == self._signature():  # or else the base refuses it
            frame = _frame_of(state)
            held = [restored(state.get(name)) for name in ("pending", "best_row")]
            held = [frame["first"], *(rows for rows in held if rows is not None)]
            if not self.allows(np.vstack(held)).all():
                raise ValueError("state is of other constraints or bounds: its points break these")
            if any(not np.array_equal(frame[name], part) for name, part in self._frame.items()):
                self._settle(frame)
        super().load_state_dict(state)

    def __getstate__(self) -> dict[str, Any]:
        return {"variables": self.variables, **self._arguments, "state": self.state_dict()}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        arguments = dict(pickled)
        variables, state = arguments.pop("variables"), arguments.pop("state")
        frame = _frame_of(state)
        Strategy.__init__(self, variables, step=arguments["step"])
        self._read(arguments)
        self._settle(frame)
        super().load_state_dict(state)

    def _signature(self) -> str:
        return f"{super()._signature()}, under the linear constraints {self._linear.digest()}"

    def _read(self, arguments: dict[str, Any]) -> None:
        self._arguments, self._scales = arguments, scales_of(self.variables, self.box)
        self._linear, self._checks = read(
            arguments["constraints"], self.variables, arguments["vectorized"]
        )

    def _settle(self, frame: dict[str, np.ndarray]) -> None:
        """Start the method in a frame: a chart, a box in it, and the first row."""
        chart = Chart(frame["origin"], frame["basis"], frame["variable"], self.variables.is_real)
        self._frame, self._region = frame, Region(self._linear, self._scales, chart)
        inner = chart_variables(self.variables, chart, frame["first"], frame["low"], frame["high"])
        step = chart_step(self._arguments["step"], self.variables, self._scales, chart, inner)
        method, options = self._arguments["method"], self._arguments["options"]
        self._inner = build(method, inner, step, self._draw_seed(), options)
        self._population, self._share = Population(frame["first"][None][:0]), Share()
        # Of the method's waiting points: how far from feasible each is left, and which were not.
        self._distances, self._strayed = np.zeros(0), np.zeros(0, bool)
        self._best_row, self._best_key, self._told = frame["first"], (math.inf, math.inf), 0

    def _draw_seed(self) -> int:
        return int(torch.randint(2**62, (), device="cpu", generator=self.generator))

    def _children(self) -> np.ndarray:
        variables = self.variables
        breeds = self._told >= SIZE and not variables.is_real[variables.free].all()
        if not breeds or not (count := self._share.due(int(self._strayed.sum()))):
            return self._population.rows[:0]
        start = self._frame["first"]
        children = self._population.breed(self._region, start, self._scales, count, self.generator)
        return children[self._checks(children) == 0]

    def _teach(self, keys: list[Key]) -> None:
        """Finish the method's generation, given the keys of the points that were asked for."""
        told = map(_lowered, keys)
        distances = self._distances.tolist()
        self._inner.learn([(_FORBIDDEN + d, math.inf) if d else next(told) for d in distances])

    def _show(self, rows: np.ndarray, keys: list[Key]) -> None:
        """Tell the method of feasible rows that it did not propose."""
        inner = self._inner.variables
        coordinates = self._region.chart.coordinates(rows).astype(inner.dtype)
        self._inner.observe(coordinates.clip(inner.low, inner.high), list(map(_lowered, keys)))

    def _note(self, rows: np.ndarray, keys: list[Key]) -> bool:
        """Count some rows, and say whether one is the new best."""
        self._told += len(keys)
        if not keys or min(keys) >= self._best_key:
            return False
        self._best_row, self._best_key = rows[keys.index(min(keys))], min(keys)
        return True


def _lowered(key: Key) -> Key:
    return min(math.log1p(key[0]), _FORBIDDEN - 1), key[1]


def _frame_of(state: dict[str, Any]) -> dict[str, np.ndarray]:
    frame = restored(state.get("frame", {}))
    if (version := frame.pop("version", None)) != VERSION:
        raise ValueError(
            f"state has a frame of version {version!r}, and this release reads {VERSION}: pass a "
            "whole state_dict(), or upgrade discrete-lattice"
        )
    return frame
