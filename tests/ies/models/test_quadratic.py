"""The quadratic models and their lowest points, against known coefficients and brute force."""

import itertools
import math

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from discrete_lattice.geometry import closest_points
from ies.models import _quadratic
from ies.models._algebra import packed_solver
from ies.models._beam import near_points
from ies.models._data import Archive, concordance, heights
from ies.models._minimum import lowest_points
from ies.models._quadratic import DIAGONAL, FULL, LINEAR, Quadratic
from ies.problems import hessian
from ies.variables import Box, Variables


def fitted(function, kind, bounds, integrality=None, count=120, seed=0, **more):
    box = Box(Variables(bounds=bounds, integrality=integrality, **more))
    x = np.random.default_rng(seed).uniform(box.low, box.high + ~box.is_real, (count, box.n))
    x = np.where(box.is_real, x, np.floor(x)).astype(box.dtype)
    return Quadratic(box, kind, x, function(x) - function(x).min()), box, x


def bowl(matrix, centre):
    return lambda x: (((x - centre) @ matrix) * (x - centre)).sum(-1)


@pytest.mark.parametrize(
    "settings",
    [{}, {"MAX_DIRECT": 10}, *({"MAX_DIRECT": 10, "_SINGLE_RIDGE": ridge} for ridge in (1, -1))],
    ids=["direct", "in-parts", "float32-too-rough", "float32-fails"],
)
def test_a_full_model_recovers_an_ill_conditioned_hessian(settings, monkeypatch):
    for name, value in settings.items():
        monkeypatch.setattr(_quadratic, name, value)
    matrix, centre = hessian("random-ellipse", 6, 1e6), np.linspace(-3, 4, 6)
    model, *_ = fitted(bowl(matrix, centre), FULL, [(-50, 50)] * 6)
    gradient, found = model.derivatives()
    scale = np.trace(found) / np.trace(matrix)
    assert model.is_exact and model.tau == 1
    np.testing.assert_allclose(np.linalg.eigvalsh(found / scale), np.geomspace(1, 1e6, 6), 1e-6)
    np.testing.assert_allclose(model.centre - np.linalg.solve(found, gradient), centre, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [1, 6, 7])
def test_packed_normal_equations_agree_with_dense_ones(n, dtype):
    design = np.random.default_rng(n).normal(size=(11, n))
    gram, vector = design.T @ design, np.arange(1.0, n + 1)
    expected = np.linalg.solve(gram + 0.5 * gram.diagonal().max() * np.eye(n), vector)
    solve = packed_solver([design[:4], design[4:]], 0.5, dtype)
    np.testing.assert_allclose(solve(vector), expected, 1e3 * np.finfo(dtype).eps)


def test_a_model_is_judged_on_points_that_it_has_not_seen():
    def noise(x):
        return np.random.default_rng(x[0, 0] + 50).random(len(x))

    # With 31 points for 28 coefficients, a fit all but passes through them.
    models = [fitted(noise, FULL, [(-50, 50)] * 6, count=31, seed=seed)[0] for seed in range(20)]
    assert abs(np.mean([model.tau for model in models])) < 0.15
    assert not any(model.is_exact for model in models)


def test_too_simple_a_model_is_not_exact():
    function = bowl(hessian("random-ellipse", 4, 10), 0)
    exact = [fitted(function, kind, [(-9, 9)] * 4)[0].is_exact for kind in (LINEAR, DIAGONAL, FULL)]
    assert exact == [False, False, True]


@pytest.mark.parametrize("seed", range(8))
def test_the_lowest_point_is_that_of_brute_force(seed):
    centre = np.random.default_rng(seed).uniform(-2, 2, 4)
    function = bowl(hessian("random-ellipse", 4, 300, seed=seed), centre)
    model, box, _ = fitted(function, FULL, [(-9, 9)] * 4)
    grid = np.array([*itertools.product(range(-9, 10), repeat=4)])
    assert (lowest_points(model, box)[0] == grid[function(grid).argmin()]).all()


@pytest.mark.parametrize("rank", [2, 4, 7])
def test_a_thorough_search_in_a_tight_box_is_that_of_brute_force(rank):
    grid, quick_misses = np.indices([5] * 7).reshape(7, -1).T, 0
    for seed in range(6):
        rng = np.random.default_rng([rank, seed])
        root = rng.normal(size=(rank, 7)) * np.geomspace(1, 100, rank)[:, None]
        function = bowl(root.T @ root, rng.uniform(-0.5, 4.5, 7))
        model, box, _ = fitted(function, FULL, [(0, 4)] * 7)
        best = grid[function(grid).argmin()]
        assert lowest_points(model, box, thorough=True)[0].tolist() == best.tolist()
        quick_misses += (lowest_points(model, box)[0] != best).any()
    assert quick_misses >= 2


