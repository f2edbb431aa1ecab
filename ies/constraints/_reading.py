"""SciPy's constraints as plain values, and as conditions on the rows of a search."""

import itertools
import math
import numbers
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .._arguments import LIMIT, MIXED_LIMIT, exact_numbers, to_numpy
from ..variables import Choice, Integer, Variables
from ._fractions import as_written, rational
from ._linear import ROUNDING, Linear


def split_constraints(constraints: Any) -> tuple[list[Any], list[Any]]:
    """Those of one or more constraints that :class:`Constrained` keeps, and the others.

    It keeps every ``LinearConstraint``, and each ``NonlinearConstraint`` with ``keep_feasible``.
    One that sets it for only some of its components is in both lists.
    """
    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    kept, others = [], []
    for constraint in constraints:
        nonlinear = isinstance(constraint, NonlinearConstraint)
        flags = constraint.keep_feasible if nonlinear else isinstance(constraint, LinearConstraint)
        if np.any(flags):
            kept.append(constraint)
        if not np.all(flags):
            others.append(constraint)
    return kept, others


def plain_constraints(constraints: Any, n: int) -> list[dict[str, Any]]:
    """Checked copies: each has ``low`` and ``high``, and a ``matrix`` or a ``fun`` and ``mask``."""
    kept, others = split_constraints(constraints)
    for other in others:
        if other not in kept:
            raise TypeError(
                "constraints must be SciPy's LinearConstraint, or NonlinearConstraint with "
                f"keep_feasible=True, not {other!r}: report other violations through tell()"
            )
    result = []
    for constraint in kept:
        low, high = (_exact("lb and ub", end) for end in (constraint.lb, constraint.ub))
        if np.any(low != low) or np.any(high != high):
            raise ValueError("constraints must not have NaN in lb or ub: use inf for no limit")
        if isinstance(constraint, NonlinearConstraint):
            part = {"fun": constraint.fun, "mask": np.array(constraint.keep_feasible, bool)}
        else:
            matrix = constraint.A.toarray() if sparse.issparse(constraint.A) else constraint.A
            part = {"matrix": as_written(np.array(matrix, np.float64, ndmin=2))}
            if part["matrix"].shape[1] != n or not np.isfinite(part["matrix"]).all():
                raise ValueError(
                    f"constraints: A must be finite and have a column for each of {n} variables, "
                    f"but is {part['matrix']} of shape {part['matrix'].shape}"
                )
            ends = (np.broadcast_to(end, len(part["matrix"])) for end in (low, high))
            low, high = (as_written(end.astype(np.float64)) for end in ends)
        result.append({**part, "low": low, "high": high})
    return result


def read(
    constraints: list[dict[str, Any]], variables: Variables, vectorized: bool
) -> tuple[Linear, "Checks"]:
    """What is linear in the rows of ``variables``, and what can only be checked."""
    lines: list[Any] = []
    catalogued = []
    scales = [_scale(kind) for kind in (variables.space or {}).values()]
    scales = scales or [(0, 1)] * len(variables)
    for part in constraints:
        for row, low, high in zip(
            part.get("matrix", ()), *np.atleast_1d(part["low"], part["high"])
        ):
            used = np.flatnonzero(row).tolist()
            if any(scales[i] is None for i in used):
                catalogued.append((row, low, high))
                continue
            terms = {i: rational(row[i]) for i in used}
            shift = sum(terms[i] * scales[i][0] for i in used)
            terms = {i: terms[i] * scales[i][1] for i in used}
            ends = (
                float(end) if math.isinf(end) else rational(end, 0) - shift for end in (low, high)
            )
            lines.append((terms, *ends))
    functions = [part for part in constraints if "fun" in part]
    return Linear(lines, variables), Checks(functions, catalogued, variables, vectorized)


