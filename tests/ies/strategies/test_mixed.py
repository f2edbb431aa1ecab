"""Reals, named variables and huge ranges."""

import io
import itertools
import math
import pickle

import numpy as np
import pytest
import torch

import ies
from ies import Choice, Integer, Real

SPACE = {
    "width": Integer(16, 512, step=16),
    "steps": Integer(1, 100_000, log=True),
    "rate": Real(1e-7, 1.0, log=True),
    "dropout": Real(0, 0.8),
    "pipe": Choice([0.5, 0.75, 1.0, 1.5, 2.0, 3.0], ordered=True),
    "solver": Choice(["sgd", "adam", "lbfgs", None]),
}
GOAL = {"width": 96, "steps": 3, "rate": 3e-4, "dropout": 0.0, "pipe": 1.5, "solver": "lbfgs"}


def loss(p):
    logs = math.log(p["steps"] / 3) ** 2 + math.log(p["rate"] / 3e-4) ** 2
    plain = (p["width"] / 96 - 1) ** 2 + p["dropout"] + abs(p["pipe"] - 1.5)
    return logs + plain + (p["solver"] != "lbfgs")


def run(search, fun, budget, target=-math.inf):
    """The best value, its point, and the evaluations used."""
    best, point, used = math.inf, None, 0
    while used < budget and best > target:
        x = search.ask()
        values = [fun(row) for row in x]
        search.tell(x, values)
        used += len(x)
        if min(values) < best:
            best, point = min(values), x[values.index(min(values))]
    return best, point, used


@pytest.mark.parametrize("options", [{}, {"diagonal": True}, {"family": "dg"}])
def test_reals_beside_integers_reach_the_last_bit(options):
    goal = np.array([math.pi, 7, -1e6 / 3, -20, 1e-9 / 7])
    bounds = [(0, 10), (0, 50), (None, None), (-99, None), (0, None)]
    search = ies.Lattice(
        [1, 1, 1, 1, 1], bounds=bounds, integrality=[0, 1, 0, 1, 0], seed=0, **options
    )
    _, x, _ = run(search, lambda x: (((x - goal) / goal) ** 2).sum(), 20_000, target=0)
    assert x.tolist() == goal.tolist()


def test_reals_follow_the_integers_along_a_narrow_valley():
    def valley(x):
        return 1e4 * ((x[2] - 0.37 * x[0]) ** 2 + (x[3] + x[0] - 1.3 * x[1]) ** 2) + (
            (x[0] - 31) ** 2 + (x[1] + 12) ** 2
        )

    search = ies.Lattice([0, 0, 0, 0], integrality=[1, 1, 0, 0], seed=0)
    _, x, _ = run(search, valley, 5000, target=1e-16)
    np.testing.assert_allclose(x, [31, -12, 11.47, -46.6], rtol=1e-10)


def test_reals_alone_solve_rosenbrock():
    def rosenbrock(x):
        return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()

    search = ies.Lattice(bounds=[(-5, 5)] * 4, integrality=False, seed=0)
    assert run(search, rosenbrock, 6000, target=1e-20)[0] <= 1e-20


def test_an_optimum_on_a_real_bound_is_hit_exactly():
    search = ies.Lattice(bounds=[(0.1, 0.7), (0.1, 0.7), (0, 9)], integrality=[0, 0, 1], seed=0)
    assert run(search, lambda x: x[0] - x[1] + x[2], 1000)[1].tolist() == [0.1, 0.7, 0]


@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_named_variable_together(seed):
    _, point, _ = run(ies.Lattice(space=SPACE, seed=seed), loss, 4000, target=1e-22)
    assert point == {**GOAL, "rate": pytest.approx(3e-4, rel=1e-10)}
    assert [type(value) for value in point.values()] == [int, int, float, float, float, str]


def test_the_listed_order_of_categories_does_not_matter():
    def points(values):
        space, seen = {**SPACE, "solver": Choice(values)}, []
        run(ies.Lattice(space=space, seed=0), lambda p: seen.append(p) or loss(p), 100)
        return seen

    first, *others = map(points, itertools.permutations(["sgd", "lbfgs", None]))
    assert all(other == first for other in others)


def test_no_category_is_nearer_than_another():
    search = ies.Lattice(space={"c": Choice(range(9))}, population=2000, seed=0)
    for _ in range(8):
        x = search.ask()
        search.tell(x, [p["c"] != 4 for p in x])
    counts = np.bincount([p["c"] for p in search.ask()])
    others = np.delete(counts, 4)
    assert counts[4] > 1400
    assert others.min() > 0.6 * others.mean() and others.max() < 1.4 * others.mean()


