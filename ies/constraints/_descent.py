"""Mending integer points that break linear rows, one variable at a time."""

import numpy as np

from ._linear import Slack

# A point is given up after this many changes in a row that leave it no nearer than it has been.
_PATIENCE = 16
# A broken row counts in units of its largest coefficient, so these weights decide between changes
# that mend equally many rows of a table, and never overrule one that mends more. The first is for
# the caller's preference. The second is for the direction in which fewer variables can move, since
# the change after it then has many to choose from, and the chain is likely to close.
_PREFERENCE, _RARITY = 0.25, 0.45
# What is left of a sum of such units that should be zero. A change that mends all goes first.
_MENDED = 1e-9


class Descent:
    """Finds integer changes d with ``need <= matrix @ d <= room``, as chains of single changes.

    Each change is to the variable that leaves the rows least broken, and none is undone. In a
    table with fixed sums, one changed cell thus sets off a chain that closes into a cycle, which
    is a short vector of the kernel. In a knapsack, items go until the rest fit.
    """

    def __init__(self, matrix: np.ndarray) -> None:
        largest = abs(matrix).max(1, initial=0)
        self._weights = 1 / np.where(largest > 0, largest, 1)
        self._used = np.flatnonzero(matrix.any(0))
        self._columns = matrix.T[self._used]
        self._column, self._row = self._columns.nonzero()
        self._entries = self._columns[self._column, self._row]
        self._starts = np.flatnonzero(np.diff(self._column, prepend=-1))

    def __call__(
        self, slack: Slack, least: np.ndarray, most: np.ndarray, preference: np.ndarray
    ) -> np.ndarray:
        """A change to each point. Where the chain came to nothing, the point is still broken.

        :param least: With ``most``, the limits on each change, of shape ``(points, variables)``.
        :param preference: From -1 to 1: how gladly each variable goes down or up.
        """
        result, need, room = np.zeros(least.shape, np.int64), slack.need.copy(), slack.room.copy()
        least, most, preference = (part[:, self._used] for part in (least, most, preference))
        change = np.zeros(least.shape)
        nearest, idle = np.full(len(need), np.inf), np.zeros(len(need))
        live = np.arange(len(need) if len(self._used) else 0)
        while live.size:
            lack = np.maximum(need[live], 0) + np.minimum(room[live], 0)
            broken = abs(lack) @ self._weights
            idle[live] = np.where(broken < nearest[live], 0, idle[live] + 1)
            nearest[live] = np.minimum(nearest[live], broken)
            going = (broken > 0) & (idle[live] < _PATIENCE)
            live, lack, broken = live[going], lack[going], broken[going]
            if not live.size:
                break

            way, done = np.sign(np.sign(lack) * self._weights @ self._columns.T), change[live]
            free = np.where(way > 0, most[live] - done, done - least[live])
            after = broken[:, None] + self._effects(need[live], room[live], lack, way)
            cost = after - (after < _MENDED) - _PREFERENCE * way * preference[live]
            able = (way != 0) & (free >= 1) & (way * done >= 0)
            rising = (able & (way > 0)).sum(1, keepdims=True) / able.sum(1, keepdims=True).clip(1)
            cost = np.where(able, cost + _RARITY * np.where(way > 0, rising, 1 - rising), np.inf)
            column = cost.argmin(1)
            chosen = np.arange(len(live)), column

            # The variable moves until the first of the rows that it helps is mended.
            effect = way[chosen][:, None] * self._columns[column]
            steps = np.divide(
                lack, effect, out=np.full(lack.shape, np.inf), where=effect * lack > 0
            )
            stuck = np.isinf(cost[chosen])
            length = np.minimum(np.floor(steps.min(1)).clip(min=1), free[chosen])
            length[stuck] = 0
            change[live, column] += way[chosen] * length
            need[live] -= length[:, None] * effect
            room[live] -= length[:, None] * effect
            live = live[~stuck]
        result[:, self._used] = change
        return result

    def _effects(
        self, need: np.ndarray, room: np.ndarray, lack: np.ndarray, way: np.ndarray
    ) -> np.ndarray:
        """How much more broken the rows are after a unit step of each variable."""
        row, moved = self._row, way[:, self._column] * self._entries
        broken = np.maximum(np.maximum(moved - room[:, row], need[:, row] - moved), 0)
        worse = (broken - abs(lack)[:, row]) * self._weights[row]
        return np.add.reduceat(worse, self._starts, axis=1)
