import math
from typing import Any

import numpy as np
import torch

from discrete_lattice import DoubleGeometric

from .._arguments import positive, whole
from .._mutation import Family, check_family
from ._base import Key, Strategy
from ._draws import draw_steps

_ANGLE_STEP = 0.0873  # five degrees, as in the paper
_MAX_ANGLES = 2**26  # half a gigabyte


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
    :param exact: If false, TN steps are converted by the paper's Eq. 18.
    :param shared: The other arguments of :class:`Strategy`. It takes no reals and no categories.
    """

    # Between ask and tell, `_step` and `_angles` are the children's.
    STATE = ("_x", "_step", "_angles", "_best_key", "_guest")
    # Defaults on the class, since version 1 pickles lack them.
    _best_key: Key = (math.inf, math.inf)
    _guest: np.ndarray | None = None  # a best point from outside, until the next generation

    def __init__(
        self,
        x0: Any = None,
        *,
        family: Family = DoubleGeometric,
        correlated: bool = False,
        parents: int = 15,
        population: int = 100,
        min_step: float | None = None,
        exact: bool = True,
        **shared: Any,
    ) -> None:
        super().__init__(x0, **shared)
        self._family, self._exact = check_family(family), exact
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

    def _normal(self, *shape: int) -> torch.Tensor:
        # For strategy parameters float32 is ample, and five times as fast.
        return torch.randn(shape, dtype=torch.float32, device="cpu", generator=self._generator)

    def _choose(self, count: int, *shape: int) -> np.ndarray:
        return torch.randint(count, shape, device="cpu", generator=self._generator).numpy()

    def sample(self) -> np.ndarray:
        m, n = self._population, self._box.n
        if self._guest is not None:  # the parents move there together, and keep their spread
            self._x, self._guest = self._box.move(self._guest, self._x - self._x[0]), None
        a = self._choose(self._parents, m)
        b = (a + 1 + self._choose(max(self._parents - 1, 1), m)) % self._parents
        x = np.where(self._choose(2, m, n), self._x[a], self._x[b])

        change = self._normal(m, 1) / math.sqrt(2 * n) + self._normal(m, n) / math.sqrt(2 * n**0.5)
        step = (self._step[a] + self._step[b]) / 2 * change.exp().numpy()  # Eq. 34
        least = self._min_step * self._box.grain(self._x[0])
        self._step = np.maximum(np.minimum(step, self._box.longest_step), least)

        angles = torch.from_numpy(self._angles[a]).add_(torch.from_numpy(self._angles[b])).div_(2)
        if angles.numel():
            angles.add_(self._normal(*angles.shape), alpha=_ANGLE_STEP)  # Eq. 35
            angles.sub_((angles / math.tau).sub_(0.5).ceil_(), alpha=math.tau)  # into (-pi, pi]
        self._angles = angles.numpy()

        steps = draw_steps(
            self._family,
            self._step,
            (),
            self._generator,
            exact=self._exact,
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

    def _upgraded(self, state: dict[str, Any]) -> dict[str, Any]:
        return {**super()._upgraded(state), "best_key": (math.inf, math.inf), "guest": None}
