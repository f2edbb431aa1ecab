import math
from typing import Any

import numpy as np
import torch

from discrete_lattice import DoubleGeometric, RoundedNormal

from .._arguments import positive, whole
from .._mutation import Family, check_family
from ._base import Key, Strategy
from ._draws import draw_steps
from ._variation import ANGLE_STEP, choose, mates, normal, step_factors, wrap_

_MAX_ANGLES = 2**26  # half a gigabyte
_EQ_18_FLOOR = 0.05  # by measurement: docs/paper.md


class SelfAdaptive(Strategy):
    """The paper's self-adaptive strategy: ``"uncorrelated-dg"``, ``"correlated-dg"`` and their kin.

    Each individual carries a mean step per variable and, if correlated, n(n-1)/2 angles. A child
    takes each coordinate from one of two parents, and the average of their steps and angles. It
    mutates those (Eqs. 34 and 35), and then its point. The best children are the next parents. The
    first generation includes ``x0``.

    :param family: The mutation's family.
    :param correlated: Whether to rotate the steps, as in Algorithm 1.
    :param parents: How many children are selected.
    :param population: The size of a generation.
    :param min_step: The floor on each mean step, by default 0.1/n. The paper's authors use 1e-3
        (over n for DG).
    :param exact: If false, TN steps are converted by the paper's Eq. 18. With neither this nor
        ``min_step`` given, TN takes Eq. 18 and a floor of 0.05, which search best.
    :param shared: The other arguments of :class:`Strategy`. It takes no reals and no categories.
    """

    # Between ask and tell, `_step` and `_angles` are the children's.
    STATE = ("_x", "_step", "_angles", "_best_key", "_guest", "_takes_eq_18")
    # Defaults on the class, since version 1 pickles lack them.
    _best_key: Key = (math.inf, math.inf)
    _guest: np.ndarray | None = None  # a best point from outside, until the next generation
    _takes_eq_18: bool = False  # by default. A search saved by 0.1 goes on as it began.

    def __init__(
        self,
        x0: Any = None,
        *,
        family: Family = DoubleGeometric,
        correlated: bool = False,
        parents: int = 15,
        population: int = 100,
        min_step: float | None = None,
        exact: bool | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(x0, **shared)
        self._family, self._exact = check_family(family), exact is None or exact
        self._takes_eq_18 = self._family is RoundedNormal and exact is None and min_step is None
        self._parents = whole("parents", parents, least=1)
        self._population = whole("population", population, least=self._parents + 1)
        self._min_step = 0.1 / self._box.n if min_step is None else positive("min_step", min_step)
        count = self._box.n * (self._box.n - 1) // 2 if correlated else 0
        if count * self._population > _MAX_ANGLES:
            raise ValueError(
                f"n = {self._box.n:,} needs {count * self._population:,} angles a generation, "
                f"over the limit of {_MAX_ANGLES:,}: use an uncorrelated method, or 'lattice'"
            )
        self._x = np.tile(self._box.start, (self._parents, 1))
        self._step = np.tile(self._box.wanted_step, (self._parents, 1))
        self._angles = np.zeros((self._parents, count))

    def steps(self) -> np.ndarray:
        return self._step

    def sample(self) -> np.ndarray:
        m, n, generator = self._population, self._box.n, self._generator
        if self._guest is not None:  # the parents move there together, and keep their spread
            self._x, self._guest = self._box.move(self._guest, self._x - self._x[0]), None
        a, b = mates(self._parents, (m,), generator)
        x = np.where(choose(2, (m, n), generator), self._x[a], self._x[b])

        step = (self._step[a] + self._step[b]) / 2 * step_factors((m, n), generator)
        exact, min_step = self._step_rule()
        least = min_step * self._box.grain(self._x[0])
        self._step = np.maximum(np.minimum(step, self._box.longest_step), least)

        angles = torch.from_numpy(self._angles[a]).add_(torch.from_numpy(self._angles[b])).div_(2)
        if angles.numel():
            wrap_(angles.add_(normal(angles.shape, generator), alpha=ANGLE_STEP))  # Eq. 35
        self._angles = angles.numpy()

        steps = draw_steps(
            self._family,
            self._step,
            (),
            generator,
            exact=exact,
            angles=angles if angles.numel() else None,
        )
        if not self._generation:
            steps[0] = 0
        return self._box.move(x, steps)

    def update(self, x: np.ndarray, keys: list[Key]) -> None:
        best = sorted(range(len(keys)), key=keys.__getitem__)[: self._parents]
        self._x, self._step, self._angles = x[best], self._step[best], self._angles[best]
        if keys[best[0]] < self._best_key:
            self._best_key, self._guest = keys[best[0]], None

    def absorb(self, x: np.ndarray, keys: list[Key]) -> None:
        if (best := min(keys)) < self._best_key:
            self._best_key, self._guest = best, x[keys.index(best)]

    def _step_rule(self) -> tuple[bool, float | np.ndarray]:
        """Whether TN's mean steps are exact, and the floor on a step."""
        return (False, _EQ_18_FLOOR) if self._takes_eq_18 else (self._exact, self._min_step)

    def _upgraded(self, state: dict[str, Any]) -> dict[str, Any]:
        added = {"best_key": (math.inf, math.inf), "guest": None, "takes_eq_18": False}
        return {**super()._upgraded(state), **added}
