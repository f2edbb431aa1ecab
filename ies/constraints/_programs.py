"""Linear, integer and least-distance programs, in floating point: their answers need checking."""

import contextlib
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, nnls

from ._linear import Slack

# HiGHS works to absolute tolerances near 1e-7 and drops coefficients under 1e-9. Its word is taken
# only where a line's coefficients, and its distance from the base point, stay within these.
_MAX_RATIO, _MAX_DISTANCE = 1e7, 1e12
_TOLERANCE = 1e-6
SECONDS = 60
_INFEASIBLE = 2


class Program:
    """The changes d to a base point with ``need <= matrix @ d <= room``."""

    def __init__(self, matrix: np.ndarray, slack: Slack) -> None:
        largest = abs(matrix).max(1, initial=0)
        self._scale = np.where(largest > 0, largest, 1)
        self._matrix = matrix / self._scale[:, None]
        self._ends = np.stack(slack) / self._scale
        distances = abs(self._ends[np.isfinite(self._ends)])
        self.is_sound = bool(
            abs(self._matrix[matrix != 0]).min(initial=1) * _MAX_RATIO > 1
            and distances.max(initial=0) < _MAX_DISTANCE
        )

    def span(self, direction: np.ndarray) -> tuple[float, float]:
        """Limits on ``direction @ d`` that err on the wide side, as far as being infinite."""
        ends, size = [np.inf, np.inf], abs(direction).max()
        for k, sign in enumerate((-1, 1) if self.is_sound and size else ()):
            result = self._solve(-sign * direction / size, self._ends)
            if result.success:
                ends[k] = size * (-result.fun + _TOLERANCE * (1 + abs(result.fun)))
        return -ends[0], ends[1]

    def solve(self, is_real: np.ndarray, margin: float = 0.0) -> tuple[np.ndarray | None, bool]:
        """A change that is whole where it is not real, if one is found, and whether none exists.

        :param margin: How far inside each line to stay, if it has the width for that.
        """
        inset = np.where(self._ends[1] - self._ends[0] > 2 * margin, margin, 0)
        ends = self._ends + np.stack([inset, -inset])
        result = self._solve(np.zeros(len(is_real)), ends, ~is_real)
        if result.x is None:
            return None, result.status == _INFEASIBLE and self.is_sound and not margin
        return np.where(is_real, result.x, np.rint(result.x)), False

    def _solve(self, cost: np.ndarray, ends: np.ndarray, integrality: Any = None) -> Any:
        return milp(
            cost,
            constraints=LinearConstraint(self._matrix, *ends),
            integrality=integrality,
            bounds=Bounds(),
            options={"time_limit": SECONDS},
        )


class Projection:
    """Finds the change d with ``need <= matrix @ d <= room`` that has the least ``metric @ d``.

    This is Lawson and Hanson's least-distance program, on only the lines that get in the way.
    """

    def __init__(self, matrix: np.ndarray, metric: np.ndarray, moving: np.ndarray) -> None:
        self.moving = moving  # marks the columns that may change
        self._back = np.linalg.inv(np.linalg.qr(metric[:, moving], mode="r"))
        normals = matrix[:, moving] @ self._back
        lengths = np.linalg.norm(normals, axis=1)
        self._lines = np.flatnonzero(lengths)
        self._lengths = np.tile(lengths[self._lines], 2)
        self._normals = np.vstack([normals[self._lines], -normals[self._lines]])
        self._normals /= self._lengths[:, None]

    def __call__(self, slack: Slack) -> np.ndarray | None:
        """The change to the moving columns for one point, or None if there is none."""
        need = np.concatenate([slack.need[self._lines], -slack.room[self._lines]]) / self._lengths
        depth, change = need.max(initial=0), np.zeros(len(self._back))
        if not depth:
            return change
        need, active = need / depth, np.zeros(len(need), bool)
        target = np.append(change, 1)
        while (broken := (self._normals @ change < need) & ~active).any():
            active |= broken
            system = np.vstack([self._normals[active].T, need[active]])
            residual = np.zeros(len(target))
            with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):  # it did not converge
                residual = system @ nnls(system, target)[0] - target
            if residual[-1] > -(_TOLERANCE**2):
                return None
            change = residual[:-1] / -residual[-1]
        return self._back @ change * depth
