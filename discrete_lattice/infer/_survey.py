"""What moves learn from: the shape of a population of states."""

import numpy as np

_OUTLYING = 10  # times the span from the 10% to the 90% quantile
AXES = 4
_LEAST_INTEGER_VARIANCE = 0.02  # of a coordinate whose speed can be measured


class Survey:
    """A population, frozen, so that moves made from it leave the chains independent.

    :ivar members: The population. Its outliers may be a small mode.
    :ivar states: The population without far outliers, of which the moments are taken.
    :ivar integers: How many of the columns are integers.
    :ivar varying: The columns that vary enough to show how fast chains move.
    """

    def __init__(self, members: np.ndarray, integers: int, rng: np.random.Generator) -> None:
        self.members, self.integers = members.copy(), integers
        is_integer = np.arange(members.shape[1]) < integers
        ordered = np.sort(members, axis=0)
        low, high = ordered[len(members) // 10], ordered[-1 - len(members) // 10]
        reach = _OUTLYING * (high - low + is_integer)
        self._limits = low - reach, high + reach
        clipped = members.clip(*self._limits)
        usual = (clipped == members).all(1)
        self.states = members[usual] if usual.mean() > 0.5 else self.members
        self.low, self.high = self.states.min(0), self.states.max(0)
        self.mean = self.states.mean(0)
        self.centred = self.states - self.mean
        self.spread = np.where(self.low < self.high, self.centred.std(0), 0)
        self._middle, self._unit = clipped.mean(0), (clipped - clipped[0]).std(0)
        (self.varying,) = (self._unit**2 > _LEAST_INTEGER_VARIANCE * is_integer).nonzero()
        standard = self._standard(members)
        self._axes = _principal_axes(standard, rng)
        folded = abs(standard @ self._axes).std(0)
        self._folded = self._axes[:, folded > 0.1] / folded[folded > 0.1]

    def __len__(self) -> int:
        return len(self.states)

    def features(self, states: np.ndarray) -> np.ndarray:
        """The varying columns, the principal components and their sizes, each with variance 1.

        A slow direction that no single column shows is usually among the components. Their sizes
        show up a move that only flips signs.
        """
        standard = self._standard(states)
        return np.hstack([standard, standard @ self._axes, abs(standard @ self._folded)])

    def components(self, states: np.ndarray) -> np.ndarray:
        """The principal components, each with a spread that is its share of the variance."""
        return self._standard(states) @ (self._axes / (self._axes**2).sum(0))

    def column_of(self, feature: int) -> int:
        """The column that a feature is, or mostly is."""
        if feature >= len(self.varying):
            axes = np.hstack([self._axes, self._folded])
            feature = int(abs(axes[:, feature - len(self.varying)]).argmax())
        return int(self.varying[feature])

    def regress(self, responses: np.ndarray, predictors: np.ndarray) -> np.ndarray:
        """Least-squares slopes of some columns on others, a row for each predictor."""
        scale = np.where(self.spread[predictors] > 0, self.spread[predictors], 1)
        x = self.centred[:, predictors] / scale
        gram = x.T @ x + 1e-8 * len(x) * np.eye(len(scale))
        return np.linalg.solve(gram, x.T @ self.centred[:, responses]) / scale[:, None]

    def _standard(self, states: np.ndarray) -> np.ndarray:
        clipped = np.minimum(np.maximum(states, self._limits[0]), self._limits[1])
        return (clipped - self._middle)[:, self.varying] / self._unit[self.varying]


def _principal_axes(standard: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Leading axes by subspace iteration, scaled so that projections have variance 1."""
    count, size = standard.shape
    if not size:
        return np.zeros((0, 0))
    axes = np.eye(size) if size <= 2 * AXES else rng.standard_normal((size, 2 * AXES))
    for _ in range(0 if size <= 2 * AXES else 3):
        axes = np.linalg.qr(standard.T @ (standard @ axes))[0]
    projected = standard @ axes
    variances, turn = np.linalg.eigh(projected.T @ projected / count)
    leading = [i for i in range(len(variances))[::-1][:AXES] if variances[i] > 1e-6]
    return axes @ turn[:, leading] / np.sqrt(variances[leading])
