"""What the parts of :class:`Auto` share: their state, their allowance of work, and mutations."""

from typing import Any

import numpy as np
import torch

from discrete_lattice import DoubleGeometric

from ..variables import Box
from ._state import restored, stored

_REAL_GRID = 2.0**20  # a real's mean step, in the integer steps that are drawn for it
_LEAST_STEP = 1.0  # of an integer that is chosen to move, in values
_SCALES = (1 / 32, 2.0)  # a mutation's mean step is log-uniform between these multiples


class Part:
    """An object whose ``STATE`` is stored with its owner's."""

    STATE: tuple[str, ...] = ()

    def state_dict(self) -> dict[str, Any]:
        return {name.removeprefix("_"): stored(getattr(self, name)) for name in self.STATE}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name in self.STATE:
            setattr(self, name, restored(state[name.removeprefix("_")], getattr(self, name)))


class Allowance(Part):
    """Work is counted, and never timed, so that a run does not depend on the machine.

    The unit is a floating-point operation, of which about 1e10 take a second. The fixed cost of
    calling NumPy is counted at the same rate.
    """

    STATE = ("_spent",)
    # Most of it is granted at once, since models matter most early in a run.
    _PER_VARIABLE, _PER_EVALUATION = 2e9, 5e4

    def __init__(self, n: int, share: float) -> None:
        self._n, self._share, self._spent = n, share, 0.0

    def covers(self, evaluations: int) -> bool:
        """Whether any is left, so many evaluations into a run."""
        granted = self._PER_VARIABLE * self._n + self._PER_EVALUATION * evaluations
        return self._spent < self._share * granted

    def spend(self, operations: float) -> None:
        self._spent += float(operations)


def uniform(shape: tuple[int, ...], generator: torch.Generator) -> np.ndarray:
    return torch.rand(shape, generator=generator, dtype=torch.float64).numpy()


def snapped(box: Box, x: np.ndarray) -> np.ndarray:
    """With one coordinate for each value of a log integer, so that equal points look equal."""
    coarse = box.is_log & ~box.is_real
    return np.where(coarse, box.from_rows(box.to_rows(x)), x) if coarse.any() else x


def mutations(
    box: Box,
    parents: np.ndarray,
    steps: np.ndarray,
    generator: torch.Generator,
    single: bool = False,
) -> np.ndarray:
    """A child of each parent. Its scale, and the share of variables that move, are log-uniform.

    :param single: Whether to move one variable only.
    """
    m, n = parents.shape
    draws = uniform((m, 2 * n + 2), generator)
    scale = _SCALES[0] * (_SCALES[1] / _SCALES[0]) ** draws[:, :1]
    chance, lots, places = float(n) ** -draws[:, 1:2], draws[:, 2 : n + 2], draws[:, n + 2 :]
    is_first = lots == lots.min(1, keepdims=True)
    child, variable = (is_first if single else is_first | (lots < chance)).nonzero()

    means = np.minimum(scale[child, 0] * steps[variable], box.max_step[variable])
    is_real = box.is_real[variable]
    least = _LEAST_STEP * box.grain(parents[0])[variable]
    drawn = torch.from_numpy(np.where(is_real, _REAL_GRID, np.maximum(means, least)))
    moves = DoubleGeometric.from_mean_l1(drawn, validate_args=False).sample((), generator).numpy()
    x = parents.copy()
    x[child, variable] += np.where(is_real, moves * means / _REAL_GRID, moves).astype(x.dtype)
    if box.is_category.any():
        chosen = box.is_category[variable]
        child, variable = child[chosen], variable[chosen]
        levels = places[child, variable] * box.width[variable]
        x[child, variable] = box.low[variable] + levels.astype(np.int64)
    return snapped(box, x.clip(box.low, box.high))
