"""Reals beside integers, against SciPy's solvers and closed forms."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import ies
from ies.constraints import Constrained

from .problems import least, points, search, table_sums


def test_a_real_optimum_on_a_face_is_found_from_inside():
    normal, centre = np.array([0.1, 0.7, -0.3, 1.9]), np.array([5.0, 4, 3, 2])
    best = (normal @ centre - 1) ** 2 / (normal @ normal)
    strategy = Constrained(
        centre, integrality=False, constraints=LinearConstraint(normal, -1e300, 1), seed=0
    )
    seen = search(strategy, lambda x: ((x - centre) ** 2).sum(), 1500)
    assert least(seen) == pytest.approx(best, abs=1e-10)
    assert all(normal @ x <= 1 and sum(normal * x) <= 1 for x in points(seen))


def test_fixed_charges_with_a_real_total():
    costs = np.array([50, 20, 35, 45, 1.0, 2.5, 1.5, 1.2])
    arguments = {
        "bounds": Bounds(0, [1] * 4 + [100] * 4),
        "integrality": [1] * 4 + [0] * 4,
        "constraints": [
            LinearConstraint(np.hstack([-50 * np.eye(4), np.eye(4)]), ub=0),
            LinearConstraint([0] * 4 + [1] * 4, 120.5, 120.5),
        ],
    }
    best = milp(costs, **arguments).fun
    seen = search(Constrained(**arguments, seed=0), lambda x: costs @ x, 1500, best + 1e-6)
    assert least(seen) == pytest.approx(best, abs=1e-6)
    x = points(seen)
    assert (x[:, 4:] <= 50 * x[:, :4] + 1e-13).all() and x.min() >= 0 and not (x[:, :4] % 1).any()
    np.testing.assert_allclose(x[:, 4:].sum(1), 120.5, rtol=1e-12)


def test_redundant_real_equalities():
    rng, sums = np.random.default_rng(0), table_sums(3, 3)
    costs, totals = rng.random(9), sums @ rng.random(9)
    balance = LinearConstraint(sums, totals, totals)
    strategy = Constrained(bounds=[(0, 9)] * 9, integrality=False, constraints=balance, seed=0)
    best = milp(costs, constraints=balance).fun
    seen = search(strategy, lambda x: costs @ x, 4000, best + 1e-9)
    assert least(seen) == pytest.approx(best, abs=1e-9)
    assert abs(points(seen) @ sums.T - totals).max() < 1e-11 and points(seen).min() >= 0


def test_reals_that_equalities_fix_leave_a_lattice():
    # Subtracting the second from the first leaves 3 a - 2 b = 1.
    both = LinearConstraint([[0.4, -0.1, 0.7], [0.1, 0.1, 0.7]], [2.1, 2], [2.1, 2])
    strategy = Constrained(
        bounds=[(0, 20), (0, 20), (0, 9)], integrality=[1, 1, 0], constraints=both
    )
    expected = [[a, b, (20 - a - b) / 7] for a, b in [(1, 1), (3, 4), (5, 7), (7, 10)]]
    np.testing.assert_allclose(sorted(strategy.feasible_rows.tolist()), expected)


def test_a_narrow_real_makes_a_thin_region_for_unbounded_integers():
    line = LinearConstraint([1000, -1001, 1], 0.5, 0.5)
    bounds = [(None, None), (None, None), (0, 1)]
    strategy = Constrained(
        [0, 0, 0.5], bounds=bounds, integrality=[1, 1, 0], constraints=line, seed=0
    )
    seen = search(strategy, lambda x: abs(x[0] - 50050), 300, 0)
    assert least(seen) == 0 and (points(seen) @ line.A[0] == 0.5).all()


def test_a_real_x0_comes_first_as_given():
    x0 = [0.1, 0.2, 0.7]
    strategy = Constrained(
        x0, bounds=(0, 1), integrality=False, constraints=LinearConstraint([1] * 3, 1, 1)
    )
    assert strategy.ask()[0].tolist() == x0


@pytest.mark.parametrize(
    ("constraint", "point"),
    [
        (LinearConstraint([[1, 1], [1, -1]], [1, 0.5], [1, 0.5]), [0.75, 0.25]),
        (LinearConstraint([1, 3], ub=0), [0, 0]),
        (
            LinearConstraint([[1, 2], [2, 1], [1, 1]], [-np.inf, -np.inf, 0.4], [0.6, 0.6, 9]),
            [0.2] * 2,
        ),
    ],
)
def test_a_real_region_of_one_point(constraint, point):
    strategy = Constrained(bounds=[(0, 1)] * 2, integrality=False, constraints=constraint, seed=0)
    assert abs(points(search(strategy, sum, 20)) - point).max() < 1e-13


@pytest.mark.parametrize(
    ("integrality", "constraint"),
    [
        ([0, 0], LinearConstraint([[1, 1], [1, -1], [1, 0]], [1, 0, 0.6], [1, 0, 0.6])),
        ([0, 0], LinearConstraint([1, 1], lb=2.001)),
        ([0, 0], LinearConstraint([1, 1], lb=2 + 1e-9)),
        ([1, 0], LinearConstraint([3, 1], 1.5, 2.5)),
    ],
)
def test_an_empty_mixed_region_is_refused(integrality, constraint):
    with pytest.raises(ValueError, match="no feasible point"):
        Constrained(bounds=[(0, 1)] * 2, integrality=integrality, constraints=constraint)


@pytest.mark.parametrize("step", [None, 3, {"rate": 0.01, "a": 20}])
def test_a_named_space_of_every_kind(step):
    space = {
        "a": ies.Integer(0, 200, step=5),
        "b": ies.Integer(1, 200),
        "rate": ies.Real(1e-6, 1, log=True),
        "kind": ies.Choice(["x", "y", "z"]),
    }
    constraints = LinearConstraint([[1, 2, 0, 0], [0, 1, 1000, 0]], [200, 0], [200, 60])

    def fun(p):
        assert p["a"] + 2 * p["b"] == 200 and p["b"] + 1000 * p["rate"] <= 60
        return abs(p["b"] - 35) + abs(np.log10(p["rate"]) + 4) + (p["kind"] != "y")

    strategy = Constrained(space=space, constraints=constraints, step=step, seed=0)
    assert least(search(strategy, fun, 800, 0.01)) <= 0.01


def test_a_method_that_takes_no_reals_says_so():
    with pytest.raises(ValueError, match="integer variables only"):
        Constrained(
            [0, 0], integrality=[1, 0], constraints=LinearConstraint([1, 1], 0), method="1+1-dg"
        )


@pytest.mark.parametrize("rest", [ies.Real(0, 1000), ies.Integer(0, 1000)])
def test_a_total_with_a_catalogue_is_made_up_by_the_other_variables(rest):
    space = {"a": ies.Choice([1, 2, 5, 13, 40], ordered=True), "b": ies.Integer(0, 999), "c": rest}

    def fun(p):
        assert sum(p.values()) == pytest.approx(1000, abs=1e-11)
        return (p["a"] - 13) ** 2 + (p["b"] - 22) ** 2

    total = LinearConstraint([1, 1, 1], 1000, 1000)
    run = {"method": "lattice", "budget": 1000, "target": 0, "seed": 0}
    assert ies.minimize(fun, space=space, constraints=total, **run).success