def test_many_categories_with_scrambled_costs():
    costs = np.random.default_rng(0).permuted(np.tile(np.arange(8), (12, 1)), axis=1)
    search = ies.Lattice(space={i: Choice(range(8)) for i in range(12)}, seed=0)
    assert run(search, lambda p: sum(costs[i, k] for i, k in p.items()), 3000, target=0)[0] == 0


@pytest.mark.parametrize("method", ["lattice", "1+1-dg", "uncorrelated-dg"])
def test_log_integers_reach_small_and_large_values(method):
    space = {name: Integer(1, 10**6, log=True) for name in "ab"}
    search = ies.METHODS[method](space=space, seed=0)
    best = run(search, lambda p: abs(math.log(p["a"] / 2)) + abs(math.log(p["b"] / 317)), 9000, 0)
    assert best[1] == {"a": 2, "b": 317}


@pytest.mark.parametrize(
    ("method", "options", "budget"),
    [
        ("lattice", {}, 2000),
        ("lattice", {"diagonal": True}, 2000),
        ("lattice", {"family": "dg"}, 2000),
        ("1+1-dg", {}, 15_000),
        ("correlated-sb", {}, 30_000),
    ],
)
@pytest.mark.parametrize("x0", [None, [0]])
def test_a_range_of_1e17_is_solved_exactly(method, options, budget, x0):
    search = ies.METHODS[method](x0, bounds=[(0, 10**17)], seed=0, **options)
    _, x, _ = run(search, lambda x: abs(int(x[0]) - 4 * 10**16 - 1), budget, target=0)
    assert x.tolist() == [4 * 10**16 + 1]


def test_the_widest_box_in_several_variables():
    goal = [2**60, -(2**59) - 3, 12345]
    search = ies.Lattice(bounds=[(1 - 2**60, 2**60 - 1)] * 3, seed=0)
    _, x, _ = run(search, lambda x: sum((int(a) - b) ** 2 for a, b in zip(x, goal)), 8000, 1)
    assert x.tolist() == [2**60 - 1, *goal[1:]]


@pytest.mark.parametrize("fun", [lambda x: 0.0, lambda x: -x.sum(), lambda x: (x[1] - x[2]) ** 2])
def test_flat_endless_and_singular_objectives_stay_finite(fun):
    search = ies.Lattice([0, 0, 0], integrality=[1, 0, 0], seed=0)
    run(search, fun, 5000)
    assert np.isfinite(search.ask()).all() and 0 < search.step < math.inf


@pytest.mark.parametrize("method", ["1+1-dg", "correlated-tn"])
@pytest.mark.parametrize(("name", "kind"), [("rate", "real"), ("solver", "an unordered Choice")])
def test_a_method_says_what_it_cannot_take(method, name, kind):
    with pytest.raises(ValueError, match=f"'{name}' is {kind}: use the method 'lattice'"):
        ies.METHODS[method](space={"width": SPACE["width"], name: SPACE[name]})
    fixed = {"width": SPACE["width"], "rate": Real(0.25, 0.25), "solver": Choice(["sgd"])}
    assert ies.METHODS[method](space=fixed).ask()[0]["rate"] == 0.25


@pytest.mark.parametrize("method", ies.METHODS)
def test_x0_comes_first_in_every_method(method):
    space, x0 = {"a": SPACE["width"], "b": SPACE["steps"]}, {"a": 32, "b": 77_777}
    assert ies.METHODS[method](x0, space=space, seed=0).ask()[0] == x0
    assert ies.METHODS[method]([3, -8, 5], seed=0).ask()[0].tolist() == [3, -8, 5]


def test_a_mixed_x0_comes_first_and_exactly():
    x0 = {**GOAL, "rate": 0.1 + 0.2, "dropout": 1 / 3}
    points = ies.Lattice(x0, space=SPACE, seed=0).ask()
    assert points[0] == x0 and points.count(x0) == 1


@pytest.mark.parametrize("generations", [0, 1, 170])
@pytest.mark.parametrize("waiting", [False, True])
def test_a_mixed_run_continues_from_a_state_dict_or_a_pickle(generations, waiting):
    first, second = (ies.Lattice(GOAL, space=SPACE, seed=seed) for seed in (1, 2))
    run(first, loss, generations * 9)
    if waiting:
        first.ask()
    first.tell_known({**GOAL, "width": 112}, -(10**30))
    torch.save(first.state_dict(), file := io.BytesIO())
    second.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    third = pickle.loads(pickle.dumps(first))
    for search in (first, second, third):
        run(search, loss, 300)
    assert first.ask() == second.ask() == third.ask()


def test_a_state_of_other_kinds_is_refused():
    state = ies.Lattice([0, 0], integrality=[1, 0]).state_dict()
    for integrality in ([0, 1], [1, 1]):
        with pytest.raises(ValueError, match="real at"):
            ies.Lattice([0, 0], integrality=integrality).load_state_dict(state)
