"""What a method is told about a problem."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

# The standard deviation of a normal whose mean step is 1.
_SIGMA = math.sqrt(math.pi / 2)
# Starts and optima lie within this many first steps of the origin.
_REACH = 2.5


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """The same for every method.

    :param integrality: True for each integer variable.
    :param x0: The start, or None for the middle of the bounds.
    :param step: The first mean step, or None for each method's own default.
    """

    integrality: np.ndarray
    bounds: list[tuple[Any, Any]] | None
    x0: np.ndarray | None
    step: float | None
    seed: int

    @property
    def is_mixed(self) -> bool:
        return not self.integrality.all()

    @property
    def box(self) -> np.ndarray:
        """Rows low and high: the bounds, or else the region where starts and optima lie."""
        if self.bounds is not None:
            return np.array(self.bounds, dtype=float).T
        reach = np.rint(_REACH * self.steps)
        return np.array([-reach, reach])

    @property
    def mean(self) -> np.ndarray:
        """The start, for a method that need not begin on the lattice."""
        return self.box.mean(0) if self.x0 is None else self.x0.astype(float)

    @property
    def steps(self) -> np.ndarray:
        """Each variable's first mean step: by default a fifth of its range."""
        if self.step is not None:
            return np.full(len(self.integrality), self.step)
        low, high = self.box
        return (high - low + self.integrality) / 5

    @property
    def sigmas(self) -> np.ndarray:
        """The same as standard deviations: by default a quarter of the range, as pycma advises."""
        return _SIGMA * self.steps

    def rounded(self, points: Any) -> np.ndarray:
        """The nearest valid points: int64, or float64 if any variable is real."""
        low, high = (-(2**53), 2**53) if self.bounds is None else self.box
        points = np.where(self.integrality, np.rint(points), points).clip(low, high)
        return points if self.is_mixed else points.astype(np.int64)

    def uniform(self, rng: np.random.Generator) -> np.ndarray:
        """A random point of the box."""
        low, high = self.box
        draw = rng.uniform(low, high + self.integrality)
        return self.rounded(np.where(self.integrality, np.floor(draw), draw))


# Takes points of shape (m, n), and raises to end the run.
Objective = Callable[[np.ndarray], np.ndarray]
Solver = Callable[[Objective, Task], Any]
