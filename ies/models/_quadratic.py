"""A linear, separable or full quadratic, by weighted least squares.

The choice of points and their weights follow Hansen (2019), A Global Surrogate Assisted CMA-ES.
"""

import contextlib

import numpy as np

from ..variables import Box
from ._algebra import packed_solver, triangular_inverse
from ._data import Levels, concordance

LINEAR, DIAGONAL, FULL = "linear", "diagonal", "full"

# A plain fit holds a few square matrices with a row for each coefficient: 40 MB each at this size.
MAX_DIRECT = 2200
_PART = 256  # points at a time, in a larger fit
_REFINEMENTS = 3  # win back the digits that the ridge and the normal equations cost
_LARGE_REFINEMENTS, _SETTLED = 25, 1e-10  # a larger fit goes on until its values change so little

_KEPT = 0.75  # of the points given; the worst ones would drown the rest
_BEST_WEIGHT = 20.0  # of the best point's residual, against 1 for the worst that is kept
_NEAR = 0.25  # the share of the points that sets the scale
_TESTED = 15  # the newest points, on which the model is judged
_RIDGE = 1e-11  # settles the coefficients that the data leave open
_SINGLE_RIDGE = 1e-7  # the same in float32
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
    """For so many coefficients: a tenth more, and a few at least, on which to test them."""
    return size + max(3, size // 10)


def fit_operations(size: int, count: int) -> float:
    """What a fit of so many coefficients to so many points costs."""
    return 4e6 + 2e3 * count + size**2 * (count + 2 * size) / 2


class Quadratic:
    """The height ``g z + z H z / 2``, plus a constant and the categories' effects.

    Here z is the step from ``centre`` in the ordered variables, whitened by the points' spread.
    Unless the model is full, ``hessian`` and ``whitening`` hold only diagonals.

    :param x: Points, newest first, of which `points_needed` have a finite height.
    :param share: Of the points to fit, the best first, if that leaves enough.
    :ivar centre: The best of the points.
    :ivar reach: How far from the centre the fitted points lie, along each ordered variable.
    :ivar tau: The rank correlation at the newest points, each predicted by a fit without it.
    :ivar error: The largest error of those predictions and of the fit, over the median height.
    :ivar unknown: About how many coefficients the points leave open. A large fit does not count.
    """

    def __init__(
        self, box: Box, kind: str, x: np.ndarray, height: np.ndarray, share: float = _KEPT
    ) -> None:
        self.kind, self.share, self._ordered = kind, share, ~box.is_category
        self._rank = size = coefficients(box, kind)
        count = max(points_needed(size), int(share * np.isfinite(height).sum()))
        kept = np.argsort(height, kind="stable")[:count]
        self.centre = x[kept[0]]
        self.levels = Levels(x[kept], box.is_category)
        self._whiten_by(self._steps(x[kept]))
        with np.errstate(over="ignore"):
            target = height / (height[kept[-1]] or 1.0)

        # Far points, whose squares are huge, must not drown the near ones.
        squares = (self._white(x[kept]) ** 2).sum(1) / max(1, len(self.reach))
        weights = np.linspace(_BEST_WEIGHT, 1, count) / (1 + squares)
        solve = self._solve if size <= MAX_DIRECT else self._solve_in_parts
        leverage = solve(x[kept], target[kept], weights, kept < _TESTED)
        errors, self.unknown = target[kept] - self(x[kept]), size - self._rank

        # Leaving a point out divides its error by one less its leverage.
        newest, is_fair = kept[kept < _TESTED], leverage < _ALONE
        left_out = errors[kept < _TESTED] / np.where(is_fair, 1 - leverage, 1)
        predicted = self(x[:_TESTED])
        predicted[newest] = target[newest] - left_out
        unfair = newest[~is_fair]
        self.tau = concordance(np.delete(predicted, unfair), np.delete(target[:_TESTED], unfair))
        worst = abs(np.append(errors, left_out)).max()
        self.error = worst / middle if (middle := target[kept[count // 2]]) else np.inf

    @property
    def is_exact(self) -> bool:
        """Whether the model is right but for rounding."""
        return bool(self.error < _EXACT)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        z = self._white(x)
        bent = z @ self.hessian if self.kind == FULL else z * self.hessian
        ordered = z @ self.gradient + np.einsum("ij,ij->i", bent, z) / 2
        return self._constant + ordered + self.levels(x) @ self.effects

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

    def _design(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        z = self._white(x)
        columns = [np.ones((len(x), 1)), self.levels(x), z]
        if self.kind == DIAGONAL:
            columns.append(z * z)
        elif self.kind == FULL:
            columns += [z[:, i, None] * z[:, i:] for i in range(z.shape[1])]
        design = np.hstack(columns)
        design *= weights[:, None]
        return design

    def _solve(
        self, x: np.ndarray, target: np.ndarray, weights: np.ndarray, is_tested: np.ndarray
    ) -> np.ndarray:
        """Fit the coefficients, and return the leverage of the tested points."""
        design = self._design(x, weights)
        gram = design.T @ design
        ridge = _RIDGE * gram.diagonal().max()
        gram.flat[:: len(gram) + 1] += ridge
        inverse = triangular_inverse(np.linalg.cholesky(gram))
        self._rank = len(gram) - round(ridge * np.vdot(inverse, inverse))
        solution = np.zeros(len(gram))
        for _ in range(_REFINEMENTS):
            errors = target * weights - design @ solution
            solution = solution + inverse @ (errors @ design) @ inverse
        self._unpack(solution)
        return ((design[is_tested] @ inverse.T) ** 2).sum(1)

    def _solve_in_parts(
        self, x: np.ndarray, target: np.ndarray, weights: np.ndarray, is_tested: np.ndarray
    ) -> np.ndarray:
        """The same for a large full model. Tested points get no weight, and so no leverage."""
        weights, is_solved = weights * ~is_tested, False
        with contextlib.suppress(np.linalg.LinAlgError):  # float32 takes half the time
            is_solved = self._refine(x, target, weights, _SINGLE_RIDGE, np.float32)
        if not is_solved:
            self._refine(x, target, weights, _RIDGE, np.float64)
        return np.zeros(is_tested.sum())

    def _refine(
        self, x: np.ndarray, target: np.ndarray, weights: np.ndarray, ridge: float, dtype: type
    ) -> bool:
        """Fit by corrections from a factor of this precision, and say whether they died out."""
        parts = [slice(start, start + _PART) for start in range(0, len(x), _PART)]
        solve = packed_solver(
            (self._design(x[part], weights[part]) for part in parts), ridge, dtype
        )
        z, levels = self._white(x), self.levels(x)
        solution, errors = 0.0, target
        for _ in range(_LARGE_REFINEMENTS):
            pulls = errors * weights**2  # times the design, which need not be built for this
            second = ((z.T * pulls) @ z)[np.triu_indices(z.shape[1])]
            solution = solution + solve(np.r_[pulls.sum(), pulls @ levels, pulls @ z, second])
            self._unpack(solution)
            last, errors = errors, target - self(x)
            if abs((errors - last) * weights).max() < _SETTLED * np.median(target * weights):
                return True
        return False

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
