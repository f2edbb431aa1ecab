"""Schnorr and Euchner's search for the nearest lattice points, on many branches at once.

A node at level k has fixed k coordinates. It is a row that holds those integers, and then the
centres of the other coordinates given them. Its cost is its share of the squared distance, less the
share of the first guess at that level. So a thin direction's huge term cancels exactly, and does
not drown those of the wide ones.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_MEMORY = 2**22  # numbers in the nodes that wait, over all levels
_MAX_BATCH = 2048  # nodes at a time: more would fall out of the cache
_TIE = 1e-9  # costs are equal within this share of the cheapest unit step
_ROUNDING = 4e-15  # what a sum of squares may be off by


class _Nodes(NamedTuple):
    level: int
    tried: int  # how many values, nearest first, each has had at this level
    rows: np.ndarray
    costs: np.ndarray
    least: np.ndarray  # no point below a node costs less

    def where(self, keep: np.ndarray | slice) -> "_Nodes":
        return _Nodes(self.level, self.tried, self.rows[keep], self.costs[keep], self.least[keep])


def nearest(
    centre: np.ndarray, tril: np.ndarray, count: int, max_work: float
) -> tuple[np.ndarray, np.ndarray]:
    """The integer u with the least ``|solve(tril, u - centre)|^2``, as floats, and those values."""
    search = _Search(centre, tril, count)
    for leaves in search.walk(max_work):
        search.keep(leaves)
    return search.points, search.costs + search.shares.sum()


def nearly_nearest(
    centre: np.ndarray, tril: np.ndarray, margin: Callable[[float], float], max_work: float
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest u, and every u whose squared distance is within ``margin(least)`` of its own."""
    search = _Search(centre, tril, 1)
    for leaves in search.walk(max_work):
        search.keep(leaves)
    search.radius = search.costs[0] + margin(search.costs[0] + search.shares.sum())
    return search.points[0], np.vstack([leaves.rows for leaves in search.walk(max_work)])


class _Search:
    def __init__(self, centre: np.ndarray, tril: np.ndarray, count: int) -> None:
        n, self.centre, self.count = len(centre), centre, count
        self.deviations, self.slopes = tril.diagonal(), (tril / tril.diagonal()).T.copy()
        self.batch = min(max(_MEMORY // n**2, 16), _MAX_BATCH)
        self.tie = _TIE / self.deviations.max() ** 2
        self.weights = _bounding_weights(tril)

        # The first guess rounds one coordinate after another (Babai's nearest plane).
        row, self.shares = centre.copy(), np.empty(n)
        for k in range(n):
            last, row[k] = row[k], np.rint(row[k])
            row[k + 1 :] += (row[k] - last) * self.slopes[k, k + 1 :]
            self.shares[k] = ((row[k] - last) / self.deviations[k]) ** 2
        self.later_shares = np.append(self.shares[::-1].cumsum()[::-1], 0)
        self.guess = row

        # Its line along the last coordinate, the widest, gives `count` points to beat.
        self.points = np.tile(row, (count, 1))
        self.points[:, -1] = _nearest_integers(np.array([last]), 0, count)[0]
        self.costs = ((self.points[:, -1] - last) / self.deviations[-1]) ** 2 - self.shares[-1]
        self.radius = self.costs[-1] - self.tie

    def walk(self, max_work: float) -> Iterator[_Nodes]:
        """The whole points within the radius, which may shrink on the way, a batch at a time."""
        stack, work = [_Nodes(0, 0, self.centre[None], np.zeros(1), np.array([-np.inf]))], 0
        while stack:
            nodes = stack.pop()
            nodes = nodes.where(nodes.least < self.radius)
            if not len(nodes.rows):
                continue
            if (work := work + len(nodes.rows)) > max_work:
                raise ValueError(
                    f"the search for the closest points passed its work limit of {max_work:,.0f} "
                    f"partial points, at n = {len(self.centre)}: raise max_work, or lower count"
                )
            unfinished, children = self.branch(nodes)
            stack.append(unfinished)
            if children.level == len(self.centre):
                yield children
            elif len(children.rows) <= self.batch:
                stack.append(children)
            else:  # the most promising go on top, and shrink the radius for the rest
                order = children.least.argsort()
                starts = reversed(range(0, len(order), self.batch))
                stack.extend(children.where(order[i : i + self.batch]) for i in starts)

    def branch(self, nodes: _Nodes) -> tuple[_Nodes, _Nodes]:
        """Try the next values at the nodes' level: the nodes that may have more, and children."""
        k, centres = nodes.level, nodes.rows[:, nodes.level]
        room = self.radius + self.shares[k] - nodes.costs.min()
        within_reach = int(2 * self.deviations[k] * max(room, 0) ** 0.5) + 2
        affordable = max(4, max(self.batch, self.count) // len(centres))
        width = max(1, min(within_reach - nodes.tried, affordable))
        values = _nearest_integers(centres, nodes.tried, width)
        errors = values - centres[:, None]
        costs = nodes.costs[:, None] + ((errors / self.deviations[k]) ** 2 - self.shares[k])

        offset = self.later_shares[k + 1] * (1 + _ROUNDING)
        hopeful = costs - offset < self.radius
        parents, _ = hopeful.nonzero()
        rows, costs = nodes.rows[parents], costs[hopeful]
        rows[:, k] = values[hopeful]
        rows[:, k + 1 :] += errors[hopeful][:, None] * self.slopes[k, k + 1 :]
        gaps = np.rint(rows[:, k + 1 :])
        gaps -= rows[:, k + 1 :]
        least = costs + (np.square(gaps, out=gaps) @ self.weights[k + 1] - offset)
        unfinished = nodes.where(hopeful[:, -1])._replace(tried=nodes.tried + width)
        return unfinished, _Nodes(k + 1, 0, rows, costs, least)

    def keep(self, leaves: _Nodes) -> None:
        """Take in the whole points that are among the best so far."""
        leaves = leaves.where((leaves.rows[:, :-1] != self.guess[:-1]).any(1))
        costs = np.concatenate([self.costs, leaves.costs])
        best = costs.argsort(kind="stable")[: self.count]
        self.points, self.costs = np.vstack([self.points, leaves.rows])[best], costs[best]
        self.radius = self.costs[-1] - self.tie


def _nearest_integers(centres: np.ndarray, skip: int, count: int) -> np.ndarray:
    """For each centre, integers by rising distance, without the first ``skip``."""
    rank, first = np.arange(skip, skip + count), np.rint(centres)
    zigzag = (rank + 1) // 2 * (rank % 2 * 2 - 1)  # 0, 1, -1, 2, -2, ...
    return first[:, None] + np.copysign(1, centres - first)[:, None] * zigzag


def _bounding_weights(tril: np.ndarray) -> list[np.ndarray]:
    """For each level, w such that the open coordinates cost at least ``w @ error**2``.

    By Gershgorin's theorem, their conditional covariance is at most the diagonal matrix of 1 / w.
    The bound is exact for independent coordinates, which are then solved in any dimension.
    """
    n = len(tril)
    covariance, weights = np.zeros((n, n)), [np.zeros(0)]
    for k in reversed(range(n)):
        covariance[k:, k:] += np.outer(tril[k:, k], tril[k:, k])
        deviations = np.sqrt(covariance.diagonal()[k:])
        weights.append(1 / (deviations * (abs(covariance[k:, k:]) @ (1 / deviations))))
    return weights[::-1]
