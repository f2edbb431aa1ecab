"""The feasible region of linear constraints: its coordinates, their box, and the way back in."""

from typing import Any

import numpy as np

from .._arguments import LIMIT, MIXED_LIMIT
from ._chart import Chart, make_chart
from ._descent import Descent
from ._linear import ROUNDING, Linear, Slack
from ._programs import Program, Projection

# Up to so many lines or coordinates get two linear programs each, to find how far they range.
_MAX_PROGRAMS = 64
# Above so many integer coordinates a projection takes too long, and chains of changes do alone.
_MAX_PROJECTED = 64
# Reals are put this share of a line's terms inside it, so that it holds however it is summed.
_MARGIN = 2e-14


class Region:
    """The rows that a ``Linear`` allows, seen through a chart.

    In the chart's coordinates the equalities are gone. What is left are the *walls*: the
    inequalities, and then the bounds of the variables that are in a constraint.

    :param scales: For each variable, a change that counts as a distance of 1.
    """

    def __init__(self, linear: Linear, scales: np.ndarray, chart: Chart | None = None) -> None:
        self.linear, self.variables, self._scales = linear, linear.variables, scales
        self._tied = np.flatnonzero(linear.tied)
        self.chart = chart or make_chart(linear, self._widths())
        basis = self.chart.basis.astype(np.float64)
        self.walls = np.vstack([linear.matrix[~linear.is_equality] @ basis, basis[self._tied]])
        self._walled = self.walls.any(0)
        self._limit = MIXED_LIMIT if self.variables.is_real.any() else LIMIT

        self._among_rows = Descent(linear.matrix[~linear.is_real])
        self._among_coordinates = Descent(self.walls * ~self.chart.is_real)
        metric = basis / scales[:, None]
        reals = self._walled & self.chart.is_real
        self._onto_reals = Projection(self.walls, metric, reals)
        wide = (self.variables.high > self.variables.low + 1)[linear.tied].any()
        worthwhile = reals.any() or (wide and self._walled.sum() <= _MAX_PROJECTED)
        self._onto_all = Projection(self.walls, metric, self._walled & worthwhile)

    def slack(self, rows: np.ndarray) -> Slack:
        """For each row and wall."""
        lines, bounds = self.linear.slack(rows), self._bounds_slack(rows)
        return Slack(*map(np.hstack, zip(lines.of(lines=~self.linear.is_equality), bounds)))

    def distance(self, rows: np.ndarray) -> np.ndarray:
        """How far each row is outside the walls, roughly, in steps of a coordinate."""
        need, room = self.slack(rows)
        largest = abs(self.walls).max(1, initial=0)
        return np.maximum(np.maximum(need, -room), 0) @ (1 / np.where(largest > 0, largest, 1))

    def program(self, coordinates: np.ndarray) -> Program:
        """The walls, for changes from the point with these coordinates."""
        return Program(self.walls, self.slack(self.chart.rows(coordinates[None])).of(0))

    def box(self, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the coordinates that hold the region. They are best if ``base`` is near it."""
        chart, program = self.chart, self.program(base)
        need, room = self.slack(chart.rows(base[None])).of(0)
        down, up = np.full(len(base), -np.inf), np.full(len(base), np.inf)
        for wall in np.flatnonzero(np.count_nonzero(self.walls, axis=1) == 1):
            j = abs(self.walls[wall]).argmax()
            ends = np.sort(np.array([need[wall], room[wall]]) / self.walls[wall, j])
            ends += abs(ends) * [-_MARGIN, _MARGIN]
            down[j], up[j] = max(down[j], ends[0]), min(up[j], ends[1])
        loose = np.flatnonzero(self._walled & (chart.is_real | (up - down >= 2)))
        for j in loose if len(loose) <= _MAX_PROGRAMS else ():
            least, most = program.span(1.0 * (np.arange(len(base)) == j))
            down[j], up[j] = max(down[j], least), min(up[j], most)

        reach = 2.0 * self._limit
        down = np.where(chart.is_real, down, np.ceil(down).clip(-reach, reach)).astype(base.dtype)
        up = np.where(chart.is_real, up, np.floor(up).clip(-reach, reach)).astype(base.dtype)
        plain, limit = chart.variable >= 0, self._limit * chart.basis.any(0)
        low = np.where(plain, self.variables.low[chart.variable], -limit)
        high = np.where(plain, self.variables.high[chart.variable], limit)
        return np.maximum(base + down, low), np.minimum(base + up, high)

    def repair(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A feasible row near each point, which is itself if it can be, and where one was found."""
        rows = self.chart.rows(coordinates)
        found = self.linear.allows(rows, surely=True)
        if not found.all():
            near, exact = coordinates[~found], self._project(self._onto_all, rows[~found])
            moves = np.where(self.chart.is_real, exact, np.rint(exact))
            near = near + moves.clip(-self._limit, self._limit).astype(near.dtype)
            preference = ((exact - moves) @ self.chart.basis.T).clip(-1, 1)
            rows[~found], found[~found] = self.mend(self.chart.rows(near), preference)
        return rows, found

    def mend(
        self, rows: np.ndarray, preference: np.ndarray, held: Any = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Feasible rows near any rows, and where one was found.

        :param preference: From -1 to 1, for each row: how gladly each variable goes down or up.
        :param held: Marks variables that the first attempt leaves as they are.
        """
        low, high, chart = self.variables.low, self.variables.high, self.chart
        result = rows.clip(low, high)
        slack = self.linear.slack(result).of(lines=~self.linear.is_real)
        least, most = (np.where(held, 0.0, end - result) for end in (low, high))
        result = result + self._among_rows(slack, least, most, preference)
        if self.variables.is_real.any():
            result = self._with_reals(chart.coordinates(result))
        found = self.linear.allows(result)
        if not found.all():
            # Changes to single variables cannot meet every equality. The chart's columns do.
            near = chart.coordinates(rows[~found])
            slack, far = self.slack(chart.rows(near)), np.full(near.shape, float(self._limit))
            pull = np.tanh(preference[~found] @ chart.basis)
            result[~found] = self._with_reals(
                near + self._among_coordinates(slack, -far, far, pull)
            )
            found[~found] = self.linear.allows(result[~found])
        return result, found

    def _with_reals(self, coordinates: np.ndarray) -> np.ndarray:
        """The rows at some coordinates, with the reals moved inside the walls if they can be."""
        rows = self.chart.rows(coordinates)
        if not self.variables.is_real.any():
            return rows
        if (outside := ~self.linear.allows(rows, surely=True)).any():
            rows[outside] += self._project(self._onto_reals, rows[outside]) @ self.chart.basis.T
        # Rounding may leave a real just off a bound that it was moved to.
        for end in (self.variables.low, self.variables.high):
            near = abs(rows - end) < _MARGIN * np.minimum(self._scales, abs(rows).max(1)[:, None])
            rows = np.where(near & outside[:, None], end, rows)
        return rows.clip(self.variables.low, self.variables.high) + 0.0

    def _project(self, projection: Projection, rows: np.ndarray) -> np.ndarray:
        """The least change that brings each row inside the walls, or else zeros."""
        changes = np.zeros((len(rows), self.walls.shape[1]))
        if not projection.moving.any():
            return changes
        slack = self.slack(rows)
        sizes = np.zeros(slack.need.shape)
        lines = (self.linear.sizes(rows) * self.linear.is_real)[:, ~self.linear.is_equality]
        sizes[:, : lines.shape[1]] = lines
        for k, (need, room, size) in enumerate(zip(*slack, sizes)):
            # A region with no interior has only the allowance for rounding to aim at.
            for margin in (_MARGIN * size, ROUNDING / 2 * size):
                if (change := projection(Slack(need + margin, room - margin))) is not None:
                    changes[k, projection.moving] = change
                    break
        return changes

    def _bounds_slack(self, rows: np.ndarray) -> Slack:
        variables, tied = self.variables, self._tied
        limit = (
            np.where(variables.is_real, np.inf, MIXED_LIMIT) if variables.is_real.any() else LIMIT
        )
        return Slack(
            np.where(variables.low > -limit, variables.low - rows, -np.inf)[:, tied],
            np.where(variables.high < limit, variables.high - rows, np.inf)[:, tied],
        )

    def _widths(self) -> np.ndarray:
        """How widely the sum of each line can vary: as stated, or as the other lines allow."""
        linear, x0 = self.linear, self.variables.x0[None]
        widths = linear.high - linear.low
        inequalities = np.flatnonzero(~linear.is_equality)
        if 0 < len(inequalities) <= _MAX_PROGRAMS:
            matrix = np.vstack([linear.matrix, np.eye(x0.size)[self._tied]])
            slack = Slack(*map(np.hstack, zip(linear.slack(x0), self._bounds_slack(x0))))
            program = Program(matrix, slack.of(0))
            for line in inequalities:
                least, most = program.span(linear.matrix[line])
                widths[line] = min(widths[line], most - least)
        return widths
