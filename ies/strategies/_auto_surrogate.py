"""When :class:`Auto` fits a quadratic model, and when it pays for the model's lowest point."""

import math

import numpy as np
from torch import Generator

from ..models._algebra import quietly
from ..models._data import Archive, heights
from ..models._minimum import lowest_points, search_operations
from ..models._quadratic import (
    DIAGONAL,
    FULL,
    LINEAR,
    MAX_DIRECT,
    Quadratic,
    coefficients,
    fit_operations,
    points_needed,
)
from ..variables import Box
from ._auto_parts import Allowance, Part, snapped, uniform

_MAX_COEFFICIENTS = {LINEAR: MAX_DIRECT, DIAGONAL: MAX_DIRECT, FULL: 9000}
_SHARES = {LINEAR: 0.1, DIAGONAL: 0.3, FULL: 0.7}  # of the work
_WINDOW, _LEAST_WINDOW = 2, 30  # the latest points that a model sees: per coefficient, and in all
_GENERATIONS = 3  # and in generations
_LEAST_TAU = 0.4  # a model that ranks worse is set aside
_LONGEST_WAIT = 16  # batches
_NEARLY_EXACT = 1e-4  # the error that open coefficients leave in a fit to a true quadratic
_SPARE_PROBES = 3  # as a random point may fix nothing


class Surrogate(Part):
    """One kind of quadratic. After each miss it waits twice as long to guess again.

    :param until: The number of points at which it gives way to a richer kind.
    """

    STATE = ("_allowance", "_wait", "_pause", "_rest", "_doubt", "_is_solved", "_is_probed")

    def __init__(self, box: Box, kind: str, effort: float, until: float) -> None:
        self._box, self._kind, self._until = box, kind, until
        self._size = coefficients(box, kind)
        self._needed = points_needed(self._size)
        self.window = max(_WINDOW * self._size, _LEAST_WINDOW)
        self._allowance = Allowance(box.n, effort * _SHARES[kind])
        self._wait = self._pause = 0  # batches until the next guess, and the last such wait
        self._rest = self._doubt = 0  # the same for fits, while they predict badly
        self._is_solved = False  # whether an exact model has had its thorough search
        self._is_probed = False

    def fit(
        self, archive: Archive, evaluations: int, population: int, horizon: int
    ) -> Quadratic | None:
        """Take a turn: a model of the latest points, if one is wanted and it predicts well.

        :param population: The size of the generations that it is to screen, or 0.
        :param horizon: How many of the latest points it may see.
        """
        self._wait, self._rest = max(0, self._wait - 1), max(0, self._rest - 1)
        if self._rest or (self._wait and not population):
            return None
        if horizon < self._needed or len(archive) >= self._until:
            return None
        if not self._allowance.covers(evaluations):
            return None
        # A restart's large population is meant to see past local minima, and so must its model.
        if (count := max(self.window, _GENERATIONS * population)) > archive.capacity:
            return None
        x, keys = archive.latest(min(count, horizon))
        height = heights(keys)
        if np.isfinite(height).sum() >= self._needed:
            self._allowance.spend(fit_operations(self._size, len(x)))
            with quietly():
                if (model := Quadratic(self._box, self._kind, x, height)).tau >= _LEAST_TAU:
                    self._doubt //= 2
                    return self._with_all_points(model, x, height)
        self._rest = self._doubt = min(self._doubt + 1, _LONGEST_WAIT)
        return None

    def probes(self, model: Quadratic, archive: Archive, generator: Generator) -> np.ndarray:
        """Once, random points to fix what a nearly exact model leaves open.

        Mutations in a small box often change too few variables to show how all of them interact.
        """
        box, ordered = self._box, ~self._box.is_category
        if self._is_probed or model.share < 1 or not model.unknown:
            return model.centre[None][:0]
        self._is_probed, reach = True, np.zeros(box.n)
        reach[ordered] = np.maximum(model.reach, ~box.is_real[ordered])
        low = np.maximum((box.low - model.centre).astype(np.float64), -reach)
        high = np.minimum((box.high - model.centre).astype(np.float64), reach)
        shares = uniform((model.unknown + _SPARE_PROBES, box.n), generator)
        steps = low + shares * (high - low + ~box.is_real)
        x = model.centre + np.where(box.is_real, steps, np.floor(steps)).astype(box.dtype)
        return archive.unseen(snapped(box, x.clip(box.low, box.high)))

    def guess(self, model: Quadratic, archive: Archive, taken: list[np.ndarray]) -> np.ndarray:
        """The model's lowest point that is new, if its turn has come: one row or none."""
        box, x = self._box, model.centre[None][:0]
        if self._wait:
            return x
        with quietly():
            x = archive.unseen(snapped(box, self._lowest(model)), *taken)
        if self._pause and box.is_real.any() and len(x) > 1:
            # After a miss, other integers are a better bet than the same with other reals.
            whole = ~box.is_real
            tried = {row.tobytes() for row in archive.latest(self.window)[0][:, whole]}
            x = x[np.argsort([row.tobytes() in tried for row in x[:, whole]], kind="stable")]
        if not len(x):
            self.hear(is_hit=False)
        return x[:1]

    def hear(self, is_hit: bool) -> None:
        """Take note of how the last guess fared."""
        self._wait = self._pause = 0 if is_hit else min(max(1, 2 * self._pause), _LONGEST_WAIT)

    def _with_all_points(self, model: Quadratic, x: np.ndarray, height: np.ndarray) -> Quadratic:
        """The best points may fit a quadratic and leave coefficients open, which the others fix."""
        is_open = self._kind == FULL and 0 < model.unknown < self._size / 2
        if self._is_solved or not (is_open and model.error < _NEARLY_EXACT):
            return model
        self._allowance.spend(fit_operations(self._size, len(x)))
        whole = Quadratic(self._box, self._kind, x, height, share=1)
        return whole if whole.error < _NEARLY_EXACT else model

    def _lowest(self, model: Quadratic) -> np.ndarray:
        self._allowance.spend(search_operations(model))
        x = lowest_points(model, self._box)
        if self._kind == FULL and model.is_exact and not self._is_solved:
            lowest, best = model(np.array([x[0], model.centre]))
            if not lowest < best:  # the quick search has no more to give
                self._is_solved = True
                self._allowance.spend(search_operations(model, thorough=True))
                return lowest_points(model, self._box, thorough=True)
        return x


def surrogates(box: Box, effort: float) -> dict[str, Surrogate]:
    """The kinds that differ on these variables and are small enough, the simplest first."""
    kinds: dict[int, str] = {}
    for kind in (LINEAR, DIAGONAL, FULL):
        if (size := coefficients(box, kind)) <= _MAX_COEFFICIENTS[kind]:
            kinds.setdefault(size, kind)
    # A diagonal model holds the linear one at little more cost. Where every variable is binary
    # there is none, and the linear one stays beside the full one, as the diagonal would.
    ends = dict.fromkeys(kinds.values(), math.inf)
    if DIAGONAL in ends:
        ends[LINEAR] = points_needed(coefficients(box, DIAGONAL))
    return {kind: Surrogate(box, kind, effort, until) for kind, until in ends.items()}
