"""The default method on quadratics whose bounds matter, within twice their coefficients."""

import numpy as np
import pytest

import ies
from discrete_lattice.geometry import closest_points
from ies.problems import hessian

N = 10


def lowest(function, bounds, least):
    settings = {"budget": (N + 1) * (N + 2), "target": least + 1e-9, "seed": 0}
    return ies.minimize(function, bounds=bounds, **settings).x.tolist()


@pytest.mark.parametrize("seed", range(2))
def test_bounds_just_past_the_centre(seed):
    matrix = hessian("random-ellipse", N, 1e6, seed=seed) / 1e3
    centre = np.random.default_rng(seed).uniform(-20, 20, N)
    low = np.where(np.arange(N) < 3, np.ceil(centre), -50).astype(int)
    covariance = np.linalg.inv(matrix)
    points, values = closest_points(centre, (covariance + covariance.T) / 2, 500)
    first = (points.numpy() >= low).all(1).nonzero()[0][0]

    def function(x):
        return (x - centre) @ matrix @ (x - centre)

    bounds = [(end, 50) for end in low]
    assert lowest(function, bounds, values[first].item()) == points[first].tolist()


@pytest.mark.parametrize("seed", range(2))
def test_a_singular_quadratic_in_a_small_box(seed):
    rng = np.random.default_rng(seed)
    matrix, planted = rng.normal(size=(N // 2, N)), rng.integers(0, 4, N)

    def function(x):
        return ((matrix @ (x - planted)) ** 2).sum()

    assert lowest(function, [(0, 3)] * N, 0) == planted.tolist()
