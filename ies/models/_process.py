"""A Gaussian process, for the first evaluations of a run."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ..variables import Box
from ._algebra import triangular_inverse
from ._data import Key, Levels, concordance, heights

# Each parameter is a logarithm with a normal prior: (mean, deviation).
_SMOOTH = (0.0, 2.0)  # a variable's inverse squared length, in ranges, times n / 3
_ROUGH = (-2.0, 2.0)  # the squared distance that differing at all adds, times n / 3
_NOISE = (-7.0, 2.0)  # the noise's share of the variance
_JITTER = 1e-8
_FAR = 100.0  # in ranges: beyond it, squared distances would cancel to rounding error
RANGE = 5.0  # in first steps, as by default


@dataclasses.dataclass
class Parameters:
    """How far each parameter is from its prior mean, and the state of the climb that tunes it."""

    values: np.ndarray
    rates: np.ndarray
    signs: np.ndarray

    @classmethod
    def start(cls, n: int) -> "Parameters":
        return cls(np.zeros(2 * n + 1), np.full(2 * n + 1, 0.3), np.zeros(2 * n + 1))

    def climb(self, gradient: np.ndarray) -> None:
        """A step of Rprop, which needs no line search, and can follow a peak that moves."""
        signs = np.sign(gradient)
        self.rates = (self.rates * np.where(signs * self.signs < 0, 0.5, 1.2)).clip(0.05, 0.7)
        self.values, self.signs = (self.values + self.rates * signs).clip(-10, 10), signs


def warp(keys: Sequence[Key]) -> np.ndarray:
    """Standardised targets, on a log scale that keeps the best quarter of the values apart.

    Points with no usable value lie above all others, in the order of their keys.
    """
    height = heights(keys)
    usable, y = np.isfinite(height), np.zeros(len(keys))
    above = np.sort(height[usable & (height > 0)])
    if len(above):
        y[usable] = np.log(height[usable] / 2 + above[len(above) // 4] / 2 + 5e-324)
        y[~usable] = y[usable].max()
    if not usable.all():
        failed = [key for key, is_usable in zip(keys, usable) if not is_usable]
        ranks = {key: rank for rank, key in enumerate(sorted(set(failed)), start=1)}
        y[~usable] += np.array([ranks[key] for key in failed]) / len(ranks) * (y.std() or 1.0)
    return (y - y.mean()) / (y.std() or 1.0)


class Process:
    """The posterior under a Matern 5/2 kernel, with a length for each ordered variable.

    A variable that ``is_rough`` adds to the distance for differing at all: a category has nothing
    else, and a measured table is seldom smooth in its integers.
    """

    def __init__(self, box: Box, is_rough: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        self._box, self._y, self._centre = box, y, x[y.argmin()]
        self._levels = Levels(x, is_rough)
        self._is_rough = is_rough
        self._owners = np.concatenate([np.arange(box.n), box.n + self._levels.variables])
        self._features = self._embed(x)
        means, deviations = np.repeat([_SMOOTH, _ROUGH, _NOISE], [box.n, box.n, 1], axis=0).T
        means[box.n : -1][box.is_category] = _SMOOTH[0] - 1
        means[:-1] += math.log(3 / box.n)
        self._prior = means, deviations

    def fit(self, parameters: Parameters, steps: int) -> None:
        """Condition on the data, and move the parameters so many steps up their posterior."""
        self._condition(parameters.values)
        for step in range(steps):
            if step:
                self._condition(parameters.values)
            parameters.climb(self._gradient() - parameters.values / self._prior[1] ** 2)

    def tau(self) -> float:
        """The rank correlation of the targets with predictions that each leave their point out."""
        return concordance(self._y - self._alpha / (self._inverse**2).sum(0), self._y)

    def improvement(self, x: np.ndarray) -> np.ndarray:
        """The expected improvement at each point."""
        mean, variance, _ = self._predict(self._embed(x))
        return self._expected(mean, variance, self._least)

    def choose(self, x: np.ndarray, count: int) -> np.ndarray:
        """The points with most expected improvement, each as if those before it were known."""
        features = self._embed(x)
        mean, variance, explained = self._predict(features)
        chosen: list[int] = []
        least = self._least
        for _ in range(min(count, len(x))):
            if chosen:
                i = chosen[-1]
                covariance = _matern(self._distances(features, features[[i]]))[:, 0]
                column = (covariance - explained @ explained[i]) / math.sqrt(
                    variance[i] + self._noise
                )
                explained = np.column_stack([explained, column])
                variance, least = np.maximum(variance - column**2, _JITTER), min(least, mean[i])
            gains = self._expected(mean, variance, least)
            gains[chosen] = -np.inf
            chosen.append(int(gains.argmax()))
        return x[chosen]

    def _embed(self, x: np.ndarray) -> np.ndarray:
        steps = (x - self._centre) / (RANGE * self._box.wanted_step) * ~self._box.is_category
        return np.hstack([steps.clip(-_FAR, _FAR), self._levels(x)])

    def _distances(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Times the root of 5. An indicator's weight is taken off where two points agree."""
        n = self._box.n
        weights = 5 * self._weights[self._owners]
        differing = 5 * self._weights[n:-1] @ self._is_rough
        own_a, own_b = (v[:, :n] ** 2 @ weights[:n] for v in (a, b))
        weights[:n] *= 2
        squares = a @ (b * -weights).T
        squares += (own_a + differing)[:, None]
        squares += own_b
        return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)

    def _condition(self, values: np.ndarray) -> None:
        self._weights = np.exp(self._prior[0] + values)
        self._noise = self._weights[-1] + _JITTER
        self._r = self._distances(self._features, self._features)
        kernel = _matern(self._r)
        np.fill_diagonal(kernel, 1 + self._noise)
        self._inverse = triangular_inverse(np.linalg.cholesky(kernel))
        # The mean and the variance take their most likely values.
        ones, white = self._inverse.sum(1), self._inverse @ self._y
        self._mean = ones @ white / (ones @ ones)
        white = white - self._mean * ones
        self._variance = max(white @ white / len(white), _JITTER)
        self._alpha = white @ self._inverse
        self._least = (self._y - self._noise * self._alpha).min()

    def _gradient(self) -> np.ndarray:
        """Of the log likelihood, in the parameters' logarithms."""
        n, features = self._box.n, self._features
        by_kernel = np.outer(self._alpha, self._alpha / self._variance)
        by_kernel -= self._inverse.T @ self._inverse
        by_square = by_kernel * (1 + self._r) * np.exp(-self._r) * (-5 / 12)
        products = np.einsum("ij,ij->j", by_square @ features, features)
        gradient = -np.bincount(self._owners, products, minlength=2 * n + 1)
        gradient[:n] = 2 * (gradient[:n] + by_square.sum(0) @ features[:, :n] ** 2)
        gradient[n:-1] += by_square.sum() * self._is_rough
        gradient[-1] = by_kernel.trace() / 2
        return gradient * self._weights

    def _predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        kernel = _matern(self._distances(features, self._features))
        explained = kernel @ self._inverse.T
        variance = np.maximum(1 - np.einsum("ij,ij->i", explained, explained), _JITTER)
        return self._mean + kernel @ self._alpha, variance, explained

    def _expected(self, mean: np.ndarray, variance: np.ndarray, least: float) -> np.ndarray:
        deviation = np.sqrt(variance * self._variance)
        z = (least - mean) / deviation
        return deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(math.tau))


def _matern(r: np.ndarray) -> np.ndarray:
    kernel = r / 3
    kernel += 1
    kernel *= r
    kernel += 1
    kernel *= np.exp(-r)
    return kernel
