from typing import Any

import numpy as np

from discrete_lattice import DoubleGeometric

from .._arguments import positive
from .._mutation import Family, check_family
from ._base import Key, Strategy
from ._draws import draw_steps
from ._variation import WINDOW, one_fifth_factor


class OnePlusOne(Strategy):
    """The paper's (1+1) strategy with the one-fifth success rule: ``"1+1-dg"`` and its kin.

    The first point asked for is ``x0``. After that, a strictly better child replaces its parent.
    Every 50 trials the step shrinks by 0.827 if fewer than a fifth succeeded, and grows if more.

    >>> search = OnePlusOne([30, -30], step=5, seed=0)
    >>> for _ in range(1000):
    ...     x = search.ask()
    ...     search.tell(x, abs(x - 7).sum(-1))
    >>> search.step
    0.5

    :param family: The mutation's family.
    :param min_step: The floor on the mean step. The default, 1/n, moves about one coordinate a
        trial. The paper's authors use 1e-3 (over n for DG), at which the search stalls.
    :param exact: If false, TN steps are converted by the paper's Eq. 18.
    :param shared: The other arguments of :class:`Strategy`. It takes no reals and no categories.
    """

    STATE = ("_parent", "_parent_key", "_step", "_successes", "_block")

    def __init__(
        self,
        x0: Any = None,
        *,
        family: Family = DoubleGeometric,
        min_step: float | None = None,
        exact: bool = True,
        **shared: Any,
    ) -> None:
        super().__init__(x0, **shared)
        self._family, self._exact = check_family(family), exact
        self._min_step = 1 / self._box.n if min_step is None else positive("min_step", min_step)
        self._step = np.maximum(self._box.wanted_step, self._min_step)
        self._parent, self._parent_key = self._box.start, (np.inf, np.inf)
        self._successes = 0
        self._block = np.zeros((WINDOW, self._box.n), dtype=np.int64)

    def steps(self) -> np.ndarray:
        return self._step

    def sample(self) -> np.ndarray:
        if not self._generation:
            return self._parent[None]
        trial = (self._generation - 1) % WINDOW
        if not trial:  # the step is fixed for a window, so its mutations are drawn at once
            self._block = draw_steps(
                self._family, self._step, (WINDOW,), self._generator, exact=self._exact
            )
        return self._box.move(self._parent, self._block[trial : trial + 1])

    def update(self, x: np.ndarray, keys: list[Key]) -> None:
        if keys[0] < self._parent_key:
            self._parent, self._parent_key = x[0], keys[0]
            self._successes += self._generation > 0
        if self._generation and self._generation % WINDOW == 0:
            step = self._step * one_fifth_factor(self._successes)
            least = self._min_step * self._box.grain(self._parent)
            self._step = np.maximum(np.minimum(step, self._box.longest_step), least)
            self._successes = 0

    def absorb(self, x: np.ndarray, keys: list[Key]) -> None:
        if (best := min(keys)) < self._parent_key:
            self._parent, self._parent_key = x[keys.index(best)], best
