"""Optuna's distributions as the variables of a search.

A *point* is a dict of values in Optuna's internal form: floats, with an index for a category.
"""

import math
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, distribution_to_json

from .._arguments import MIXED_LIMIT
from ..variables import Choice, Integer, Real, Variables

Point = dict[str, float]
Row = tuple[float, ...]

# A larger integer on a log scale is searched as a real, and rounded.
_MAX_LOG_INTEGER = 10**13
# A narrower range of reals is measured in powers of this, since steps have a least length.
_TINY = 2.0**-300


class Axis:
    """One parameter: its kind of variable, and the way between values and coordinates."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = d = distribution
        self.kind: Any
        self._unit = 1.0  # of a real's coordinate
        if isinstance(d, CategoricalDistribution):
            # In an order of their own, so that the listed one does not matter.
            places = {int(d.to_internal_repr(choice)) for choice in d.choices}
            self._places = sorted(places, key=lambda place: repr(d.choices[place]))
            self.kind = Choice(range(len(places)))
        elif not d.step or (d.high - d.low) / d.step > MIXED_LIMIT:
            while not d.log and 0 < (d.high - d.low) / self._unit < _TINY:
                self._unit *= _TINY
            self.kind = Real(d.low / self._unit, d.high / self._unit, d.log)
        elif d.log:
            self.kind = (Integer if d.high <= _MAX_LOG_INTEGER else Real)(d.low, d.high, log=True)
        else:
            self.kind = Integer(0, round((d.high - d.low) / d.step))

    @property
    def needs(self) -> str:
        """Which of a strategy's ``KINDS`` it is."""
        if isinstance(self.kind, Choice) and len(self.kind.values) > 2:
            return "category"
        return "real" if isinstance(self.kind, Real) else "integer"

    def coordinate(self, value: float) -> float | None:
        """The coordinate of a value, or None if the parameter does not take it."""
        d = self.distribution
        # Optuna's own test rejects some values of a fine grid, for their rounding errors.
        if not d._contains(value) and not _is_on_grid(d, value):
            return None
        if isinstance(self.kind, Choice):
            return self._places.index(int(value))
        if isinstance(self.kind, Real):
            return value / self._unit
        return value if d.log else round((value - d.low) / d.step)

    def value(self, coordinate: float) -> float:
        d = self.distribution
        if isinstance(self.kind, Choice):
            return float(self._places[int(coordinate)])
        counted = isinstance(self.kind, Integer) and not d.log
        return nearest(d, d.low + coordinate * d.step if counted else coordinate * self._unit)


class Space:
    """The parameters that are searched together, in the order of their names."""

    def __init__(self, distributions: dict[str, Any]) -> None:
        self.distributions = dict(sorted(distributions.items()))
        self.axes = {name: Axis(d) for name, d in self.distributions.items()}
        self.variables = self.starting_at(None)

    def describe(self) -> dict[str, str]:
        return {name: distribution_to_json(d) for name, d in self.distributions.items()}

    def starting_at(self, row: Row | None) -> Variables:
        """The variables, with this row as x0."""
        kinds = {name: axis.kind for name, axis in self.axes.items()}
        named = Variables(space=kinds)
        x0 = None if row is None else np.array(row, named.dtype)
        if named.is_log.any():
            return Variables(None if x0 is None else named.export(x0), space=kinds)
        # Plain rows, which a strategy that knows nothing of names can also take.
        bounds = np.stack([named.low, named.high], 1)
        return Variables(x0, bounds=bounds, integrality=~named.is_real, unordered=named.is_category)

    def point(self, row: Row) -> Point:
        return {name: axis.value(number) for (name, axis), number in zip(self.axes.items(), row)}

    def row(self, point: Point) -> tuple[Any, ...] | None:
        """With None for each parameter that the point lacks; or None, if it is out of range."""
        row = []
        for name, axis in self.axes.items():
            row.append(axis.coordinate(point[name]) if name in point else None)
            if name in point and row[-1] is None:
                return None
        return tuple(row)


def nearest(distribution: Any, value: float) -> float:
    """The value of a numeric distribution that is nearest to a number."""
    low, high, step = distribution.low, distribution.high, distribution.step
    if step:
        value = low + round((value - low) / step) * step
    return float(min(max(value, low), high))


def _is_on_grid(distribution: Any, value: float) -> bool:
    if isinstance(distribution, CategoricalDistribution) or not math.isfinite(value):
        return False
    low, high = float(distribution.low), float(distribution.high)
    rounding = 4 * math.ulp(max(abs(low), abs(high)))
    return low <= value <= high and abs(nearest(distribution, value) - value) <= rounding


def hull(one: Any, other: Any) -> Any:
    """A distribution with the values of two numeric ones of the same type and scale."""
    low, high = min(one.low, other.low), max(one.high, other.high)
    if isinstance(one, FloatDistribution):
        same_grid = one.step == other.step and one.low == other.low
        return FloatDistribution(low, high, one.log, one.step if same_grid else None)
    step = math.gcd(one.step, other.step, one.low - other.low)
    return type(one)(low, high, one.log, step)
