"""Linear constraints in a standard form, and the exact test of a point against them."""

import hashlib
import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..variables import Variables
from ._fractions import rational

# A line is ({variable: coefficient}, low, high), in fractions and infinities.
Line = tuple[dict[int, Any], Any, Any]

# The shares of the sum of its terms' sizes by which a line with reals may be missed: an inequality
# by the rounding of that sum, and an equality by the rounding of solving for a variable.
ROUNDING, _SOLVED = 1e-15, 1e-12
# An equality's total may come from a sum in floating point, and be off by this much, in units of
# the least change that the integers can make.
_TOTAL_ERROR = 1e-7
# A common denominator beyond this means measured coefficients, not fractions.
_MAX_DENOMINATOR = 10**12
_EXACT, _HUGE = 2.0**53, 2**200


def empty(reason: str) -> ValueError:
    """The refusal of constraints that nothing satisfies."""
    return ValueError(
        f"constraints leave no feasible point: {reason}. Loosen them or the bounds, or make a "
        "variable real with integrality"
    )


class Slack(NamedTuple):
    """The least and most by which each line's sum can change; it holds if they enclose 0."""

    need: np.ndarray
    room: np.ndarray

    def of(self, points: Any = slice(None), lines: Any = slice(None)) -> "Slack":
        return Slack(self.need[points][..., lines], self.room[points][..., lines])


