"""The wrapper as a strategy: what it finds, around every method, and how it is stored."""

import io
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import LinearConstraint, NonlinearConstraint

import ies
from ies.constraints import Constrained

from . import problems
from .problems import least, points, search

SAMPLES = Path(__file__).parent / "samples"


def assert_kept(seen, constraint):
    sums = points(seen) @ constraint.A.T
    assert ((constraint.lb <= sums) & (sums <= constraint.ub)).all()


@pytest.mark.parametrize(
    ("problem", "size", "budget"),
    [
        (problems.knapsack, [30], 3000),
        (problems.assignment, [6], 500),
        (problems.transport, [3, 4], 1500),
        (problems.allocation, [8], 2500),
    ],
)
def test_it_finds_the_exact_optimum(problem, size, budget):
    fun, best, arguments = problem(0, *size)
    seen = search(Constrained(**arguments, method="lattice", seed=0), fun, budget, best)
    assert least(seen) == best and points(seen).min() >= 0
    assert_kept(seen, arguments["constraints"])


@pytest.mark.parametrize("seed", [50, pytest.param(51, marks=pytest.mark.slow)])
def test_knapsacks_end_within_half_a_percent(seed):
    fun, best, arguments = problems.knapsack(seed)
    # Through a rising function, so that nothing can be made of the objective's being linear.
    goal = np.exp(0.995 * best / 100)
    seen = search(Constrained(**arguments, seed=0), lambda x: np.exp(fun(x) / 100), 20_000, goal)
    assert least(seen) <= goal
    assert_kept(seen, arguments["constraints"])


def test_a_thin_unbounded_region():
    slab = LinearConstraint([1000, -1001], 0, 1)
    seen = search(
        Constrained([0, 0], constraints=slab, seed=0), lambda x: abs(x[0] - 500500), 400, 0
    )
    assert least(seen) == 0
    assert_kept(seen, slab)


@pytest.mark.parametrize("method", ies.METHODS)
def test_every_method_is_held_inside(method):
    both = LinearConstraint([[2, 3, 5, 0], [1, 0, 0, 1]], [100, -np.inf], [100, 12])
    strategy = Constrained([0, 0, 0, 0], bounds=(0, 50), constraints=both, method=method, seed=0)
    seen = search(strategy, lambda x: ((x - [9, 9, 11, 9]) ** 2).sum(), 300, 30)
    assert least(seen) <= 30 < seen[next(iter(seen))][0]
    assert_kept(seen, both)


@pytest.mark.parametrize("vectorized", [False, True])
def test_keep_feasible_from_an_infeasible_start(vectorized):
    def squares(x):
        assert x.ndim == 1 + vectorized and (x[..., 0] - x[..., 1] == 3).all()
        return (x**2).sum(-1)

    constraints = [
        NonlinearConstraint(squares, 0, 500, keep_feasible=True),
        LinearConstraint([1, -1, 0], 3, 3),
    ]
    strategy = Constrained([90, 90, 90], constraints=constraints, vectorized=vectorized, seed=0)
    best = min(
        -2 * b - 3 - c for b in range(23) for c in range(23) if (b + 3) ** 2 + b * b + c * c <= 500
    )
    seen = search(strategy, lambda x: -x.sum(), 300, best)
    assert least(seen) == best and (points(seen) ** 2).sum(1).max() <= 500


def test_only_the_flagged_components_are_kept_and_nan_is_infeasible():
    def parts(x):
        return [torch.tensor(float(x[0]), requires_grad=True).sqrt(), x[1]]

    constraint = NonlinearConstraint(parts, -np.inf, 2, keep_feasible=[True, False])
    strategy = Constrained(bounds=[(-3, 6), (5, 5)], constraints=constraint)
    assert sorted(strategy.feasible_rows[:, 0]) == [0, 1, 2, 3, 4]


def test_one_feasible_point_in_a_large_box_is_asked_for_again():
    alone = NonlinearConstraint(lambda x: abs(x - 7).sum(), 0, 0, keep_feasible=True)
    strategy = Constrained([0, 0, 0], constraints=alone, seed=0)
    for _ in range(5):
        assert (strategy.ask() == 7).all()
        strategy.tell(strategy.ask(), np.zeros(len(strategy.ask())))