def test_a_model_counts_the_coefficients_that_its_points_leave_open():
    box = Box(Variables(bounds=[(-9, 9)] * 4))
    x = np.random.default_rng(0).integers(-9, 10, (60, 4))
    x[::2, 0], x[1::2, 1:3] = 0, 0  # the first variable never moves with the next two
    model = Quadratic(box, FULL, x, bowl(np.eye(4) + 1, 0.3)(x))
    assert model.is_exact and model.unknown == 2


def test_a_separable_model_is_solved_with_concave_and_linear_terms():
    def function(x):
        return (x[:, 0] - 2.3) ** 2 - (x[:, 1] - 1) ** 2 + 3 * x[:, 2] + (x[:, 3] - 0.25) ** 2

    model, box, _ = fitted(function, DIAGONAL, [(-6, 6)] * 4, [1, 1, 1, 0])
    np.testing.assert_allclose(lowest_points(model, box)[0], [2, -6, -6, 0.25], atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_reals_are_at_their_best_given_the_integers_and_within_bounds(seed):
    bounds = [(0, 1), (-4, 4), (-1, 1), (-1, 1)]
    centre = np.random.default_rng(seed).uniform(-2, 2, 4)
    function = bowl(hessian("random-ellipse", 4, 30, seed=seed), centre)
    model, box, _ = fitted(function, FULL, bounds, [1, 1, 0, 0])

    def least(whole):
        given = lambda reals: function(np.r_[whole, reals])  # noqa: E731
        return scipy.optimize.minimize(given, [0, 0], bounds=bounds[2:], tol=1e-13).fun

    points = lowest_points(model, box)
    assert ((box.low <= points) & (points <= box.high)).all()
    best = min(map(least, itertools.product(range(2), range(-4, 5))))
    assert function(points[0]) == pytest.approx(best, abs=1e-6)


def test_categories_have_effects_in_no_order():
    effects = np.array([5.0, -1.0, 7.0, -2.0, 3.0])

    def function(x):
        return effects[x[:, 0]] + (x[:, 1] - 4) ** 2

    model, box, _ = fitted(function, DIAGONAL, [(0, 4), (0, 9)], unordered=[True, False])
    assert model.is_exact and lowest_points(model, box)[0].tolist() == [3, 4]


@pytest.mark.parametrize(("n", "tours"), [(10, 0), (30, 4)])
def test_beams_find_the_point_that_exhaustive_search_proves(n, tours):
    for seed in range(3):
        covariance = np.linalg.inv(hessian("random-ellipse", n, 1e6, seed=seed))
        centre = np.random.default_rng(seed).uniform(-99, 99, n)
        found = near_points(centre, np.linalg.cholesky(covariance), 1, tours)
        assert found.tolist() == closest_points(centre, covariance)[0].tolist()


def test_heights_keep_the_low_digits_of_huge_values():
    keys = [(0, 10**30 + 2), (0, 10**30), (1, 0), (0, math.inf), (0, -math.inf), (0, 10**400)]
    assert heights(keys).tolist() == [2, 0, *[math.inf] * 4]
    assert heights([(0, 10**400 + 1), (0, 10**400), (2, 0)]).tolist() == [1, 0, math.inf]


def test_concordance_is_kendalls_tau_and_gives_ties_nothing():
    a, b = np.random.default_rng(0).random((2, 30))
    assert concordance(a, a + b) == pytest.approx(scipy.stats.kendalltau(a, a + b).statistic)
    assert concordance(a, np.ones(30)) == 0


def test_the_archive_keeps_the_latest_distinct_points():
    archive = Archive(3, 1, np.dtype(np.float64))
    assert (
        archive.add(np.array([[1.0], [0.0], [-0.0], [2.0], [3.0]]), [(0, k) for k in range(5)]) == 4
    )
    x, keys = archive.latest(9)
    assert (x.ravel().tolist(), keys) == ([3, 2, 0], [(0, 4), (0, 3), (0, 2)])
    assert archive.unseen(np.array([[1.0], [2.0], [1.0], [5.0]])).tolist() == [[1], [5]]
