"""How narrow the lattice strategy's distribution may become."""

import math

import numpy as np

from ._layout import Layout
from ._model import GRAIN, DiagonalModel

# Floors on n times the variance, for each discrete coordinate and for their geometric mean. With
# these, about one coordinate of a point moves.
_LEAST, _USUAL = 0.72, 1.3
# Reals learn little from a point whose integers have moved, so beside them far fewer do.
_BESIDE_REALS = 0.04
# In a few dimensions those floors would be above the grain, so the deviations have caps.
_MAX_LEAST, _MAX_USUAL = 0.4, 0.5
# The search is frozen when the mean deviation is within this factor of its floor.
_FROZEN = 1.5
# A reheat lifts the least deviation to this, where rounding no longer hides the metric, and by at
# most this factor a generation, so that the metric can follow.
_HOT, _MAX_HEATING = 0.5, 1.2
# If its draws all agree, a model narrows faster than that. This keeps it from underflow.
_COLDEST = 1e-12
# A real may narrow to an eighth of float64's spacing, while its inverse square stays finite.
_SPACING_SHARE, _FINEST = 8, 1e-120
# With no integers, a search has reached its own grain when every real has narrowed by this.
_REAL_GRAIN = 1e-2


class Floors:
    """Bounds from below on a model's conditional deviations. Discrete ones count in grains."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        count = max(layout.discrete, 1)
        least, usual = (_BESIDE_REALS,) * 2 if layout.has_reals else (_LEAST, _USUAL)
        self._least = np.full(layout.discrete, min(_MAX_LEAST, math.sqrt(least / count)))
        self.usual = min(_MAX_USUAL, math.sqrt(usual / count))
        if layout.discrete > layout.integers:
            # A log integer is drawn as a real, which below the grain would never leave its value.
            self._least[layout.integers :] = self._least[layout.integers :].clip(min=GRAIN)
            self.usual = max(self.usual, _geometric_mean(self._least))

    def is_at_grain(self, model: DiagonalModel) -> bool:
        """Whether the model is so narrow that the floors will distort it from here on."""
        layout = self._layout
        if layout.discrete:
            return bool(self._in_grains(model).min() < GRAIN)
        return bool((model.deviations < _REAL_GRAIN * layout.box.wanted_step[layout.ordered]).all())

    def heat(self, model: DiagonalModel) -> None:
        """Widen the whole model towards the temperature of a reheat."""
        least = self._in_grains(model).min()
        model.rescale(max(1, min(_HOT / least, _MAX_HEATING), _COLDEST / least))

    def lift(self, model: DiagonalModel) -> bool:
        """Raise the deviations to their floors, and say whether the discrete ones are frozen."""
        layout = self._layout
        is_frozen = layout.is_mixed or not layout.has_reals  # if only categories are discrete
        count, factors = layout.discrete, np.ones(layout.n)
        if layout.has_reals:
            spacing = np.spacing(abs(model.origin) + model.spread())[count:]
            finest = np.maximum(spacing / _SPACING_SHARE, _FINEST)
            factors[count:] = np.maximum(1, finest / model.deviations[count:])
        if count:
            deviations = self._in_grains(model)
            typical = _geometric_mean(deviations)
            factors[:count] = np.maximum(max(1, self.usual / typical), self._least / deviations)
            is_frozen = typical < _FROZEN * self.usual
        model.rescale(factors)
        return is_frozen

    def _in_grains(self, model: DiagonalModel) -> np.ndarray:
        return model.deviations[: self._layout.discrete] / self._layout.grain(model.origin)


def _geometric_mean(values: np.ndarray) -> float:
    return math.exp(np.log(values).sum() / len(values))
