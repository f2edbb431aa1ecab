"""Coordinates in which the equalities always hold, and a thin region is not thin."""

import dataclasses
import functools
from typing import Any

import numpy as np

from discrete_lattice.geometry import reduce_factor, solve_integer

from ._fractions import rational
from ._linear import Linear, empty

# What is left of a coefficient, of at most 1, when elimination should have left nothing.
_NOISE = 1e-13
# An inequality is thin if it allows under this share of what its sum could span in the box.
_THIN = 1 / 8
# The width assumed for an unbounded variable: beyond it, a shorter basis is not looked for.
_WIDE = 2.0**20


@dataclasses.dataclass
class Chart:
    """A row is ``origin + basis @ c``, where c has integer and real coordinates.

    The integer columns span the integer kernel of the equalities. A real coordinate is a real
    variable, and the reals that equalities fix follow the coordinates.

    :ivar variable: For each coordinate, the variable that it simply is, or -1.
    """

    origin: np.ndarray
    basis: np.ndarray
    variable: np.ndarray
    real_variables: np.ndarray

    @property
    def is_real(self) -> np.ndarray:
        """Marks the real coordinates."""
        return (self.variable >= 0) & self.real_variables[self.variable]

    def rows(self, coordinates: np.ndarray) -> np.ndarray:
        if self.basis.dtype == np.int64 and abs(coordinates).max(initial=0) * self._reach < 2**53:
            return self.origin + (coordinates @ self._floats.T).astype(np.int64)  # with BLAS
        return self.origin + coordinates @ self.basis.T

    def coordinates(self, rows: np.ndarray) -> np.ndarray:
        """The inverse of ``rows``. A row that breaks an equality gets those of one nearby."""
        plain, (tied, inverse) = self.variable >= 0, self._inverse
        result = np.zeros((len(rows), len(plain)), self.basis.dtype)
        result[:, plain] = rows[:, self.variable[plain]]
        for _ in range(0 if plain.all() else 2):  # the second pass mends the rounding of the first
            missing = (rows - self.rows(result))[:, tied]
            result[:, ~plain] += np.rint(missing @ inverse.T).astype(result.dtype)
        return result

    @functools.cached_property
    def _floats(self) -> np.ndarray:
        return self.basis.astype(np.float64)

    @functools.cached_property
    def _reach(self) -> float:
        return abs(self._floats).sum(1).max()

    @functools.cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables that fix the coordinates that are not plain, and the map from them."""
        columns = self._floats[:, self.variable < 0]
        tied = columns.any(1) & ~self.real_variables
        return tied, np.linalg.pinv(columns[tied])


def make_chart(linear: Linear, widths: np.ndarray) -> Chart:
    """The chart of some constraints, given how widely the sum of each line can vary."""
    variables, n = linear.variables, len(linear.variables)
    solved, follow, totals, equations = _solve_reals(linear)
    free = (variables.low < variables.high) & ~np.isin(np.arange(n), solved)
    ranges = np.where(variables.is_bounded, variables.high - variables.low + 1.0, _WIDE)
    ranges[variables.is_real & variables.is_bounded] -= 1

    # Each line that confines the integers, over its width. The bounds of solved reals are such.
    lines = linear.matrix[~linear.is_equality]
    lines = np.vstack([lines - lines[:, solved] @ follow, follow])
    lines[:, solved] = 0
    widths = np.concatenate([(widths + ~linear.is_real)[~linear.is_equality], ranges[solved]])
    spans = np.linalg.norm(lines * ranges, axis=1)
    thin = (widths < _THIN * spans) & (np.count_nonzero(lines, axis=1) > 1)
    lines = lines[thin] / np.maximum(widths, _NOISE * spans)[thin, None]

    in_equation = np.isin(np.arange(n), [i for terms, _, _ in equations for i in terms])
    mixed = np.flatnonzero(free & ~variables.is_real & (in_equation | lines.any(0)))
    plain = np.flatnonzero(free & ~np.isin(np.arange(n), mixed))
    point, kernel = _solve_integers(equations, mixed)
    kernel = _shortened(kernel, mixed, lines, ranges, variables.is_real & free)

    origin = np.where(variables.low < variables.high, 0, variables.low)
    origin[mixed] = point
    # With no freedom left, one coordinate that moves nothing stands in.
    basis = np.zeros((n, max(len(plain) + kernel.shape[1], 1)), variables.dtype)
    basis[plain, np.arange(len(plain))] = 1
    basis[mixed, len(plain) : len(plain) + kernel.shape[1]] = kernel
    if solved:
        origin[solved], basis[solved] = totals - follow @ origin, -follow @ basis
    variable = np.concatenate([plain, np.full(basis.shape[1] - len(plain), -1)])
    return Chart(origin, basis, variable, variables.is_real)


def _solve_reals(linear: Linear) -> tuple[list[int], np.ndarray, np.ndarray, list[Any]]:
    """Solve the equalities for as many reals as they fix, by Gauss-Jordan elimination.

    Returns those reals; a matrix and totals with ``row[reals] + follow @ row == totals``; and the
    equations that are left for the integers.
    """
    chosen, is_real = linear.is_equality & linear.is_real, linear.variables.is_real
    table = np.column_stack([linear.matrix[chosen], linear.low[chosen]])
    largest_total = abs(table[:, -1]).max(initial=0)
    solved: list[int] = []
    for k in range(len(table)):
        sizes = abs(table[k:, :-1]) * is_real
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        if not sizes[row, column]:
            break
        table[[k, k + row]] = table[[k + row, k]]
        pivot = table[k] / table[k, column]
        taken = np.outer(table[:, column], pivot)
        table = np.where(abs(table - taken) > _NOISE * abs(taken), table - taken, 0)
        table[k] = pivot
        solved.append(int(column))

    equations = [linear.lines[i] for i in np.flatnonzero(linear.is_equality & ~linear.is_real)]
    for row in table[len(solved) :]:
        if largest := abs(row[:-1]).max():
            exact = [rational(entry, _NOISE / np.finfo(float).eps) for entry in row / largest]
            terms, low, high = linear.standard((dict(enumerate(exact[:-1])), exact[-1], exact[-1]))
            if low > high:
                raise empty("no integers meet the equalities")
            if low == high:
                equations.append((terms, low, high))
        elif abs(row[-1]) > _NOISE * len(table) * largest_total:
            raise empty("the equalities contradict each other")
    follow = table[: len(solved), :-1].copy()
    follow[:, solved] = 0
    return solved, follow, table[: len(solved), -1], equations


def _solve_integers(equations: list[Any], used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not equations:
        return np.zeros(len(used), np.int64), np.eye(len(used), dtype=np.int64)
    matrix = [[terms.get(i, 0) for i in used.tolist()] for terms, _, _ in equations]
    try:
        point, kernel = solve_integer(matrix, [total for _, total, _ in equations])
    except ValueError as error:
        raise empty("no integers within 2**63 meet the equalities") from error
    return point.numpy(), kernel.numpy()


def _shortened(
    kernel: np.ndarray, mixed: np.ndarray, lines: np.ndarray, ranges: np.ndarray, reals: np.ndarray
) -> np.ndarray:
    """Another basis of the kernel, reduced in the metric of an ellipsoid of the region's shape.

    The reals are free to follow the integers.
    """
    count, reals = kernel.shape[1], np.flatnonzero(reals & lines.any(0))
    if count < 2:
        return kernel
    walls = np.block(
        [
            [lines[:, reals], lines[:, mixed] @ kernel],
            [np.diag(1 / ranges[reals]), np.zeros((len(reals), count))],
            [np.zeros((len(mixed), len(reals))), kernel / ranges[mixed, None]],
        ]
    )
    # The inverse of this block is a factor of the integers' covariance, triangular if reversed.
    upper = np.linalg.qr(walls)[1][-count:, -count:]
    tril = np.tril(np.linalg.inv(upper)[::-1, ::-1])
    return kernel[:, ::-1] @ reduce_factor(tril * np.sign(tril.diagonal()))[1].numpy()
