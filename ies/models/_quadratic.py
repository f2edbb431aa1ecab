"""A linear, separable or full quadratic, by weighted least squares.

The choice of points and their weights follow Hansen (2019), A Global Surrogate Assisted CMA-ES.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..variables import Box
from ._algebra import triangular_inverse
from ._data import Levels, concordance

LINEAR, DIAGONAL, FULL = "linear", "diagonal", "full"

# A direct fit holds a few square matrices with a row for each coefficient: 40 MB each at this size.
MAX_DIRECT = 2200
_ITERATIONS = 1200  # of a larger fit, which holds only its points

_KEPT = 0.75  # of the points given; the worst ones would drown the rest
_BEST_WEIGHT = 20.0  # of the best point's residual, against 1 for the worst that is kept
_NEAR = 0.25  # the share of the points that sets the scale
_TESTED = 15  # the newest points, on which the model is judged
_RIDGE = 1e-11  # settles the coefficients that the data leave open
_THINNEST = 1e-13  # a variance of the standardised points that is rounding error
_EXACT = 1e-7  # errors below this share of the median height are rounding error
_ALONE = 0.999  # a point with more leverage has a coefficient to itself, and tests nothing


def coefficients(box: Box, kind: str) -> int:
    """How many a model has. A category has an effect for each level, and no interactions."""
    ordered = ~box.is_category
    n, curved = int(ordered.sum()), int((ordered & (box.is_real | (box.width > 2))).sum())
    linear = 1 + n + int((box.width[box.is_category] - 1).sum())
    return linear + {LINEAR: 0, DIAGONAL: curved, FULL: curved + n * (n - 1) // 2}[kind]


def points_needed(size: int) -> int:
    """For so many coefficients. Iterations converge slowly unless there are many to spare."""
    return size + max(3, size // 10) if size <= MAX_DIRECT else size + size // 2


def fit_operations(size: int, count: int) -> float:
    """What a fit of so many coefficients to so many points costs."""
    if size > MAX_DIRECT:
        return 2 * _ITERATIONS * size * count
    return 4e6 + 2e3 * count + size**2 * (count + 2 * size) / 2


class Quadratic:
    """The height ``g z + z H z / 2``, plus a constant and the categories' effects.

    Here z is the step from ``centre`` in the ordered variables, whitened by the points' spread.
    Unless the model is full, ``hessian`` and ``whitening`` hold only diagonals.

    :param x: Points, newest first, of which `points_needed` have a finite height.
    :ivar centre: The best of the points.
    :ivar reach: How far from the centre the fitted points lie, along each ordered variable.
    :ivar tau: The rank correlation at the newest points, each predicted by a fit without it.
    :ivar is_exact: Whether those predictions, and the fit, are right but for rounding.
    """

    def __init__(self, box: Box, kind: str, x: np.ndarray, height: np.ndarray) -> None:
        self.kind, self._ordered = kind, ~box.is_category
        size = coefficients(box, kind)
        count = max(points_needed(size), int(_KEPT * np.isfinite(height).sum()))
        kept = np.argsort(height, kind="stable")[:count]
        self.centre = x[kept[0]]
        self.levels = Levels(x[kept], box.is_category)
        self._whiten_by(self._steps(x[kept]))
        with np.errstate(over="ignore"):
            target = height / (height[kept[-1]] or 1.0)

        solve = self._solve_directly if size <= MAX_DIRECT else self._solve_iteratively
        errors, leverage = solve(x[kept], target[kept], kept < _TESTED)
        # Leaving a point out divides its error by one less its leverage.
        newest, is_fair = kept[kept < _TESTED], leverage < _ALONE
        left_out = errors[kept < _TESTED] / np.where(is_fair, 1 - leverage, 1)
        predicted = self(x[:_TESTED])
        predicted[newest] = target[newest] - left_out
        unfair = newest[~is_fair]
        self.tau = concordance(np.delete(predicted, unfair), np.delete(target[:_TESTED], unfair))
        worst = abs(np.append(errors, left_out)).max()
        self.is_exact = bool(worst < _EXACT * target[kept[count // 2]])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._at(self._white(x), self.levels(x))

    def _at(self, z: np.ndarray, indicators: np.ndarray) -> np.ndarray:
        bent = z @ self.hessian if self.kind == FULL else z * self.hessian
        ordered = z @ self.gradient + np.einsum("ij,ij->i", bent, z) / 2
        return self._constant + ordered + indicators @ self.effects

    def _steps(self, x: np.ndarray) -> np.ndarray:
        # Subtracted before they become floats, so that huge coordinates stay exact.
        return (x - self.centre)[:, self._ordered].astype(np.float64)

    def _white(self, x: np.ndarray) -> np.ndarray:
        steps = self._steps(x)
        return steps @ self.whitening if self.kind == FULL else steps * self.whitening

    def _whiten_by(self, steps: np.ndarray) -> None:
        """A search shrinks as it goes, so far points are first drawn in to the near ones."""
        self.reach = abs(steps).max(0)
        scale = np.where(self.reach > 0, self.reach, 1.0)
        unit = steps / scale
        squares = np.einsum("ij,ij->i", unit, unit)
        apart = np.sort(squares[squares > 0])
        near = apart[int(_NEAR * len(apart))] if len(apart) else 1.0
        unit *= np.sqrt(near / np.maximum(squares, near))[:, None]
        if self.kind == FULL:
            variances, axes = np.linalg.eigh(unit.T @ unit / len(unit))
            deviations = np.sqrt(np.maximum(variances, _THINNEST * near))
            self.whitening = axes / deviations / scale[:, None]
        else:
            self.whitening = 1 / np.sqrt(np.maximum((unit**2).mean(0), _THINNEST * near)) / scale

    def _solve_directly(
        self, x: np.ndarray, target: np.ndarray, is_tested: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit to points in order of height: their errors, and the leverage of the tested ones."""
        z = self._white(x)
        weights = np.linspace(_BEST_WEIGHT, 1, len(x)) * _evening(z)
        columns = [np.ones((len(x), 1)), self.levels(x), z]
        if self.kind == DIAGONAL:
            columns.append(z * z)
        elif self.kind == FULL:
            columns += [z[:, i, None] * z[:, i:] for i in range(z.shape[1])]
        design = np.hstack(columns)
        design *= weights[:, None]
        gram = design.T @ design
        gram.flat[:: len(gram) + 1] += _RIDGE * gram.diagonal().max()
        inverse = triangular_inverse(np.linalg.cholesky(gram))
        solution, errors = np.zeros(len(gram)), target * weights
        for _ in range(3):  # refinement wins back the digits that the ridge and the squaring cost
            solution = solution + inverse @ (errors @ design) @ inverse
            errors = target * weights - design @ solution
        self._unpack(solution)
        return errors / weights, ((design[is_tested] @ inverse.T) ** 2).sum(1)

    def _solve_iteratively(
        self, x: np.ndarray, target: np.ndarray, is_tested: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for a full model, without its design matrix. Tested points get no weight."""
        z, indicators = self._white(x), self.levels(x)
        n, upper = z.shape[1], np.triu_indices(z.shape[1])
        weights = ~is_tested * _evening(z)

        def forward(solution: np.ndarray) -> np.ndarray:
            self._unpack(solution)
            return self._at(z, indicators) * weights

        def backward(errors: np.ndarray) -> np.ndarray:
            errors = errors * weights
            second = ((z.T * errors) @ z)[upper]
            return np.concatenate([[errors.sum()], errors @ indicators, errors @ z, second])

        shape = len(x), 1 + indicators.shape[1] + n + len(upper[0])
        design = LinearOperator(shape, forward, backward, dtype=np.float64)
        self._unpack(lsqr(design, target * weights, 0, 1e-14, 1e-14, 0, _ITERATIONS)[0])
        return target - self._at(z, indicators), np.zeros(is_tested.sum())

    def _unpack(self, solution: np.ndarray) -> None:
        n, ends = len(self.reach), 1 + len(self.levels.values)
        self._constant, self.effects = solution[0], solution[1:ends]
        self.gradient, second = solution[ends : ends + n], solution[ends + n :]
        if self.kind == FULL:
            upper = np.zeros((n, n))
            upper[np.tri(n, dtype=bool).T] = second
            self.hessian = upper + upper.T
        else:
            self.hessian = 2 * second if self.kind == DIAGONAL else np.zeros(n)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The gradient at the centre and the Hessian, or its diagonal, in the ordered variables."""
        whitening = self.whitening
        if self.kind == FULL:
            return whitening @ self.gradient, whitening @ self.hessian @ whitening.T
        return whitening * self.gradient, self.hessian * whitening * whitening


def _evening(z: np.ndarray) -> np.ndarray:
    """Weights that keep far points, whose squares are huge, from drowning the near ones."""
    return 1 / (1 + np.einsum("ij,ij->i", z, z) / max(1, z.shape[1]))
