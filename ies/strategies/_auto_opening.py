"""The first evaluations of :class:`Auto`, each chosen by a Gaussian process."""

import numpy as np
from torch import Generator

from ..models._algebra import quietly
from ..models._data import Archive
from ..models._process import RANGE, Parameters, Process, warp
from ..variables import Box
from ._auto_parts import Part, mutations, snapped, uniform

LENGTH = 200  # evaluations; the cost of each grows as the cube of their number
MEMORY = 256  # the most points that the process is fitted to, known ones included
_MAX_VARIABLES = 64
_MAX_DESIGN = 24  # random points before the first fit
_MAX_ROUGH = 64  # values of an integer for which "differs at all" still says something
_CHEAP = 40  # with fewer points, the parameters can afford three steps a turn

_PARENTS, _MUTATIONS, _RANDOM = 5, 300, 100
# From so many variables on, the leading candidates are mutated once more.
_REFINED, _LEADERS, _REFINEMENTS = 6, 10, 200

_TRIAL, _LEAST_TAU = 50, 0.15  # from so many points on, the process must rank them this well
_TRIAL_PERIOD = 10  # batches
_OUTGROWN = 4  # in ranges: the best points are too far apart for mutations of the first step
_WIDEST = 1 / 5  # of a range, as a default first step: longer ones only scatter points over it


class Opening(Part):
    """Random points, and then the candidates with the most expected improvement.

    :param counts: The number of values of each variable.
    """

    STATE = ("is_over", "_turns", "_parameters")

    def __init__(self, box: Box, counts: np.ndarray) -> None:
        self._box = box
        self._is_rough = box.is_category | (~box.is_real & (counts <= _MAX_ROUGH))
        self._parameters = Parameters.start(box.n)
        self._turns = 0
        self.is_over = box.n > _MAX_VARIABLES

    def review(self, evaluations: int) -> None:
        self.is_over = self.is_over or evaluations >= LENGTH

    def propose(
        self, archive: Archive, count: int, batch: np.ndarray, generator: Generator
    ) -> np.ndarray:
        """Up to ``count`` new points to join a batch. Finding none ends the opening."""
        box, chosen = self._box, self._box.start[None][:0]
        with quietly():
            if len(archive) < min(box.n + 2, _MAX_DESIGN):
                x = np.vstack([box.start, self._random(box.start, count + _RANDOM, generator)])
                chosen = archive.unseen(x, batch)[:count]
            else:
                chosen = self._choose(archive, count, batch, generator)
        self.is_over = not len(chosen)
        return chosen

    def last_steps(self, archive: Archive) -> np.ndarray:
        """The mean steps with which to go on: the first, or the spread of the best quarter.

        They are never shorter, since the process stays near its best point, right or wrong.
        """
        x, keys = archive.latest(MEMORY)
        order = sorted(range(len(keys)), key=keys.__getitem__)
        better = x[order[: max(2, len(order) // 4)]]
        spread = (abs(better - better[0]) / len(better)).sum(0)
        return np.maximum(np.minimum(spread, self._box.width * _WIDEST), self._box.first_step)

    def _choose(
        self, archive: Archive, count: int, batch: np.ndarray, generator: Generator
    ) -> np.ndarray:
        box = self._box
        x, keys = archive.latest(MEMORY)
        y = warp(keys)
        best = x[np.argsort(y, kind="stable")[:_PARENTS]]
        if (abs(best - best[0]) > _OUTGROWN * RANGE * box.wanted_step)[:, ~box.is_category].any():
            return x[:0]
        process = Process(box, self._is_rough, x, y)
        process.fit(self._parameters, steps=3 if len(x) < _CHEAP else 1)
        self._turns += 1
        if len(x) >= _TRIAL and not self._turns % _TRIAL_PERIOD and process.tau() < _LEAST_TAU:
            return x[:0]

        parents = _repeated(best, max(_MUTATIONS, 4 * count))
        children = mutations(box, parents, box.first_step, generator)
        strangers = self._random(best[0], _RANDOM, generator)
        candidates = archive.unseen(np.vstack([children, strangers]), batch)
        if box.n >= _REFINED and len(candidates):
            order = np.argsort(-process.improvement(candidates), kind="stable")
            leaders = candidates[order[: max(_LEADERS, 2 * count)]]
            parents = _repeated(leaders, _REFINEMENTS)
            children = mutations(box, parents, box.first_step / 2, generator)
            candidates = archive.unseen(np.vstack([leaders, children]), batch)
        return process.choose(candidates, count)

    def _random(self, centre: np.ndarray, count: int, generator: Generator) -> np.ndarray:
        """Uniform in a box of `RANGE` first steps about the centre: by default, all the bounds."""
        box, cell = self._box, ~self._box.is_real
        width = RANGE * np.where(cell, box.wanted_step, box.first_step)
        width = np.where(cell, np.maximum(np.rint(width), 2), width)
        width = np.where(box.is_category, box.width, np.minimum(width, box.width))
        span = width - cell
        start = (-span / 2).clip(box.low - centre, (box.high - centre) - span)
        steps = uniform((count, box.n), generator) * width
        steps = np.where(cell, np.ceil(start) + np.floor(steps), start + steps)
        return snapped(box, (centre + steps.astype(box.dtype)).clip(box.low, box.high))


def _repeated(parents: np.ndarray, total: int) -> np.ndarray:
    """About so many copies of ranked parents, in proportion to 1, 1/2, 1/3 and so on."""
    weights = 1 / np.arange(1, len(parents) + 1)
    return np.repeat(parents, np.ceil(total * weights / weights.sum()).astype(np.int64), axis=0)