class Checks:
    """Nonlinear constraints, and linear ones on the values of an unevenly spaced ``Choice``."""

    def __init__(
        self, functions: list[Any], catalogued: list[Any], variables: Variables, vectorized: bool
    ) -> None:
        self._functions, self._catalogued = functions, catalogued
        self._variables, self._vectorized = variables, vectorized
        self._kinds: list[Any] = list((variables.space or {}).values())
        for i in {i for row, _, _ in catalogued for i in np.flatnonzero(row).tolist()}:
            if isinstance(self._kinds[i], Choice) and not _is_numeric(self._kinds[i]):
                raise ValueError(
                    f"constraints: a LinearConstraint has no meaning on {variables.name(i)}, whose "
                    "values are not all numbers: put 0 in its column, or use a NonlinearConstraint"
                )

    def __bool__(self) -> bool:
        return bool(self._functions or self._catalogued)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """By how much each row breaks them, in all. NaN counts as inf."""
        total = np.zeros(len(rows))
        if not len(rows):
            return total
        for row, low, high in self._catalogued:
            terms = self._terms(row, rows)
            margin = ROUNDING * abs(terms).sum(1)
            total += _excess(terms.sum(1), low - margin, high + margin)
        for part in self._functions:
            values = self._values(part["fun"], rows)
            try:
                excess = np.where(part["mask"], _excess(values, part["low"], part["high"]), 0)
                total += excess.reshape(values.shape).sum(1)
            except ValueError:
                raise ValueError(
                    f"a NonlinearConstraint returned {values.shape[1]} numbers for a point, "
                    "which does not fit its lb, ub and keep_feasible"
                ) from None
        return total

    def balance(self, rows: np.ndarray) -> np.ndarray:
        """Rows in which reals, and then integers, take up what a catalogue's equalities lack."""
        variables, rows = self._variables, rows.copy()
        for row, low, high in self._catalogued:
            movable = [i for i in np.flatnonzero(row) if not isinstance(self._kinds[i], Choice)]
            for i in sorted(movable, key=lambda i: ~variables.is_real[i]) if low == high else ():
                change = (low - self._terms(row, rows).sum(1)) / row[i] / _scale(self._kinds[i])[1]
                if not variables.is_real[i]:
                    change = np.rint(change).clip(-LIMIT, LIMIT).astype(rows.dtype)
                rows[:, i] = (rows[:, i] + change).clip(variables.low[i], variables.high[i])
        return rows

    def _terms(self, row: np.ndarray, rows: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(row)
        listed = [[self._kinds[i].decode(point[i]) for i in used] for point in rows]
        return np.array(listed, np.float64).reshape(-1, len(used)) * row[used]

    def _values(self, fun: Any, rows: np.ndarray) -> np.ndarray:
        export = self._variables.export
        results = fun(export(rows)) if self._vectorized else [fun(export(row)) for row in rows]
        try:
            values = _exact("a constraint's result", results)
        except ValueError:
            shown = results if self._vectorized else results[0]
            raise TypeError(
                f"a constraint must return real numbers, as many for each point, not {shown!r}"
            ) from None
        if values.shape[:1] != (len(rows),):
            raise ValueError(
                f"a vectorized constraint must return shape ({len(rows)},) or ({len(rows)}, k), "
                f"not {values.shape}"
            )
        return values.reshape(len(rows), -1)


def _exact(name: str, values: Any) -> np.ndarray:
    """As float64, or as Python's numbers where that would round an integer."""
    flat = exact_numbers(name, values)
    is_huge = any(isinstance(number, int) and abs(number) > MIXED_LIMIT for number in flat)
    return np.array(flat, object if is_huge else np.float64).reshape(to_numpy(values).shape)


def _excess(values: np.ndarray, low: Any, high: Any) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        if any(np.asarray(part).dtype == object for part in (values, low, high)):
            return np.vectorize(_exact_excess, otypes=[np.float64])(values, low, high)
        outside = np.fmin(np.fmax(low - values, values - high), math.inf)
    return np.where((low <= values) & (values <= high), 0, outside)


def _exact_excess(value: float, low: float, high: float) -> float:
    if low <= value <= high:
        return 0.0
    try:
        return float(abs(Fraction(value) - Fraction(high if value > high else low)))
    except (OverflowError, ValueError):  # beyond float64, or NaN
        return math.inf


def _is_numeric(kind: Choice) -> bool:
    return all(isinstance(value, numbers.Real) and math.isfinite(value) for value in kind.values)


def _scale(kind: Any) -> Any:
    """The offset and step that turn a coordinate into its value, or None if none do."""
    if not isinstance(kind, Choice):
        return (kind.offset, kind.step) if isinstance(kind, Integer) else (0, 1)
    if not _is_numeric(kind) or (len(kind.values) > 2 and not kind.ordered):
        return None
    values = [Fraction(v) if isinstance(v, int) else rational(float(v)) for v in kind.values]
    steps = {after - before for before, after in itertools.pairwise(values)} or {Fraction(1)}
    return (values[0], steps.pop()) if len(steps) == 1 else None
