"""What users of SciPy and of other optimisers expect."""

import functools
import itertools
import time

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

import ies

from .helpers import bowl, failing, logged, summary

SPACE = {
    "width": ies.Integer(16, 256, step=16),
    "rate": ies.Real(1e-5, 1, log=True),
    "kind": ies.Choice(["a", "b", "c"]),
}


def tuning(x):
    return abs(x["width"] - 64) / 16 + (np.log10(x["rate"]) + 3) ** 2 + (x["kind"] != "b")


def test_mixed_and_named_variables():
    calls = []
    mixed = {"integrality": [True, False], "target": 0.25 + 1e-12, "seed": 0}
    result = ies.minimize(logged(lambda x: bowl(x + 0.5), calls), [9, 0.1], **mixed)
    assert calls[0] == [9, 0.1] and result.success and result.x[1] == pytest.approx(2.5, abs=1e-5)
    result = ies.minimize(tuning, space=SPACE, target=1e-8, seed=0)
    assert result.x == {"width": 64, "rate": pytest.approx(1e-3, rel=1e-3), "kind": "b"}


@pytest.mark.parametrize("noisy", [False, True])
def test_a_named_run_resumes_and_takes_batches(noisy, tmp_path):
    run = {"space": SPACE, "budget": 60, "seed": 0, "constraints": lambda x: x["width"] - 200}
    run["noisy"] = noisy
    with pytest.raises(KeyboardInterrupt):
        ies.minimize(failing(tuning, [], 25), checkpoint=tmp_path / "run", **run)
    resumed = summary(ies.minimize(tuning, checkpoint=tmp_path / "run", **run))
    other = {**SPACE, "kind": ies.Choice(["a", "b", "d"])}
    with pytest.raises(ValueError, match="space differs"):
        ies.minimize(tuning, checkpoint=tmp_path / "run", **run | {"space": other})
    run["constraints"] = lambda points: [x["width"] - 200 for x in points]
    assert resumed == summary(ies.minimize(lambda xs: [*map(tuning, xs)], vectorized=True, **run))


class Released(ies.Strategy):
    """As written for version 0.1: it knows four arguments, and looks at them."""

    _STATE = ("_start",)

    def __init__(self, x0, step, bounds, seed):
        super().__init__(np.array(x0), step=step, bounds=bounds, seed=seed)
        assert bounds is None or np.shape(bounds) == (len(x0), 2)

    def _sample(self):
        units = np.eye(self._n, dtype=np.int64)
        return self._move(self._start, np.vstack([units, -units]))

    def _update(self, x, keys):
        self._start = x[keys.index(min(keys))]

    def _steps(self):
        return self._first_step


@pytest.mark.parametrize(
    "call",
    [
        {"x0": [9, 9]},
        {"bounds": [(0, 20)] * 2, "integrality": True},
        {"x0": [9, 9], "constraints": LinearConstraint([1, 1], 2, 30)},
    ],
)
def test_a_class_written_for_the_release(call):
    assert ies.minimize(bowl, method=Released, target=0, **call).success


def test_a_class_that_cannot_take_reals_says_so():
    with pytest.raises(ValueError, match="real"):
        ies.minimize(bowl, [9, 9], method=Released, integrality=[1, 0])


@pytest.mark.parametrize("args", [([5, 6],), [5, 6], np.array([5, 6])])
def test_args_go_to_fun_alone(args):
    def fun(x, centre):
        return abs(x - centre).sum()

    result = ies.minimize(fun, [0, 0], args=args, constraints=lambda x: x - 9, target=0, seed=0)
    assert result.x.tolist() == [5, 6]


def test_known_points_are_free_and_may_be_the_answer():
    points, calls = np.array(list(itertools.product(range(5), repeat=2))), []
    run = {"bounds": [(0, 5)] * 2, "known": (points, bowl(points)), "seed": 0}
    result = ies.minimize(logged(bowl, calls), **run)
    assert result.nfev == len(calls) == 36 - 25 and all(5 in x for x in calls)
    assert (result.x.tolist(), result.history) == ([3, 3], [(0, 0.0)])
    result = ies.minimize(bowl, target=0, **run)
    assert (result.nfev, result.success) == (0, True)


