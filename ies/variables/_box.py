"""The coordinates in which a strategy searches."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments import per_variable, positive
from ._bounds import reflect
from ._kinds import Integer
from ._variables import Variables

# Draws of this mean step stay below 2**53, up to which the samplers' float64 is exact.
MAX_STEP = 2.0**45
# An eighth of the widest range, so that a point plus a draw of this mean step fits in int64.
_LONGEST_STEP = 2.0**57
# Products of the squares of real steps, and of their inverses, stay within float64.
_REAL_STEPS = 1e-100, 1e100
# By default a step is this share of a variable's range, or this long if there is no range.
_STEP_SHARE, _UNBOUNDED_STEP = 5, 10.0


class Box:
    """The free variables as a strategy sees them, each evenly on its own scale.

    Coordinates are those of :class:`Variables`, except on a log scale. There a real is its
    logarithm, and an integer is a multiple of its logarithm, rounded: so large a multiple that
    every value has a coordinate, and small values have many.

    :ivar n: The number of free variables. If there is none, one fixed one stands in.
    :ivar start: The first point.
    :ivar low: With ``high``, the bounds, which are included.
    :ivar dtype: float64 if a free variable is real, else int64.
    :ivar is_real: A mask, as are ``is_log`` and ``is_category``.
    :ivar first_step: The first mean step of each variable; ``max_step`` is the longest that helps.
        For integers, both stop at 2**45, which ``discrete_lattice`` draws exactly. ``wanted_step``
        and ``longest_step`` go on to 2**57, for a strategy that draws in coarser units.
    """

    __module__ = "ies.variables"  # the name under which it is pickled

    def __init__(self, variables: Variables, step: Any = None) -> None:
        self._variables, self._step = variables, step
        self.free = free = variables.free if len(variables.free) else np.array([0])
        self.n = len(free)
        self.is_real = variables.is_real[free] & (len(variables.free) > 0)
        self.is_category = variables.is_category[free]
        self.is_log = variables.is_log[free] & (len(variables.free) > 0)
        self.dtype = np.dtype(np.float64 if self.is_real.any() else np.int64)
        kinds = list((variables.space or {}).values())
        self._logs: dict[int, Any] = {i: kinds[free[i]] for i in range(self.n) if self.is_log[i]}
        self._is_plain = self.n == len(variables.free) == len(variables) and not self._logs

        ends = np.stack([variables.x0, variables.low, variables.high])
        self.start, self.low, self.high = self.from_rows(ends)
        with np.errstate(over="ignore"):
            self.width = self.high - self.low + ~self.is_real
        longest = np.where(self.is_real, _REAL_STEPS[1], _LONGEST_STEP)
        self.longest_step = np.minimum(self.width, longest)
        default = np.where(variables.is_bounded[free], self.width / _STEP_SHARE, _UNBOUNDED_STEP)
        self.wanted_step = np.minimum(self._read_step(step, default), self.longest_step)
        self.max_step = np.minimum(self.longest_step, np.where(self.is_real, np.inf, MAX_STEP))
        self.first_step = np.minimum(self.wanted_step, self.max_step)
        if (tiny := self.is_real & (self.first_step < _REAL_STEPS[0])).any():
            name = variables.name(free[tiny.argmax()])
            raise ValueError(f"the range or step of {name} is below 1e-100: use smaller units")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._variables, self._step)

    def from_rows(self, rows: np.ndarray) -> np.ndarray:
        """The coordinates of rows, of shape (m, n)."""
        if not len(self._variables.free):
            return np.zeros((len(rows), 1), self.dtype)
        x = rows[:, self.free].astype(self.dtype)
        for i, kind in self._logs.items():
            if isinstance(kind, Integer):
                above = kind.offset + kind.step * x[:, i] - kind.low
                x[:, i] = np.rint(_density(kind) * np.log1p(above / kind.low))
            else:
                x[:, i] = np.log(x[:, i])
        return x

    def to_rows(self, x: np.ndarray) -> np.ndarray:
        """The rows, fixed variables included, at coordinates of shape (m, n)."""
        if self._is_plain:
            return x
        variables = self._variables
        rows = np.tile(variables.x0, (len(x), 1))
        if len(variables.free):
            rows[:, self.free] = x
        for i, kind in self._logs.items():
            if isinstance(kind, Integer):
                steps = np.rint(kind.low * np.expm1(x[:, i] / _density(kind)) / kind.step)
                column = kind.ends[0] + steps
            else:  # exp(log(v)) need not be v, and users look for these three
                marks = [x[:, i] == mark[i] for mark in (self.start, self.low, self.high)]
                column = np.select(marks, [variables.x0[self.free[i]], *kind.ends], np.exp(x[:, i]))
            rows[:, self.free[i]] = column.clip(*kind.ends)
        return rows

    def grain(self, x: np.ndarray) -> np.ndarray:
        """How far each coordinate of a point is from the next value's: 1, but for log integers."""
        grain = np.ones(self.n)
        for i, kind in self._logs.items():
            if isinstance(kind, Integer):
                place = min(max(x[i], self.low[i]), self.high[i])
                value = kind.low * math.exp(place / _density(kind))
                grain[i] = _density(kind) * math.log1p(kind.step / value)
        return grain

    def move(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """``x + steps``, reflected into the bounds. Integers need whole steps."""
        return self.fold(x + steps)

    def fold(self, x: np.ndarray, shelf: Any = 0) -> np.ndarray:
        """Reflect points into the bounds, each of which first extends as a ``shelf`` so wide."""
        low, high = self.low, self.high
        outside = (x < low) | (x > high)
        if not outside.any():
            return x
        if self.dtype == np.int64:
            return (low + reflect(x - low, shelf, high - low + shelf)).clip(low, high)
        # Measured from the bound that was passed, since the other may be infinitely far.
        below, margin = x < low, shelf + 0.5 * ~self.is_real
        with np.errstate(invalid="ignore", over="ignore"):
            between = high - low + 2 * margin
            depth = np.maximum(np.where(below, low - x, x - high) - margin, 0) % (2 * between)
            inside = np.minimum(depth, 2 * between - depth) - margin
            folded = np.where(below, low + inside, high - inside).clip(low, high)
        return np.where(outside, folded, x)

    def _read_step(self, step: Any, default: np.ndarray) -> np.ndarray:
        """Steps in users' units as steps in coordinates; on a log scale, as they are at x0."""
        if step is None:
            return default
        space = self._variables.space or {}
        given = np.ones(len(self._variables), bool)
        if isinstance(step, Mapping):
            if unknown := [name for name in step if name not in space]:
                raise ValueError(f"step names {unknown}, which space does not")
            given = np.array([name in step for name in space])
            step = [step.get(name, 1) for name in space]
        steps = per_variable("step", positive("step", step), len(self._variables))
        for i, kind in enumerate(space.values()):
            if isinstance(kind, Integer):
                steps[i] /= kind.step
            elif self._variables.is_log[i]:
                steps[i] = math.log1p(steps[i] / self._variables.x0[i])
        return np.where(given[self.free], steps[self.free] * self.grain(self.start), default)


def _density(kind: Integer) -> float:
    """Coordinates per unit of the logarithm, such that the largest values are two apart."""
    return 2 * kind.high / kind.step
