"""Test problems: the paper's quadratic programs, and others that search should also solve."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import torch

from discrete_lattice.geometry import closest_points

from ._arguments import as_integers, per_variable, to_numpy
from ._files import optional

__all__ = ["PROBLEMS", "Problem", "hessian", "make"]


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """An objective with a known least value. Call it on points of shape ``(n,)`` or ``(m, n)``.

    :param function: Maps a NumPy array of shape ``(..., n)`` to one of shape ``(...)``.
    :param optimum: A best point.
    :param bounds: One ``(low, high)`` per variable, or None.
    """

    function: Callable[[np.ndarray], np.ndarray]
    optimum: np.ndarray
    bounds: list[tuple[int, int]] | None = None

    @property
    def minimum(self) -> float:
        """The value at the optimum."""
        return float(self.function(np.asarray(self.optimum)))

    @property
    def target(self) -> float:
        """The minimum, with room for rounding error."""
        return self.minimum + 1e-12 * abs(self.minimum)

    def __call__(self, x: Any) -> Any:
        values = self.function(to_numpy(x))
        return torch.as_tensor(values, device=x.device) if isinstance(x, torch.Tensor) else values


def make(
    name: str, n: int, condition: float = 1e4, *, centre: Any = None, seed: int = 0, **options: Any
) -> Problem:
    """Build a problem of :data:`PROBLEMS`.

    >>> make("cigar", 4, condition=100)([8, -7, 7, -6]).round(2).item()
    1.01

    :param n: The number of variables. The gear train always has four.
    :param condition: The condition number c, for the problems that have one.
    :param centre: Where to put the optimum; by default at the paper's (7, -7, 7, ...).
    :param seed: Fixes what is random in the problem.
    :param options: As for :func:`hessian`.
    """
    if name not in PROBLEMS:
        raise ValueError(f"problem must be one of {', '.join(PROBLEMS)}, not {name!r}")
    if not isinstance(n, int | np.integer) or n < 1:
        raise ValueError(f"n must be a positive integer, but got {n!r}")
    if not 1 <= condition < math.inf:
        raise ValueError(f"condition must be finite and at least 1, but got {condition!r}")
    centre = 7 * (-1) ** np.arange(n) if centre is None else centre
    centre = per_variable("centre", as_integers("centre", centre), n)
    return PROBLEMS[name](centre, float(condition), seed, **options)


def hessian(
    name: str,
    n: int,
    condition: float,
    *,
    seed: int = 0,
    angle: float = math.pi / 4,
    spacing: str = "geometric",
) -> np.ndarray:
    r"""The matrix H of the quadratic program :math:`(x - \xi)^T H (x - \xi) / c`.

    :param name: sphere, discus, cigar, rotated-ellipse, hadamard-ellipse or random-ellipse.
    :param seed: Of the random ellipse's Haar rotation.
    :param angle: Of the rotated ellipse, in the plane of (1, 0, 1, ...) and (0, 1, 0, ...).
    :param spacing: Of an ellipse's eigenvalues from 1 to c: "geometric" or "linear".
    """
    if name in _DIAGONALS:
        return np.diag(_DIAGONALS[name](n, condition))
    if spacing not in ("geometric", "linear"):
        raise ValueError(f"spacing must be 'geometric' or 'linear', not {spacing!r}")
    if n > 4096:
        raise ValueError(f"n must be at most 4,096 for {name}, whose matrix is dense")
    if name == "rotated-ellipse":
        if n < 2:
            raise ValueError("n must be at least 2 for rotated-ellipse")
        plane = np.stack([np.arange(n) % 2 == 0, np.arange(n) % 2 == 1], axis=1)
        plane = plane / np.linalg.norm(plane, axis=0)
        cos, sin = math.cos(angle), math.sin(angle)
        rotation = np.eye(n) + plane @ [[cos - 1, -sin], [sin, cos - 1]] @ plane.T
    elif name == "hadamard-ellipse":
        if n & (n - 1):
            raise ValueError(f"n must be a power of two for hadamard-ellipse, but got {n}")
        rotation = scipy.linalg.hadamard(n) / math.sqrt(n)
    elif name == "random-ellipse":  # the columns' signs, which would make it Haar, cancel in H
        rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    else:
        raise ValueError(f"name must be one of {', '.join(QUADRATICS)}, not {name!r}")
    spectrum = (np.geomspace if spacing == "geometric" else np.linspace)(1, condition, n)
    return (rotation * spectrum) @ rotation.T


_DIAGONALS: dict[str, Callable[[int, float], np.ndarray]] = {
    "sphere": lambda n, c: np.ones(n),
    "discus": lambda n, c: np.where(np.arange(n) == 0, c, 1.0),
    "cigar": lambda n, c: np.where(np.arange(n) == 0, 1.0, c),
}
QUADRATICS = (*_DIAGONALS, "rotated-ellipse", "hadamard-ellipse", "random-ellipse")


def _form(matrix: np.ndarray, centre: np.ndarray, x: np.ndarray) -> np.ndarray:
    d = (x - centre).astype(np.float64)
    return ((d * matrix if matrix.ndim == 1 else d @ matrix) * d).sum(-1)


def _quadratic(name: str, centre: np.ndarray, c: float, seed: int, **options: Any) -> Problem:
    n, c = len(centre), 1.0 if name == "sphere" else c
    matrix = (
        _DIAGONALS[name](n, c) if name in _DIAGONALS else hessian(name, n, c, seed=seed, **options)
    )
    return Problem(functools.partial(_form, matrix / c, centre), centre)


def _fractional(centre: np.ndarray, c: float, seed: int) -> Problem:
    """A random ellipse about a point off the lattice."""
    matrix = hessian("random-ellipse", len(centre), c, seed=seed) / c
    real = centre + np.random.default_rng([seed, 1]).uniform(-0.5, 0.5, len(centre))
    covariance = np.linalg.inv(matrix)
    try:
        points, _ = closest_points(real, (covariance + covariance.T) / 2)
    except ValueError as error:
        raise ValueError(
            f"the optimum of fractional-ellipse cannot be proved at n = {len(centre)} and "
            f"condition {c:g}: take a smaller n or condition"
        ) from error
    return Problem(functools.partial(_form, matrix, real), points[0].numpy())


def _tilted(matrix: np.ndarray, slope: np.ndarray, centre: np.ndarray, x: np.ndarray) -> np.ndarray:
    return _form(matrix, centre, x) + (x - centre) @ slope


def _bounded(every: int, centre: np.ndarray, c: float, seed: int) -> Problem:
    """A random ellipse that slopes up from a bound on every so many variables."""
    matrix = hessian("random-ellipse", len(centre), c, seed=seed) / c
    side = np.random.default_rng([seed, 1]).choice([-1, 1], len(centre))
    side[np.arange(len(centre)) % every > 0] = 0
    low = centre - 50 - 50 * side
    function = functools.partial(_tilted, matrix, -10 * side * matrix.diagonal(), centre)
    return Problem(function, centre, list(zip(low.tolist(), (low + 100).tolist())))


def _weighted_l1(c: float, centre: np.ndarray, x: np.ndarray) -> np.ndarray:
    return abs(x - centre) @ np.geomspace(1, math.sqrt(c), len(centre))


def _rosenbrock(c: float, centre: np.ndarray, x: np.ndarray) -> np.ndarray:
    z = 1 + (x - centre) / 10
    return (100 * (z[..., 1:] - z[..., :-1] ** 2) ** 2 + (1 - z[..., :-1]) ** 2).sum(-1)


def _rastrigin(c: float, centre: np.ndarray, x: np.ndarray) -> np.ndarray:
    z = (x - centre) / 10
    return (z**2 + 10 * (1 - np.cos(math.tau * z))).sum(-1)


def _centred(
    function: Callable[..., np.ndarray], centre: np.ndarray, c: float, seed: int
) -> Problem:
    return Problem(functools.partial(function, c, centre), centre)


def _gear_ratio_error(x: np.ndarray) -> np.ndarray:
    return (1 / 6.931 - x[..., 0] * x[..., 1] / (x[..., 2] * x[..., 3])) ** 2


def _gear_train(centre: np.ndarray, c: float, seed: int) -> Problem:
    return Problem(_gear_ratio_error, np.array([16, 19, 43, 49]), [(12, 60)] * 4)


def _pseudo_boolean(name: str, centre: np.ndarray, c: float, seed: int) -> Problem:
    """An ``ioh`` problem, as the number of bits short of its maximum."""
    ioh, n = optional("ioh", "bench"), len(centre)
    problem = ioh.get_problem(name, 1, n, ioh.ProblemClass.PBO)

    def shortfall(x: np.ndarray) -> np.ndarray:
        return n - np.array(problem(x.tolist()))

    return Problem(shortfall, np.ones(n, dtype=np.int64), [(0, 1)] * n)


# Each problem's factory, ``(centre, condition, seed) -> Problem``.
PROBLEMS: dict[str, Callable[..., Problem]] = {
    **{name: functools.partial(_quadratic, name) for name in QUADRATICS},
    "fractional-ellipse": _fractional,
    "bound-ellipse": functools.partial(_bounded, 2),
    "corner-ellipse": functools.partial(_bounded, 1),
    "weighted-l1": functools.partial(_centred, _weighted_l1),
    "rosenbrock": functools.partial(_centred, _rosenbrock),
    "rastrigin": functools.partial(_centred, _rastrigin),
    "gear-train": _gear_train,
    "onemax": functools.partial(_pseudo_boolean, "OneMax"),
    "leadingones": functools.partial(_pseudo_boolean, "LeadingOnes"),
}

# These ignore the condition number.
UNCONDITIONED = ("sphere", "rosenbrock", "rastrigin", "gear-train", "onemax", "leadingones")