def test_known_points_steer_the_search():
    calls, run = [], {"bounds": [(-1000, 1000)] * 6, "method": "lattice", "seed": 0}

    def far(x):
        return bowl(x - 700)

    first = ies.minimize(logged(far, calls), budget=400, **run)
    known = (calls, far(np.array(calls)))
    assert ies.minimize(far, known=known, budget=300, **run).fun < first.fun
    assert ies.minimize(far, known=known, budget=300, seed=0, method="lattice").fun < first.fun


@pytest.mark.parametrize("constraint", [lambda x: 5 - x[0], LinearConstraint([1, 0], 5, np.inf)])
def test_an_infeasible_known_point_is_not_the_answer(constraint):
    known = ([[3, 3], [6, 3]], [0, 9])
    result = ies.minimize(bowl, [9, 9], known=known, constraints=constraint, budget=1)
    assert (result.x.tolist(), result.violation) == ([6, 3], 0)


@pytest.fixture
def slow_bowl(monkeypatch):
    """Each evaluation takes a minute of a clock of our own."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def fun(x):
        now[0] += 60
        return bowl(x)

    return fun


def test_max_time_stops_within_a_generation_and_resumes(slow_bowl, tmp_path):
    run = {"x0": [40] * 5, "seed": 0, "budget": 30, "method": "lattice"}
    result = ies.minimize(slow_bowl, max_time=11 * 60, **run)
    assert (result.nfev, result.success, result.message) == (11, True, "Used up the time.")
    assert ies.minimize(slow_bowl, max_time=0, **run).nfev == 1
    saved = {"checkpoint": tmp_path / "run", "options": {"verify": False}, **run}
    counts = [ies.minimize(slow_bowl, max_time=t * 60, **saved).nfev for t in (11, 0, 3)]
    assert counts == [11, 11, 14]
    assert summary(ies.minimize(slow_bowl, **saved)) == summary(ies.minimize(bowl, **run))


def test_max_time_leaves_room_for_a_noisy_estimate(slow_bowl):
    result = ies.minimize(slow_bowl, [40] * 2, noisy=True, max_time=100 * 60, seed=0)
    assert result.nfev == 100 and result.repeats >= 10 and result.fun == bowl(result.x)


def via_scipy(**call):
    options = {"seed": 0, "method": "lattice", **call.pop("options", {})}
    call = {"fun": bowl, "x0": [9, 9], **call}
    return scipy.optimize.minimize(method=ies.minimize, options=options, **call)


@pytest.mark.parametrize("run", [via_scipy, functools.partial(ies.minimize, bowl, [9, 9])])
def test_callback_forms(run):
    def by_keyword(*, intermediate_result):
        return intermediate_result.nit == 2

    def raising(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    for callback in (by_keyword, raising, lambda x, state: (x == state.x).all() and state.nit == 2):
        result = run(callback=callback)
        assert (result.nit, result.success) == (2, False)
    assert run(callback=lambda xk, convergence: 0 < convergence < 1 and len(xk) == 2).nit == 1
    assert run(callback=lambda x, f, context: f == bowl(x)).nit == 1


def test_one_argument_is_the_result_unless_scipy_calls():
    seen = []
    run = {"x0": [9, 9], "budget": 1}
    for callback in (seen.append, lambda x: seen.append(x), lambda r, log=seen: log.append(r)):
        ies.minimize(bowl, callback=callback, method="1+1-dg", **run)
    with pytest.warns(UserWarning, match=r"xk\.x"):
        ies.minimize(bowl, callback=lambda xk: seen.append(xk), **run)
    assert [type(result) for result in seen] == [OptimizeResult] * 4
    result = via_scipy(callback=lambda xk: seen.append(xk) or 7, options={"maxiter": 3})
    assert result.nit == 3 and seen[-1].tolist() == result.x.tolist()


def test_as_a_method_of_scipy():
    result = via_scipy(
        fun=lambda x, shift: bowl(x - shift),
        args=(1,),
        bounds=scipy.optimize.Bounds(0, 20),
        constraints={"type": "ineq", "fun": lambda x, least: x[0] - least, "args": [6]},
        options={"maxfev": 200},
    )
    assert (result.x.tolist(), result.fun, result.nfev) == ([6, 4], 4, 200)
    with pytest.warns(scipy.optimize.OptimizeWarning, match="jac, tol"):
        via_scipy(jac=lambda x: 2 * x, tol=1e-3, options={"budget": 5})


@pytest.mark.parametrize(
    "constraint",
    [lambda x: x[0] >= 5, lambda x: [x[1] - 99, int(x[0]) >= 5], lambda x: x[:1] >= 5],
)
def test_a_true_or_false_constraint_keeps_its_meaning_and_warns_once(constraint):
    with pytest.warns(UserWarning, match=r"5 - x\[0\]") as caught:
        result = ies.minimize(
            lambda x: bowl(x - 4), [0, 0], constraints=constraint, target=9, seed=0
        )
    assert result.x.tolist() == [4, 7] and [w.filename for w in caught] == [__file__]


GRID = np.array(list(itertools.product(range(13), repeat=3)))


@pytest.mark.parametrize(
    ("constraint", "feasible", "kept"),
    [
        (LinearConstraint([1, 2, 3], 31, 31), lambda x: x @ [1, 2, 3] == 31, True),
        (LinearConstraint([1, 2, 3], 31, np.inf), lambda x: x @ [1, 2, 3] >= 31, True),
        (NonlinearConstraint(np.prod, 90, 200, keep_feasible=True), None, True),
        (NonlinearConstraint(np.prod, 90, 200), None, False),
        (NonlinearConstraint(lambda x: 0.1 * x[0], 0.7, 0.7), lambda x: x[..., 0] == 7, False),
        ({"type": "eq", "fun": lambda x: x[0] - 7}, lambda x: x[..., 0] == 7, False),
    ],
)
def test_scipys_constraints(constraint, feasible, kept, tmp_path):
    feasible = feasible or (lambda x: (x.prod(-1) >= 90) & (x.prod(-1) <= 200))
    least, calls = bowl(GRID[feasible(GRID)]).min(), []
    run = {"bounds": [(0, 12)] * 3, "constraints": [constraint], "target": least, "seed": 0}
    with pytest.raises(KeyboardInterrupt):
        ies.minimize(failing(bowl, calls, 1), [12] * 3, checkpoint=tmp_path / "run", **run)
    result = ies.minimize(logged(bowl, calls), [12] * 3, checkpoint=tmp_path / "run", **run)
    assert result.success and result.fun == least and feasible(result.x)
    assert feasible(np.array(calls)).all() == kept
    assert summary(result) == summary(ies.minimize(bowl, [12] * 3, **run))


def test_a_small_region_is_exhausted_and_an_empty_one_refused():
    calls, run = [], {"bounds": [(0, 12)] * 3, "method": "1+1-dg", "seed": 0}
    result = ies.minimize(logged(bowl, calls), constraints=LinearConstraint([1] * 3, 4, 4), **run)
    assert sorted(calls) == GRID[GRID.sum(1) == 4].tolist() and "exhausted" in result.message
    with pytest.raises(ValueError, match="constraints"):
        ies.minimize(pytest.fail, constraints=LinearConstraint([2] * 3, 5, 5), **run)


def test_a_changed_kept_constraint_is_refused_without_a_call(tmp_path):
    def run(fun, least):
        limit = NonlinearConstraint(lambda x: sum(x) - least, 0, np.inf, keep_feasible=True)
        ies.minimize(fun, [20, 20], constraints=limit, budget=60, seed=0, checkpoint=tmp_path / "c")

    run(bowl, 0)
    with pytest.raises(ValueError, match=r"another problem.*(infeasible|points break)"):
        run(pytest.fail, 39)
