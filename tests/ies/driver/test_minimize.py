import concurrent.futures
import itertools
import math

import numpy as np
import pytest
import scipy.optimize
import torch

import ies

from .helpers import bowl, failing, logged, summary

KINDS = pytest.mark.parametrize("method", ["lattice", "1+1-dg", "uncorrelated-sb", "correlated-dg"])


@KINDS
def test_the_budget_the_cache_and_the_best_point(method):
    calls = []
    result = ies.minimize(logged(bowl, calls), [40] * 6, method=method, budget=333, seed=0)
    values = bowl(np.array(calls))
    assert result.nfev == len(calls) == len(set(map(tuple, calls))) == 333
    assert [40] * 6 in calls and result.x.tolist() == calls[values.argmin()]
    assert result.history[-1] == (values.argmin() + 1, values.min()) and result.fun == values.min()
    assert result.success and "budget" in result.message


@KINDS
def test_seeds_tensors_and_batches_give_one_run(method):
    def strict(x):
        assert x.dtype == torch.int64 and x.dim() == 2
        values = bowl(x.double())
        x.zero_()
        return values

    run = {"method": method, "budget": 400, "seed": 0}
    plain = ies.minimize(bowl, [40] * 6, **run)
    batched = ies.minimize(strict, torch.full((6,), 40, dtype=torch.int8), vectorized=True, **run)
    assert torch.is_tensor(batched.x) and summary(plain) == summary(batched)
    assert plain.history != ies.minimize(bowl, [40] * 6, **{**run, "seed": 2**32}).history


@KINDS
def test_every_kind_of_bound(method):
    calls, bounds = [], [(5, None), (-math.inf, -4), (2, 2), (0, 1), (-0.5, 9.5)]
    result = ies.minimize(
        logged(bowl, calls), [30, -30, 2, 0, 9], method=method, bounds=bounds, target=58, seed=0
    )
    assert result.x.tolist() == [5, -4, 2, 1, 3]
    assert (np.array(calls) >= [5, -(2**62), 2, 0, 0]).all() and (
        np.array(calls) <= [2**62, -4, 2, 1, 9]
    ).all()


@KINDS
@pytest.mark.parametrize("base", [10**15 + 1, -(10**18) + 1])
def test_huge_coordinates_stay_exact(method, base):
    bounds = scipy.optimize.Bounds([base - 99] * 2, [base + 99] * 2)
    result = ies.minimize(
        lambda x: bowl(x - base), [base + 50] * 2, method=method, bounds=bounds, target=0, seed=0
    )
    assert result.x.tolist() == [base + 3] * 2


@KINDS
def test_an_objective_without_a_floor_does_not_overflow(method):
    result = ies.minimize(
        lambda x: float(x.sum()), [0, 0], method=method, step=1e12, budget=3000, seed=0
    )
    assert -(2**61) <= result.fun < -1e8


@KINDS
@pytest.mark.parametrize("bounds", [[(0, 6)], [(0, 1)] * 6, [(0, 0)] * 2, [(0, 30), (-9, 0)]])
def test_a_small_box_is_exhausted(method, bounds):
    result = ies.minimize(bowl, [0] * len(bounds), method=method, bounds=bounds, seed=0)
    box = np.array([*itertools.product(*(range(low, high + 1) for low, high in bounds))])
    assert (result.nfev, result.fun, result.success) == (len(box), bowl(box).min(), True)
    assert "exhausted" in result.message


@KINDS
@pytest.mark.parametrize(("value", "word"), [(1.0, "flat"), (math.nan, "NaN"), (math.inf, "inf")])
def test_a_hopeless_objective_ends_the_run(method, value, word):
    result = ies.minimize(lambda x: value, [0, 0], method=method, budget=10**9, seed=0)
    assert not result.success and word in result.message and result.nfev < 5000


def test_a_search_that_only_repeats_itself_ends():
    result = ies.minimize(bowl, [0], method="1+1-du", budget=10**9, seed=0)
    assert result.x == 3 and "Stalled" in result.message


def test_a_population_in_a_local_minimum_ends_soon():
    problem = ies.problems.make("rastrigin", 10)
    result = ies.minimize(problem, [45] * 10, method="uncorrelated-dg", vectorized=True, seed=0)
    assert "Stalled" in result.message and result.nit < 3000


@KINDS
def test_nan_and_inf_rank_last(method):
    def holed(x):
        return math.nan if x[0] > 20 else math.inf if x[0] < 3 else bowl(x)

    assert ies.minimize(holed, [22, 9], method=method, target=0, seed=0).success


