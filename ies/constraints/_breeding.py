"""A population of feasible points, bred by crossover and by exchanges."""

import dataclasses
import math

import numpy as np
import torch

from discrete_lattice import DoubleGeometric

from ..strategies._base import Key
from ._region import Region

# Smaller populations lose values that they will need, and larger ones are slow to settle.
SIZE = 64
# The share of children that are mutated, and of those, the share moved along a column of the chart.
_MUTATED, _ALONG_COLUMN = 0.6, 0.25
# The population is scattered afresh when so many children in a row fail to beat its best.
_PATIENCE = 40 * SIZE
# Mean steps are spread evenly in the logarithm from this, which gives unit steps, to the scale.
_LEAST_STEP = 0.1
# A win shifts the share by this factor, up to a limit either way, and wins are slowly forgotten.
_SHIFT, _MAX_RATIO, _MEMORY = 1.5, 8, 0.995
# Children are bred at least so many at a time, since a batch costs little more than one child.
_BATCH = 4


@dataclasses.dataclass
class Population:
    """The best distinct rows so far, best first.

    Where most points near a good one are infeasible, as in a knapsack or an assignment, a method
    with one mean and one metric learns little from its repaired points. Children of two feasible
    parents need few repairs, and the repair of one changed variable is an exchange.
    """

    rows: np.ndarray
    keys: list[Key] = dataclasses.field(default_factory=list)
    idle: int = 0

    @property
    def is_full(self) -> bool:
        return len(self.keys) == SIZE

    def admit(self, rows: np.ndarray, keys: list[Key]) -> None:
        """Take in the rows that are new and good enough. Among equals, new ones go first."""
        if not keys:
            return
        self.idle = 0 if not self.keys or min(keys) < self.keys[0] else self.idle + len(keys)
        rows, keys = np.vstack([rows, self.rows]), [*keys, *self.keys]
        distinct = sorted({row.tobytes(): i for i, row in enumerate(rows)}.values())
        best = sorted(distinct, key=keys.__getitem__)[: SIZE if self.idle < _PATIENCE else 0]
        self.rows, self.keys = rows[best], [keys[i] for i in best]

    def breed(
        self,
        region: Region,
        start: np.ndarray,
        scales: np.ndarray,
        count: int,
        generator: torch.Generator,
    ) -> np.ndarray:
        """At most so many new rows that keep the linear constraints.

        Until the population is full, they are scattered about ``start``.
        """
        variables, n = region.variables, len(start)

        def uniform(*shape: int) -> np.ndarray:
            return torch.rand(shape, dtype=torch.float64, device="cpu", generator=generator).numpy()

        def steps(means: np.ndarray) -> np.ndarray:
            law = DoubleGeometric.from_mean_l1(torch.from_numpy(means), validate_args=False)
            return law.sample(generator=generator).long().numpy()

        integers = np.flatnonzero(~variables.is_real & (variables.low < variables.high))
        held = np.zeros((count, n), bool)
        if self.is_full:
            mothers, fathers = self.rows[(uniform(2, count) * SIZE).astype(int)]
            children = np.where(uniform(count, n) < 0.5, mothers, fathers)
            kind, which, size, side = uniform(4, count)
            place = np.arange(count), integers[(which * len(integers)).astype(int)]
            longest = scales[place[1]].clip(min=_LEAST_STEP)
            step = 1 + abs(steps(_LEAST_STEP * (longest / _LEAST_STEP) ** size))
            low, high = variables.low[place[1]], variables.high[place[1]]
            up = (children[place] == low) | ((side < 0.5) & (children[place] < high))

            columns = region.chart.basis.T[region.chart.variable < 0]
            along = (kind < _MUTATED * _ALONG_COLUMN) & (len(columns) > 0)
            held[place] = (kind < _MUTATED) & ~along
            children[place] += np.where(up, step, -step) * held[place]
            moves = columns[(which[along] * len(columns)).astype(int)]
            children[along] = mothers[along] + np.where(side[along, None] < 0.5, moves, -moves)
        else:
            children = np.tile(start, (count, 1))
            children[:, integers] += steps(np.tile(2 * scales[integers], (count, 1)))

        children, found = region.mend(children, 2 * uniform(count, n) - 1, held)
        taken = {row.tobytes() for row in self.rows}
        fresh = {row.tobytes(): i for i, row in enumerate(children) if found[i]}
        return children[[i for name, i in fresh.items() if name not in taken]]


@dataclasses.dataclass
class Share:
    """How many children to breed for each of the method's points that needed repair."""

    ratio: float = 1.0
    owed: float = 0.0

    def due(self, repaired: int) -> int:
        """The number to breed now."""
        self.owed += self.ratio * repaired
        if self.owed < _BATCH:
            return 0
        count, self.owed = math.floor(self.owed), self.owed % 1
        return count

    def credit(self, method_won: bool, children_won: bool) -> None:
        """Shift it towards the one that has just beaten the best point."""
        ratio = self.ratio**_MEMORY * _SHIFT ** (children_won - method_won)
        self.ratio = min(max(ratio, 1 / _MAX_RATIO), _MAX_RATIO)
