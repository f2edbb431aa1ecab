"""A trust-region search of the reals alone, at the best point's integers.

Most points of a mixed generation differ from the best one in some integer, and say little about the
last digits of its reals. This search finds those in a few dozen evaluations.
"""

import sys

import numpy as np

from ..models._algebra import quietly
from ..models._data import WORST, Key, heights
from ..models._local import local_step, thinnest_direction
from ..variables import Box
from ._auto_parts import Allowance, Part

_MAX_REALS = 12
_SHARE = 0.2  # of the work
_PATIENCE = 2  # evaluations per variable that new integers must outlast before it starts on them
_FIRST_RADIUS, _LEAST_RADIUS = 0.2, 1e-12  # in first steps
_NEAR = 3.0  # in radii: points further away say little of the slope
_POOR, _GOOD = 0.1, 0.7  # shares of the predicted gain
# At a kink the gain falls as the radius, not its square, and so vanishes only below this radius.
_SMOOTH_RADIUS = 1e-9
# The lattice search has a dearer polish, which copes with kinks and ripples. It waits for so many
# failed cycles while this one is at work, and for so many once this one has settled.
_DELAY, _SETTLED_DELAY = 1, 4


class Polish(Part):
    """It earns one evaluation for each other one that the best integers outlast.

    So no more than half of a run goes to integers that prove wrong.
    """

    STATE = (
        *("_allowance", "_x", "_keys", "_credit", "_radius"),
        *("_has_failed", "_is_settled", "_gain", "_length"),
    )

    def __init__(self, box: Box, effort: float) -> None:
        self._box, self._scale = box, box.first_step[box.is_real]
        reals = len(self._scale)
        self._memory = (reals + 1) * (reals + 2)  # twice the coefficients of its model
        self._allowance = Allowance(box.n, _SHARE * effort if 0 < reals <= _MAX_REALS else 0)
        self._x = box.start[None]  # points with the best integers, the best first
        self._keys: list[Key] = [WORST]
        self._credit, self._radius = 0, 0.0
        self._has_failed = False  # whether the model's last step gained too little
        self._is_settled = False  # whether the model has seen a smooth minimum
        self._gain = self._length = 0.0  # of the step in hand; no gain if it only fills a gap

    def notice(self, point: np.ndarray, key: Key, count: int) -> None:
        """Take note of the best of so many points that others proposed."""
        self._credit += count
        if not (len(self._scale) and key < self._keys[0] and _is_usable(key)):
            return
        is_real, self._has_failed, self._is_settled = self._box.is_real, False, False
        if (point == self._x[0])[~is_real].all() and self._keys[0] != WORST:
            distance = abs((point - self._x[0])[is_real] / self._scale).max()
            self._radius = max(self._radius, min(float(distance), _FIRST_RADIUS))
            self._add(point, key)
        else:
            self._x, self._keys = point[None].copy(), [key]
            self._credit, self._radius = -_PATIENCE * self._box.n, _FIRST_RADIUS

    def propose(self, evaluations: int) -> np.ndarray:
        """The next point, if its turn has come and it has not converged: one row or none."""
        box = self._box
        while (
            self._credit > 0
            and self._radius > _LEAST_RADIUS
            and self._allowance.covers(evaluations)
        ):
            self._allowance.spend(4e6 + self._memory**3)
            point = self._x[0].copy()
            with quietly():
                point[box.is_real] += self._step() * self._radius * self._scale
            point = point.clip(box.low, box.high)
            if np.isfinite(point).all() and (point != self._x).any(1).all():
                return point[None]
            self._radius /= 10
        return self._x[:0]

    def delay(self, evaluations: int) -> int:
        """For how many cycles the lattice search can leave the best point's reals to it."""
        if self._is_settled:
            return _SETTLED_DELAY
        return _DELAY if self._allowance.covers(evaluations) else 0

    def hear(self, point: np.ndarray, key: Key) -> None:
        """Learn from the point last proposed."""
        self._credit -= 1
        if (point != self._x[0])[~self._box.is_real].any():
            return  # better integers have been reported meanwhile
        if self._gain:
            before, after = heights([self._keys[0], key]).tolist()
            ratio = (before - after) / self._gain
            self._has_failed = not ratio > _POOR
            # The region follows the steps: up to twice as wide after a good one.
            self._radius *= max(0.25, 2 * self._length) if ratio > _GOOD else max(0.5, self._length)
        self._add(point, key)

    def _step(self) -> np.ndarray:
        """In radii: to the local model's minimum, or to where its points leave a gap."""
        box, best, unit = self._box, self._x[0], self._radius * self._scale
        steps, height = (self._x - best)[1:, box.is_real] / unit, heights(self._keys)[1:]
        low = np.maximum((box.low - best)[box.is_real] / unit, -1)
        high = np.minimum((box.high - best)[box.is_real] / unit, 1)
        self._gain = 0.0
        if self._has_failed or len(steps) < 2 * len(unit):
            near = steps[np.linalg.norm(steps, axis=1) <= _NEAR]
            if (gap := thinnest_direction(near, low, high)) is not None:
                return gap
        if self._has_failed:  # with no gap to blame
            self._has_failed, self._radius = False, self._radius / 2
            return self._step()
        usable = np.isfinite(height)
        step, gain = local_step(steps[usable], height[usable], low, high)
        value = self._keys[0][1]
        if not gain > (0 if isinstance(value, int) else sys.float_info.epsilon * abs(value)):
            self._is_settled |= self._radius > _SMOOTH_RADIUS
            return 0 * step
        self._gain, self._length = gain, float(abs(step).max())
        return step

    def _add(self, point: np.ndarray, key: Key) -> None:
        place = 0 if key < self._keys[0] and _is_usable(key) else 1
        self._x = np.insert(self._x, place, point, axis=0)[: self._memory]
        self._keys = [*self._keys[:place], key, *self._keys[place:]][: self._memory]


def _is_usable(key: Key) -> bool:
    return heights([key])[0] == 0