@KINDS
@pytest.mark.parametrize("vectorized", [False, True])
def test_constraints(method, vectorized):
    run = {"method": method, "vectorized": vectorized, "seed": 0}
    found = ies.minimize(
        bowl, [3, 3], constraints=[lambda x: 20 - x.sum(-1), lambda x: x - 12], target=98, **run
    )
    assert (found.x.tolist(), found.violation, found.success) == ([10, 10], 0, True)
    none = ies.minimize(
        bowl, [3, 3], constraints=lambda x: abs(x - 9).sum(-1) + 1, budget=1500, **run
    )
    assert (none.x.tolist(), none.violation, none.success) == ([9, 9], 1, False)
    assert "feasible" in none.message


def test_the_cache_can_be_off_or_small():
    for cache in (False, 3):
        calls = []
        ies.minimize(
            logged(bowl, calls), [0], budget=300, bounds=[(0, 9)], seed=0, options={"cache": cache}
        )
        assert len(calls) == 300


def test_the_history_is_bounded(monkeypatch):
    monkeypatch.setattr(ies.driver._run, "MAX_HISTORY", 16)
    falling = itertools.count(0, -1)
    result = ies.minimize(lambda x: next(falling), [0] * 9, method="lattice", budget=99, seed=0)
    assert len(result.history) <= 16 and result.history[0] == (1, 0)
    assert result.history[-1] == (99, -98)


def test_callbacks_and_progress(capsys):
    def raising(result):
        raise StopIteration

    assert ies.minimize(bowl, [90], callback=raising).nit == 1
    result = ies.minimize(bowl, [90], callback=lambda r: r.nit == 3)
    assert result.nit == 3 and not result.success and not capsys.readouterr().err
    assert not ies.minimize(bowl, [90], budget=20, target=-1, progress=True).success
    assert "20/20" in capsys.readouterr().err


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_carries_the_best_point(error):
    calls = []
    with pytest.raises(error) as caught:
        ies.minimize(failing(bowl, calls, 30, error), [40] * 3, seed=0)
    assert (caught.value.result.nfev, caught.value.result.fun) == (30, bowl(np.array(calls)).min())


@KINDS
@pytest.mark.parametrize("vectorized", [False, True])
def test_an_executor_gives_the_serial_result(method, vectorized):
    run = {"method": method, "vectorized": vectorized, "budget": 250, "target": 0, "seed": 0}
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        assert summary(ies.minimize(bowl, [40] * 3, executor=pool, **run)) == summary(
            ies.minimize(bowl, [40] * 3, **run)
        )


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"x0": [0.5]}, "x0"),
        ({"x0": []}, "x0"),
        ({"x0": [[1]]}, "x0"),
        ({"x0": [2**62]}, "x0"),
        ({"bounds": [(1, 2)]}, "x0"),
        ({"bounds": [(0, math.nan)]}, "bounds"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"method": "cma"}, "method"),
        ({"step": 0}, "step"),
        ({"budget": 0}, "budget"),
        ({"seed": 1.5}, "seed"),
        ({"target": math.nan}, "target"),
        ({"options": {"speed": 1}}, "speed"),
        ({"options": {"population": 1}}, "population"),
        ({"fun": lambda x: x}, "fun"),
        ({"fun": lambda x: None}, "fun"),
        ({"fun": lambda x: x.sum(), "vectorized": True}, "vectorized"),
        ({"constraints": {"type": "ineq"}}, "constraints"),
        ({"constraints": scipy.optimize.NonlinearConstraint(abs, [0] * 3, 9)}, "lb and ub"),
        ({"x0": None}, "x0"),
        ({"max_time": -1}, "max_time"),
        ({"max_time": "soon"}, "max_time"),
        ({"known": [[1, 2]]}, "known"),
        ({"known": ([[1, 2]], [1, 2])}, "known"),
        ({"known": ([[1, 2, 3]], [1])}, "known"),
        ({"known": ([[1, 2]], [None])}, "known"),
        ({"noisy": True, "budget": 2}, "budget"),
        ({"callback": 3}, "callback"),
        ({"buget": 3}, "buget"),
    ],
)
def test_bad_arguments(arguments, name):
    with pytest.raises((ValueError, TypeError), match=name):
        ies.minimize(**{"fun": bowl, "x0": [0, 0], **arguments})