def test_told_violations_rank_before_values():
    strategy = Constrained([0, 0], constraints=LinearConstraint([1, 1], 0, 0), seed=0)
    keys = []
    for _ in range(40):
        x = strategy.ask()
        strategy.tell(x, x[:, 0], violations=25 - x[:, 0])
        keys += x[:, 0].tolist()
    assert 25 in keys[-40:]


def test_known_points_reach_the_method_unless_infeasible():
    class Follower(ies.Strategy):
        def absorb(self, x, keys):
            self.best = x[[keys.index(min(keys))]]

        def sample(self):
            return self.best

    strategy = Constrained([0, 0], constraints=LinearConstraint([2, 3], 0, 0), method=Follower)
    strategy.tell_known([[9000, -6000], [-9000, 0], [3, -2]], [0, -1, 1])
    assert strategy.ask().tolist() == [[0, 0], [9000, -6000]]


def stored_search(total=40, method="lattice"):
    """The search of the stored samples."""
    matrix = [[1, 1, 1, 1, 0], [0.1, 0.3, 0, 0, 0.2]]
    constraint = LinearConstraint(matrix, [total, -np.inf], [total, 4.5])
    return Constrained(bounds=[(0, 40)] * 5, constraints=constraint, method=method, seed=3)


def advance(strategy, generations):
    asked = []
    for _ in range(generations):
        asked += (x := strategy.ask()).tolist()
        strategy.tell(x, ((x - [30, 20, -5, 4, 9]) ** 2).sum(1))
    return asked


@pytest.mark.parametrize("method", ["lattice", "auto"])
@pytest.mark.parametrize("waiting", [False, True])
def test_a_copy_continues_alike(waiting, method):
    strategy, twin, file = stored_search(method=method), stored_search(method=method), io.BytesIO()
    advance(strategy, 15)
    if waiting:
        strategy.ask()
    torch.save(strategy.state_dict(), file)
    twin.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    pickled = pickle.dumps(strategy)
    assert advance(strategy, 10) == advance(twin, 10) == advance(pickle.loads(pickled), 10)
    texts = [text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)]
    assert not [
        t for t in texts if t.startswith(("ies", "discrete_lattice", "scipy")) and "._" in t
    ]


def test_a_state_brings_its_own_coordinates():
    total = LinearConstraint(np.ones(5), 40, 40)
    one, other = (Constrained(x0, constraints=total, seed=0) for x0 in ([8] * 5, [40, 0, 0, 0, 0]))
    advance(one, 3)
    other.load_state_dict(one.state_dict())
    assert advance(one, 5) == advance(other, 5)


def test_another_state_is_refused():
    state = stored_search().state_dict()
    with pytest.raises(ValueError, match="under the linear constraints"):
        stored_search(total=39).load_state_dict(state)
    with pytest.raises(ValueError, match="upgrade"):
        stored_search().load_state_dict({**state, "frame": {**state["frame"], "version": 99}})


def test_a_state_whose_points_break_an_edited_constraint_is_refused():
    one, other = (
        Constrained(
            [0, 0], constraints=NonlinearConstraint(sum, 0, top, keep_feasible=True), seed=0
        )
        for top in (50, 0)
    )
    for _ in range(5):
        one.tell(one.ask(), -one.ask().sum(1))
    with pytest.raises(ValueError, match="other constraints"):
        other.load_state_dict(one.state_dict())


def test_reseeding():
    one, other = stored_search(), stored_search()
    other.reseed(1)
    assert advance(one, 3) != advance(other, 3)


def test_the_stored_samples_open():
    """Both were stored after 15 generations and one more ask."""
    loaded = stored_search()
    loaded.load_state_dict(torch.load(SAMPLES / "state-v1.pt", weights_only=True))
    unpickled = pickle.loads((SAMPLES / "constrained-v1.pickle").read_bytes())
    assert loaded.generation == unpickled.generation == 15
    assert loaded.ask().tolist() == json.loads((SAMPLES / "asked-v1.json").read_text())
    asked = advance(loaded, 60)
    assert asked == advance(unpickled, 60)
    assert [27, 6, 0, 7, 0] in asked  # the optimum, by brute force