class Linear:
    """``low <= matrix @ row <= high``, for the rows of some variables.

    A line of integer variables is scaled to coprime integers and its ends are rounded inwards, so
    it is tested exactly. Parallel lines are merged, and fixed variables are moved into the ends.

    :ivar is_real: Marks the lines that have a real variable, and hold to rounding.
    :ivar is_equality: Marks the equalities.
    :ivar tied: Marks the variables that are in some line.
    """

    def __init__(self, lines: list[Line], variables: Variables) -> None:
        self.variables, n = variables, len(variables)
        merged: dict[tuple[Any, ...], tuple[Any, Any]] = {}
        for line in lines:
            terms, low, high = self.standard(line)
            key = tuple(sorted(terms.items()))
            before = merged.get(key, (-math.inf, math.inf))
            merged[key] = low, high = max(low, before[0]), min(high, before[1])
            if low > high or low == math.inf or high == -math.inf:
                names = ", ".join(map(variables.name, list(line[0])[:5])) or "no variable"
                raise empty(f"the one on {names}{', ...' * (len(line[0]) > 5)} cannot be met")
        self.lines = [
            (dict(key), low, high)
            for key, (low, high) in merged.items()
            if key and (low, high) != (-math.inf, math.inf)
        ]
        self.matrix = np.zeros((len(self.lines), n))
        self.low, self.high = np.zeros((2, len(self.lines)))
        # Coefficients such as 1 and 1e-300 scale to integers that float64 holds only in a unit.
        self._units = [
            int(max(map(abs, terms.values()))) // _HUGE + 1 for terms, _, _ in self.lines
        ]
        for k, ((terms, low, high), unit) in enumerate(zip(self.lines, self._units)):
            self.matrix[k, list(terms)] = [term / unit for term in terms.values()]
            self.low[k], self.high[k] = _float(low, unit), _float(high, unit)
        self.is_real = self.matrix[:, variables.is_real].any(1)
        self.is_equality = np.array([low == high for _, low, high in self.lines], bool)
        self.tied = self.matrix.any(0)
        self._sizes = abs(self.matrix)

    def digest(self) -> str:
        """A short text that tells sets of constraints apart, in whatever order they came."""
        lines = sorted(f"{list(terms.items())} {low} {high}" for terms, low, high in self.lines)
        return hashlib.sha256(repr(lines).encode()).hexdigest()[:12]

    def standard(self, line: Line) -> Line:
        """The same line without fixed variables, and scaled as its kind of variables needs."""
        variables, (terms, low, high) = self.variables, line
        fixed = {i: variables.low[i].item() for i in terms if variables.low[i] == variables.high[i]}
        shift = sum(
            terms[i] * rational(v) if v % 1 else terms[i] * int(v) for i, v in fixed.items()
        )
        terms = {i: term for i, term in sorted(terms.items()) if term and i not in fixed}
        low, high = low - shift, high - shift
        if not terms:
            holds = low <= 0 <= high or (low == high and abs(low) < _SOLVED * abs(shift))
            return ({}, 0, 0) if holds else ({}, 1, 0)

        denominator = math.lcm(*(term.denominator for term in terms.values()))
        largest, is_real = max(map(abs, terms.values())), variables.is_real[list(terms)].any()
        if is_real:
            scale = 1 / Fraction(largest)
        else:
            scale = Fraction(denominator, math.gcd(*(int(t * denominator) for t in terms.values())))
        if next(iter(terms.values())) < 0:
            scale, low, high = -scale, high, low
        terms, sign = {i: term * scale for i, term in terms.items()}, 1 if scale > 0 else -1
        low, high = (end * (sign if abs(end) == math.inf else scale) for end in (low, high))
        if is_real:
            return terms, low, high
        if low == high and abs(low) < math.inf:
            measured = denominator > _MAX_DENOMINATOR and len(terms) > 1
            error = (
                Fraction(_SOLVED) * (abs(low) + abs(largest * scale)) if measured else _TOTAL_ERROR
            )
            low, high = low - Fraction(error), high + Fraction(error)
        low = low if abs(low) == math.inf else math.ceil(low)
        high = high if abs(high) == math.inf else math.floor(high)
        return {i: int(term) for i, term in terms.items()}, low, high

    def slack(self, rows: np.ndarray) -> Slack:
        """For each row and line. On lines of integers, the signs are exact."""
        floats = rows.astype(np.float64)
        sums, sizes = floats @ self.matrix.T, self.sizes(floats)
        need, room = self.low - sums, self.high - sums
        if (large := (sizes >= _EXACT) & ~self.is_real).any():
            # Far from both ends, float64 has the sign right and is near enough.
            near = np.minimum(abs(need), abs(room)) < math.sqrt(ROUNDING) * sizes
            for point, line in np.argwhere(large & near):
                terms, low, high = self.lines[line]
                total = sum(term * int(rows[point, i]) for i, term in terms.items())
                for slack, end in ((need, low), (room, high)):
                    if abs(end) < math.inf:
                        slack[point, line] = _float(end - total, self._units[line])
        if self.is_real.any():
            allowed = np.where(self.is_equality, _SOLVED * (sizes + 1), ROUNDING * sizes)
            need, room = need - allowed * self.is_real, room + allowed * self.is_real
        return Slack(need, room)

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """The sum of the sizes of each line's terms, on which its rounding depends."""
        return abs(rows) @ self._sizes.T

    def allows(self, rows: np.ndarray, surely: bool = False) -> np.ndarray:
        """Whether each row keeps the bounds and every line.

        :param surely: Whether inequalities with reals must hold however their sums are rounded.
        """
        inside = ((rows >= self.variables.low) & (rows <= self.variables.high)).all(1)
        need, room = self.slack(rows)
        doubt = self.doubt(rows) if surely and self.is_real.any() else 0
        return np.logical_and(inside, ((need <= -doubt) & (room >= doubt)).all(1))

    def doubt(self, rows: np.ndarray) -> np.ndarray:
        """The slack below which an inequality with reals may seem broken to another sum."""
        return 4 * ROUNDING * self.sizes(rows) * (self.is_real & ~self.is_equality)


def _float(number: Any, unit: int) -> float:
    """The quotient, which is infinite if no sum of terms could come near it."""
    if abs(number) > _HUGE**2 * unit:
        return math.inf if number > 0 else -math.inf
    return float(number / unit)
