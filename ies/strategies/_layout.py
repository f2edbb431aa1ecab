"""Where the lattice strategy keeps each kind of variable, and how its space folds into the box."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..variables import Box
from ._model import DiagonalModel

# An integer's bound extends as a shelf, so that an optimum on it is not a single point: a tenth of
# the range, and at most 5.
_SHELF_SHARE, _MAX_SHELF = 10, 5
# If the optimum of every real is on a bound, about this share of points still look inside.
_INSIDE = 0.2
# The look for an optimum just inside a bound narrows by this factor a generation.
_CLOSING_IN = 0.3


class Layout:
    """The model's coordinates are the integers, then the log integers, then the reals.

    Log integers have an uneven grain, so they are drawn as reals and kept above it by a floor.
    Categories are not in the model. With ``only_reals``, all but the reals are held fixed.

    The model lives in an unbounded space, since learning from repaired points would bend the
    metric. Integers are folded into the box. Reals are clipped, so that a bound is hit exactly.
    """

    def __init__(self, box: Box, only_reals: bool = False) -> None:
        self.box = box
        is_discrete = ~box.is_real & ~box.is_category & (not only_reals)
        kinds = is_discrete & ~box.is_log, is_discrete & box.is_log, box.is_real
        self.ordered = np.concatenate([np.flatnonzero(kind) for kind in kinds])
        self.unordered = np.flatnonzero(box.is_category & (not only_reals))
        self.n = len(self.ordered)
        self.integers, self.discrete = int(kinds[0].sum()), int(is_discrete.sum())
        self.has_reals = self.discrete < self.n
        self.is_mixed = self.has_reals and bool(self.discrete or len(self.unordered))
        self.sizes = box.width[self.unordered].astype(np.int64)

        self.longest = box.longest_step[self.ordered]
        self.shelf = np.minimum(np.where(box.is_real, 0, box.width - 1) // _SHELF_SHARE, _MAX_SHELF)

    def join(self, ordered: np.ndarray, labels: np.ndarray, rest: Any = 0) -> np.ndarray:
        """Points of the box, from the model's part, the labels, and a point with the rest."""
        if self.integers == self.box.n:
            return np.ascontiguousarray(ordered)
        x = np.full((len(ordered), self.box.n), rest, self.box.dtype)
        x[:, self.ordered], x[:, self.unordered] = ordered, labels + self.box.low[self.unordered]
        return x

    def labels(self, x: np.ndarray) -> np.ndarray:
        return (x[..., self.unordered] - self.box.low[self.unordered]).astype(np.int64)

    def grain(self, origin: np.ndarray) -> np.ndarray:
        """The distance between values of each discrete coordinate, near the model's origin."""
        if self.integers == self.discrete:
            return np.ones(self.discrete)
        point = self.fold(self.join(origin[None], np.zeros(len(self.sizes), np.int64)))[0]
        return self.box.grain(point)[self.ordered[: self.discrete]]

    def fold(self, x: np.ndarray) -> np.ndarray:
        return self.box.fold(self.clip_reals(x), self.shelf)

    def clip_reals(self, x: np.ndarray) -> np.ndarray:
        box = self.box
        return np.where(box.is_real, x.clip(box.low, box.high), x) if self.has_reals else x

    def confine(self, model: DiagonalModel) -> None:
        """Keep the mean of each real near enough to its range that some draws fall within it."""
        reals = self.ordered[self.discrete :]
        reach = -ndtri(_INSIDE / len(reals)) * model.own_spread()[self.discrete :]
        model.confine(self.box.low[reals] - reach, self.box.high[reals] + reach)

    def close_in_on_bounds(self, model: DiagonalModel) -> bool:
        """Narrow the reals that rest on a bound, and say whether any do.

        Clipping leaves them wide, so an optimum just inside the bound would go unseen.
        """
        centre, box = model.centre(), self.box
        is_beyond = (centre < box.low[self.ordered]) | (centre > box.high[self.ordered])
        is_beyond[: self.discrete] = False
        model.limit(np.where(is_beyond, _CLOSING_IN * model.spread(), np.inf))
        self.confine(model)
        return bool(is_beyond.any())

    def unfold(self, x: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Of all that fold onto these points, those nearest to a point of the model."""
        box, points, x = self.box, x, x[:, self.ordered]
        count, discrete = self.discrete, self.ordered[: self.discrete]
        low, high = box.low[self.ordered], box.high[self.ordered]
        is_beyond = ((x == low) & (near < low)) | ((x == high) & (near > high))
        images = np.where(is_beyond, near, x)
        images[:, :count] = _nearest_image(
            x[:, :count], near[:count], low[:count], high[:count], self.shelf[discrete]
        )
        return self.join(images, self.labels(points), points)


def _nearest_image(
    x: np.ndarray, near: np.ndarray, low: np.ndarray, high: np.ndarray, shelf: np.ndarray
) -> np.ndarray:
    gap = 2 * shelf + 1  # between a bound and its mirror image
    period, mirror = 2 * (high - low + gap), 2 * low - gap
    first, last = x - gap * (x == low), x + gap * (x == high)  # a bound stands for its whole shelf
    images = []
    for start, end in ((first, last), (mirror - last, mirror - first)):
        shift = np.rint((near - start) / period).astype(x.dtype) * period
        images.append(np.clip(near, start + shift, end + shift))
    return np.where(abs(images[1] - near) < abs(images[0] - near), images[1], images[0])
