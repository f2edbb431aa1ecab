"""Which points are feasible, against brute force in exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import ies
from ies.constraints import Constrained, split_constraints

from .problems import least, points, search, table_sums


def as_set(rows):
    return set(map(tuple, np.asarray(rows).tolist()))


@pytest.mark.parametrize("seed", range(60))
def test_a_random_region_is_what_brute_force_finds(seed):
    rng = np.random.default_rng(seed)
    n, m, denominator = rng.integers(1, 5), rng.integers(1, 4), rng.choice([1, 3, 10, 100])
    bounds = np.sort(rng.integers(-4, 5, (n, 2)))
    grid = np.array(list(itertools.product(*(range(low, high + 1) for low, high in bounds))))
    matrix = rng.integers(-9, 10, (m, n))
    middle = matrix @ rng.choice(grid) + rng.choice([0, 0, 0, 1, -7], m)
    below, above = rng.choice([[0, 0], [0, 2], [np.inf, 0], [5, np.inf]], m).T
    sums = grid @ matrix.T
    feasible = ((sums >= middle - below) & (sums <= middle + above)).all(1)
    ends = (middle - below) / denominator, (middle + above) / denominator
    arguments = {"bounds": bounds, "constraints": LinearConstraint(matrix / denominator, *ends)}
    if not feasible.any():
        with pytest.raises(ValueError, match="leave no feasible point"):
            Constrained(**arguments)
        return
    strategy = Constrained(**arguments, seed=seed)
    assert (strategy.allows(grid) == feasible).all()
    assert as_set(strategy.feasible_rows) == as_set(grid[feasible])
    assert strategy.volume == feasible.sum()
    assert as_set(points(search(strategy, lambda x: x @ x, 15))) <= as_set(grid[feasible])


@pytest.mark.parametrize(
    ("matrix", "low", "high", "expected"),
    [
        ([0.1, 0.2], -np.inf, 0.3, {(0, 0), (1, 0), (2, 0), (3, 0), (0, 1), (1, 1)}),
        ([0.1, 0.2], 0.1 + 0.2, 0.1 + 0.2, {(3, 0), (1, 1)}),
        (np.float32([0.1, 0.2]), *np.float32([0.3, 0.3]), {(3, 0), (1, 1)}),
        ([2.0**-30, 2.0**-20], 1026 * 2.0**-30, 1026 * 2.0**-30, {(2, 1)}),
        ([0.1 * 3, 1 / 3], 1.9, 1.9, {(3, 3)}),
        ([1, 1], 0.5, np.nextafter(2, 0), {(0, 1), (1, 0)}),
        ([1, 1e-300], -np.inf, 0, {(0, 0)}),
        ([1e-9, 1e-9], 1e-9, 1e-9, {(0, 1), (1, 0)}),
        ([math.pi, math.e], *[2 * math.pi + 3 * math.e] * 2, {(2, 3)}),
        ([[1, 1], [-2, -2]], -np.inf, [1, -2], {(0, 1), (1, 0)}),
        ([[0, 0], [1, 1]], [0, 10], [0, 1e308], {(5, 5)}),
    ],
)
def test_floats_mean_what_was_written(matrix, low, high, expected):
    strategy = Constrained(bounds=[(0, 5)] * 2, constraints=LinearConstraint(matrix, low, high))
    assert as_set(strategy.feasible_rows) == expected
    assert as_set(strategy.ask()) <= expected


def test_measured_coefficients_are_kept_exactly():
    weights = np.random.default_rng(0).random(12)
    limit = LinearConstraint(weights, ub=10)
    strategy = Constrained(bounds=[(0, 9)] * 12, constraints=limit, method="lattice", seed=0)
    seen = search(strategy, lambda x: -weights @ x, 400)
    assert least(seen) < -9.99
    assert all(sum(map(Fraction, weights.repeat(x))) <= 10 for x in points(seen))


def test_sums_beyond_float64():
    total, goal = 2**58, 2**57 + 3
    constraints = [LinearConstraint([1, 1, 0], total, total), LinearConstraint([1, 0, -1], ub=0)]
    strategy = Constrained([2**57, 2**57, 2**57], constraints=constraints, seed=0)
    seen = search(strategy, lambda x: abs(int(x[0]) - goal - 9) + 2 * abs(int(x[2]) - goal), 500, 9)
    assert least(seen) == 9
    assert all(a + b == total and a <= c for a, b, c in points(seen).tolist())


def test_a_region_far_from_x0():
    strategy = Constrained([0, 0], constraints=LinearConstraint([3, 7], lb=2.0**58), seed=0)
    assert all(3 * a + 7 * b >= 2**58 for a, b in strategy.ask().tolist())


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array])
def test_sparse_matrices(form):
    once = LinearConstraint(form(table_sums(4, 4)), 1, 1)
    listed = Constrained(bounds=[(0, 1)] * 16, constraints=once).feasible_rows
    assert as_set(listed) == as_set([np.ravel(p) for p in itertools.permutations(np.eye(4))])


@pytest.mark.parametrize(
    ("bounds", "constraint"),
    [
        (None, LinearConstraint([2, 4, 6], 7, 7)),
        (None, LinearConstraint([3, 3, 3], 1, 2)),
        (None, LinearConstraint([[1, 1, 0], [0, 1, 1], [1, 0, 1]], 1, 1)),
        (None, LinearConstraint([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], lb=1)),
        ((0, None), LinearConstraint([6, 10, 15], 29, 29)),
        # The largest total that these cannot make, by shortest paths over the residues.
        ((0, None), LinearConstraint([12223, 12224, 36674], 89643481, 89643481)),
        ((0, 10**6), LinearConstraint([1, 1, 1], lb=3 * 10**6 + 1)),
        ((0, 9), LinearConstraint([0, 0, 0], lb=1)),
        ((0, 9), NonlinearConstraint(lambda x: x @ x, 7, 7, keep_feasible=True)),
    ],
)
def test_an_empty_region_is_refused(bounds, constraint):
    with pytest.raises(ValueError, match="leave no feasible point"):
        Constrained([0, 0, 0], bounds=bounds, constraints=constraint)


def test_a_point_within_the_solvers_tolerance_is_not_taken():
    # Only 60 ones would do, and they are short by 6e-8.
    short = LinearConstraint(1 - 1e-9 * np.arange(1, 61) / 30, lb=60)
    with pytest.raises(ValueError, match="no feasible point"):
        Constrained(bounds=[(0, 1)] * 60, constraints=short)


def test_a_start_that_only_the_solver_finds():
    rng = np.random.default_rng(1)
    matrix = rng.integers(0, 30, (4, 26))
    totals = matrix @ rng.integers(0, 2, 26)
    strategy = Constrained(
        bounds=[(0, 1)] * 26, constraints=LinearConstraint(matrix, totals, totals)
    )
    assert (strategy.ask() @ matrix.T == totals).all()


def test_x0_comes_first_or_gives_way_to_a_near_point():
    total = LinearConstraint([1, 1, 1], 30, 30)
    first = Constrained(torch.tensor([1, 2, 27]), constraints=total).ask()[0]
    assert torch.equal(first, torch.tensor([1, 2, 27]))
    assert Constrained([101, 2, -70], constraints=total).ask()[0].tolist() == [100, 1, -71]


def test_a_nonlinear_region_that_is_never_found():
    never = NonlinearConstraint(lambda x: x[0] ** 2, -np.inf, -1, keep_feasible=True)
    with pytest.raises(ValueError, match=r"no feasible point was found .* misses by 1\b"):
        Constrained([5], constraints=never, seed=0)


def test_a_named_space_is_constrained_in_its_values():
    space = {
        "width": ies.Integer(16, 128, step=16),
        "depth": ies.Integer(1, 9, log=True),
        "double": ies.Choice([True, False]),
        "pipe": ies.Choice([0.5, 1, 2.5], ordered=True),
        "kind": ies.Choice(["a", "b"]),
    }
    matrix = [[1, 8, 24, 0, 0], [0, 1, 0, 2, 0]]
    strategy = Constrained(space=space, constraints=LinearConstraint(matrix, [96, 0], [96, 7]))
    grid = itertools.product(range(16, 129, 16), range(1, 10), (0, 1), (0.5, 1, 2.5), "ab")
    expected = {p for p in grid if p[0] + 8 * p[1] + 24 * p[2] == 96 and p[1] + 2 * p[3] <= 7}
    listed = strategy.variables.export(strategy.feasible_rows)
    assert {tuple(point.values()) for point in listed} == expected
    assert {tuple(point.values()) for point in strategy.ask()} <= expected
    with pytest.raises(ValueError, match="no meaning on 'kind'"):
        Constrained(space=space, constraints=LinearConstraint([1, 0, 0, 0, 1], ub=50))


@pytest.mark.parametrize(
    ("constraint", "error", "message"),
    [
        (LinearConstraint([1, 1, 1], ub=1), ValueError, "a column for each of 2"),
        (LinearConstraint([1, np.inf], ub=1), ValueError, "must be finite"),
        (LinearConstraint([1, 1], ub=np.nan), ValueError, "NaN"),
        (NonlinearConstraint(sum, 0, 1), TypeError, "keep_feasible=True"),
        (sum, TypeError, "LinearConstraint"),
        (NonlinearConstraint(lambda x: None, 0, 1, keep_feasible=True), TypeError, "real numbers"),
        (NonlinearConstraint(abs, 0, [1, 2, 3], keep_feasible=True), ValueError, "does not fit"),
    ],
)
def test_bad_constraints(constraint, error, message):
    with pytest.raises(error, match=message):
        Constrained([0, 0], constraints=constraint)


def test_splitting():
    linear, soft = LinearConstraint([1], 0), NonlinearConstraint(abs, 0, 1)
    hard, partly = (NonlinearConstraint(abs, 0, 1, keep_feasible=k) for k in (True, [True, False]))
    kept, others = split_constraints((linear, soft, hard, partly, abs))
    assert (kept, others) == ([linear, hard, partly], [soft, partly, abs])
    assert split_constraints(None) == ([], []) and split_constraints(linear) == ([linear], [])
