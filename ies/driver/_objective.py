"""The user's objective and constraints, as one picklable callable."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from scipy.optimize import NonlinearConstraint

from .._arguments import exact_numbers, to_numpy
from ._values import Outcome, compact, read_numbers

# Floats meet an equality when they are this close: 0.1 * 3 is not 0.3.
_ABSOLUTE_SLACK, _RELATIVE_SLACK = 1e-9, 1e-15


class Constraint:
    """``low <= fun(x, *args) <= high``, from a callable, SciPy's dict or its class."""

    def __init__(self, given: Any) -> None:
        self.args: tuple[Any, ...] = ()
        # What to say if it returns True or False, which is rarely meant as 1 or 0.
        self.advice = ""
        low: Any
        high: Any
        if callable(given):
            self.fun, low, high = given, -math.inf, 0
            self.advice = (
                "a constraint returned True or False. It is met where it is at most 0, so True "
                "counts as broken. Return a number instead: 5 - x[0] for x[0] >= 5"
            )
        elif isinstance(given, NonlinearConstraint):
            self.fun, low, high = given.fun, given.lb, given.ub
        elif _is_scipy_dict(given):
            self.fun, self.args = given["fun"], tuple(given.get("args", ()))
            low, high = 0, 0 if given["type"].lower() == "eq" else math.inf
            self.advice = (
                "a constraint returned True or False, which count as 1 and 0. Return a number "
                "instead: x[0] - 5 for x[0] >= 5 with type 'ineq', or for x[0] == 5 with type 'eq'"
            )
        else:
            raise TypeError(
                "constraints must be callables (feasible where <= 0), SciPy's LinearConstraint or "
                f"NonlinearConstraint, or its dicts with 'type' and 'fun', not {given!r}"
            )
        self.low, self.high = _ends(low), _ends(high)

    def violations(self, result: Any, batch: int | None) -> list[float]:
        """How far each point is outside, given what ``fun`` returned for one or for a batch."""
        numbers = read_numbers("a constraint", result)
        if batch is not None and (shape := to_numpy(result).shape)[:1] != (batch,):
            raise ValueError(
                f"a vectorized constraint must return shape ({batch},) or ({batch}, k), not {shape}"
            )
        m = batch or 1
        k = len(numbers) // m
        low, high = (ends * k if len(ends) == 1 else ends for ends in (self.low, self.high))
        if not len(low) == len(high) == k:
            raise ValueError(
                f"a constraint returned {k} numbers for a point, but its lb and ub have "
                f"{len(self.low)} and {len(self.high)}"
            )
        return [sum(map(_excess, numbers[i * k : (i + 1) * k], low, high)) for i in range(m)]


class Objective:
    """``fun`` and the constraints that count as violations."""

    def __init__(
        self, fun: Callable[..., Any], args: Any, constraints: list[Any], vectorized: bool
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        self.fun, self.vectorized = fun, vectorized
        self.args = args if isinstance(args, tuple) else (args,)
        self.constraints = [Constraint(given) for given in constraints]

    def __call__(self, x: Any) -> tuple[list[Outcome], str]:
        """The outcomes of a batch if vectorized, or of one point, and any advice for the user."""
        m = len(x) if self.vectorized else 1
        # `fun` goes last, in case it changes its argument.
        violations, advice = self.violations(x) if self.constraints else ([0.0] * m, "")
        result = self.fun(x, *self.args)
        values = read_numbers("fun", result)
        if len(values) != m:
            wanted = f"{m} values, one per row" if self.vectorized else "one number"
            raise ValueError(
                f"fun must return {wanted}, as vectorized={self.vectorized}, "
                f"but returned shape {to_numpy(result).shape}"
            )
        return list(zip(values, violations)), advice

    def violations(self, x: Any) -> tuple[list[float], str]:
        """As a call, without ``fun``."""
        batch = len(x) if self.vectorized else None
        totals: list[float] = [0] * (batch or 1)
        advice = ""
        for constraint in self.constraints:
            result = constraint.fun(_copy(x), *constraint.args)
            totals = [a + b for a, b in zip(totals, constraint.violations(result, batch))]
            if not advice and _holds_booleans(result):
                advice = constraint.advice
        return [compact(total) for total in totals], advice


def _is_scipy_dict(given: Any) -> bool:
    return (
        isinstance(given, Mapping)
        and str(given.get("type")).lower() in ("eq", "ineq")
        and callable(given.get("fun"))
    )


def _ends(given: Any) -> list[float]:
    """Whole ends become ints, so that a huge integer's distance from them is exact."""
    ends = exact_numbers("a constraint's lb and ub", given)
    if any(end != end for end in ends):
        raise ValueError("constraints: lb and ub must not be NaN; use -inf or inf for no bound")
    return [int(end) if end % 1 == 0 else end for end in ends]


def _excess(number: float, low: float, high: float) -> float:
    if low <= number <= high:
        return 0
    if number != number:
        return math.inf
    gap = number - high if number > high else low - number
    if low == high and isinstance(gap, float):
        return gap if gap > _ABSOLUTE_SLACK + _RELATIVE_SLACK * abs(high) else 0
    return gap


def _copy(x: Any) -> Any:
    if isinstance(x, list):
        return [dict(point) for point in x]
    return x.clone() if isinstance(x, torch.Tensor) else x.copy()


def _holds_booleans(result: Any) -> bool:
    if isinstance(result, list | tuple):
        return any(map(_holds_booleans, result))
    if isinstance(result, np.ndarray | np.generic):
        return result.dtype.kind == "b"
    return isinstance(result, bool) or getattr(result, "dtype", None) is torch.bool
