"""The linear equalities among a model's integers, and the integer steps that keep them."""

import math
from fractions import Fraction

import numpy as np

from ..geometry import solve_integer
from ._chains import Chains
from ._run import EQUALITY, UnsupportedModel

_BASES = 4  # states at which slopes are measured: a bound may block a step at some
_LARGEST_DENOMINATOR = 10_000
_SHUFFLES = 12


class Equalities:
    """What the model's ``Delta`` sites demand, as far as it is linear.

    :ivar bound: The integers that appear in a linear equality.
    :ivar kernel: A basis, in rows, of the steps of those integers that keep every equality.
    :ivar steps: That basis, and as many again of other short steps that do.
    :ivar kept: The terms that such steps cannot change.
    """

    def __init__(self, chains: Chains) -> None:
        model = chains.density.model
        self.kept = np.zeros(model.num_terms, bool)
        matrix = np.zeros((0, model.integers), np.int64)
        if model.equalities:
            matrix, is_linear = _linear_part(chains)
            for name, part in _by_site(chains, is_linear).items():
                self.kept[model.rows[name, EQUALITY]] = part.all()
        (self.bound,) = np.nonzero(matrix.any(0))
        self.kernel = _kernel(matrix[:, self.bound])
        self.steps = _short_steps(self.kernel, chains.rng)

    def basis(self, integers: int) -> np.ndarray:
        """A basis, in columns, of the steps of all integers that keep every equality."""
        inside = np.zeros((integers, len(self.kernel)))
        inside[self.bound] = self.kernel.T
        return np.hstack([inside, np.delete(np.eye(integers), self.bound, axis=1)])


def _by_site(chains: Chains, flags: np.ndarray) -> dict[str, np.ndarray]:
    sizes = chains.density.model.equalities
    return dict(zip(sizes, np.split(flags, np.cumsum(list(sizes.values()))[:-1])))


def _linear_part(chains: Chains) -> tuple[np.ndarray, np.ndarray]:
    """The integer coefficients of the residuals that are linear, and which those are."""
    density, states, n = chains.density, chains.states, chains.density.model.integers
    residuals = density.residuals(states)
    if n < states.shape[1]:
        nudged = states + np.where(np.arange(states.shape[1]) < n, 0, 1e-3 * chains.rng.random())
        follows = (density.residuals(nudged) != residuals).mean(0) > 0.5
        if names := [name for name, part in _by_site(chains, follows).items() if part.any()]:
            raise UnsupportedModel(
                f"the Delta at {names} ties continuous latents, which has probability zero: solve "
                "it for one of them, or observe with a little noise"
            )
    slopes = np.zeros((n, residuals.shape[1]))
    for base in range(_BASES if n else 0):
        for sign in (1, -1):
            moved = density.residuals(states[base] + sign * np.eye(n, states.shape[1]))
            change = np.nan_to_num(sign * (moved - residuals[base]), posinf=0, neginf=0)
            slopes = np.where(abs(change) > abs(slopes), change, slopes)
    error = residuals - residuals[0] - (states - states[0])[:, :n] @ slopes
    is_linear = (abs(error) <= 1e-4 * (1 + abs(residuals) + abs(residuals[0]))).all(0)
    rows = []
    for index in is_linear.nonzero()[0]:
        if (row := _whole_multiple(slopes[:, index])) is None:
            is_linear[index] = False
        else:
            rows.append(row)
    return np.array(rows, np.int64).reshape(len(rows), n), is_linear


def _whole_multiple(row: np.ndarray) -> np.ndarray | None:
    """A multiple of the row that is made of integers, if there is one."""
    if row.any() and (row != row.round()).any():
        row = row / abs(row[row != 0]).min()
        ratios = [Fraction(x).limit_denominator(_LARGEST_DENOMINATOR) for x in np.unique(row)]
        row = row * min(math.lcm(*(ratio.denominator for ratio in ratios)), _LARGEST_DENOMINATOR)
    return row.round() if (abs(row - row.round()) <= 1e-5 * abs(row)).all() else None


def _kernel(matrix: np.ndarray) -> np.ndarray:
    """Equal columns, as in a total, give steps at no cost. Only the rest need reducing."""
    size = matrix.shape[1]
    if not size:
        return np.zeros((0, 0))
    distinct, first, group = np.unique(matrix, axis=1, return_index=True, return_inverse=True)
    reduced = solve_integer(distinct, np.zeros(len(matrix), np.int64))[1].numpy().T
    group = group.ravel()
    order = np.argsort(group, kind="stable")
    (pairs,) = (np.diff(group[order]) == 0).nonzero()
    kernel = np.zeros((len(pairs) + len(reduced), size))
    kernel[np.arange(len(pairs)), order[pairs]] = 1
    kernel[np.arange(len(pairs)), order[pairs + 1]] = -1
    kernel[len(pairs) :, first] = reduced
    return kernel


def _short_steps(kernel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The basis, and sums of its vectors that are no longer than they are.

    A basis alone moves mass between neighbours only, and may not connect sparse tables.
    """
    if len(kernel) < 2:
        return kernel
    steps = kernel.repeat(2, axis=0)
    longest = (kernel**2).sum(1).max()
    for _ in range(_SHUFFLES):
        pool = np.vstack([steps, kernel[rng.integers(len(kernel), size=min(len(kernel), 64))]])
        overlap = steps @ pool.T
        length = (steps**2).sum(1)[:, None] + (pool**2).sum(1) - 2 * abs(overlap)
        merit = ((length > 0) & (length <= longest) & (overlap != 0)) * rng.random(length.shape)
        rows, partner = np.arange(len(steps)), merit.argmax(1)
        sign = np.sign(overlap[rows, partner]) * (merit[rows, partner] > 0)
        steps = steps - sign[:, None] * pool[partner]
    steps = np.vstack([kernel, steps])
    leading = steps[np.arange(len(steps)), (steps != 0).argmax(1)]
    return np.unique(steps * np.sign(leading)[:, None] + 0.0, axis=0)
