import collections
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats
from scipy.optimize import LinearConstraint

import ies
from ies.driver import _checkpoint, _tally

from .helpers import bowl, failing, logged, summary

RUN = {"bounds": [(-20, 20)] * 3, "noisy": True, "seed": 0, "method": "lattice"}


def noisy(seed=0, deviation=10, fun=bowl):
    rng = np.random.default_rng(seed)
    return lambda x: fun(x) + deviation * rng.standard_normal(x.shape[:-1])


def errors(runs, budget, **changes):
    """Each run's error in standard errors, and its degrees of freedom."""
    for seed in range(runs):
        run = RUN | {"seed": seed, "bounds": [(0, 6)] * 2, "budget": budget} | changes
        result = ies.minimize(noisy(seed), vectorized=True, **run)
        yield (result.fun - bowl(result.x)) / result.standard_error, result.repeats - 1


def assert_calibrated(runs, budget, **changes):
    scores, freedom = np.array(list(errors(runs, budget, **changes))).T
    levels = scipy.stats.t.cdf(scores, freedom)
    covered = int((abs(levels - 0.5) < 0.475).sum())
    assert scipy.stats.binomtest(covered, runs, 0.95).pvalue > 1e-3
    assert scipy.stats.kstest(levels, "uniform").pvalue > 1e-3
    assert abs(scores.mean()) < 3.5 * scores.std() / math.sqrt(runs)


@pytest.mark.parametrize("changes", [{}, {"target": 12}])
def test_the_estimate_is_unbiased_and_its_error_covers(changes):
    assert_calibrated(100, 100, **changes)


@pytest.mark.slow
def test_the_same_over_more_and_longer_runs():
    assert_calibrated(500, 600)


@pytest.mark.parametrize("method", ["auto", "lattice"])
def test_the_answer_is_good_and_its_value_is_of_the_last_draws(method):
    draws, fun = [], noisy()

    def recorded(x):
        draws.append((x.tolist(), fun(x)))
        return draws[-1][1]

    result = ies.minimize(recorded, budget=3000, **RUN | {"method": method})
    assert result.nfev == len(draws) == 3000 and bowl(result.x) <= 2 and result.success
    points, values = zip(*draws[-result.repeats :])
    assert all(point == result.x.tolist() for point in points) and result.repeats >= 150
    assert result.fun == pytest.approx(np.mean(values)) == result.history[-1][1]
    assert result.standard_error == pytest.approx(scipy.stats.sem(values))


def test_repeats_grow_with_the_noise():
    def distinct(deviation):
        calls, run = [], RUN | {"bounds": [(-20, 20)] * 8, "integrality": False}
        ies.minimize(logged(noisy(0, deviation), calls), budget=1000, **run)
        return len(set(map(tuple, calls)))

    assert distinct(1e-9) > 600 and distinct(1e3) < 400


@pytest.mark.parametrize("budget", [3, 4, 7, 20])
def test_a_small_budget_is_kept(budget):
    result = ies.minimize(noisy(), budget=budget, **RUN)
    assert result.nfev == budget and result.repeats >= 2 and result.standard_error > 0


def test_a_target_needs_more_than_luck():
    assert not ies.minimize(noisy(), target=-8, budget=1000, **RUN).success
    result = ies.minimize(noisy(), target=20, **RUN)
    assert result.success and bowl(result.x) <= 20 and result.nfev < 1500


def test_an_early_end_is_estimated_or_says_that_it_is_not():
    stopped = ies.minimize(noisy(), callback=lambda result: result.nit == 5, **RUN)
    assert stopped.repeats >= 2 and not stopped.success
    with pytest.raises(KeyboardInterrupt) as caught:
        ies.minimize(failing(noisy(), [], 50), **RUN)
    assert math.isnan(caught.value.result.standard_error)
    assert "likely too low" in caught.value.result.message


def test_odd_objectives():
    rng, fun = np.random.default_rng(0), noisy(0, 1)
    holed = ies.minimize(lambda x: math.nan if rng.random() < 0.2 else fun(x), budget=800, **RUN)
    assert bowl(holed.x) <= 1 and abs(holed.fun) < 2 and "NaN" in holed.message
    huge = ies.minimize(lambda x: 10**18 + round(fun(x)), budget=800, **RUN)
    assert bowl(huge.x) <= 1 and abs(huge.fun - 10**18) < 2 and type(huge.fun) is int
    still = ies.minimize(bowl, budget=400, **RUN)
    assert (still.fun, still.standard_error) == (0, 0) and "same value" in still.message
    for value, word in ((1.0, "flat"), (math.nan, "NaN"), (math.inf, "inf")):
        result = ies.minimize(lambda x, value=value: value, budget=10**9, **RUN)
        assert not result.success and word in result.message and result.nfev < 2000
    single = ies.minimize(fun, **RUN | {"bounds": [(3, 3)]})
    assert single.repeats >= 30 and single.nfev < 100


def test_constraints_and_known_points():
    calls, total = [], LinearConstraint([1, 1, 1], 15, 15)
    known = ([[3, 3, 3], [9, 3, 3], [9, 3, 3]], [0, 35, 37])
    run = RUN | {"constraints": [total, lambda x: 7 - x[0]], "known": known, "budget": 800}
    assert ies.minimize(logged(noisy(0, 1), calls), **run).x.tolist() == [7, 4, 4]
    assert set(map(sum, calls)) == {15}


@pytest.mark.parametrize("patience", [0, 10**6])
def test_interruptions_change_nothing(patience, tmp_path, monkeypatch):
    monkeypatch.setattr(_checkpoint, "_PATIENCE", patience)
    monkeypatch.setattr(_tally, "_KEPT", 20)
    run, fun, calls = RUN | {"budget": 200, "options": {"verify": False}}, noisy(), []
    for moment in (3, 90, 170, 195):  # in the search, the choice and the estimate
        with pytest.raises(KeyboardInterrupt):
            ies.minimize(failing(fun, calls, moment), checkpoint=tmp_path / "run", **run)
    for _ in range(2):
        resumed = ies.minimize(logged(fun, calls), checkpoint=tmp_path / "run", **run)
        assert summary(resumed) == summary(ies.minimize(noisy(), **run)) and len(calls) == 200
    run["budget"] = 300
    longer = ies.minimize(logged(fun, calls), checkpoint=tmp_path / "run", **run)
    assert longer.nfev == len(calls) == 300 and longer.fun != resumed.fun


def test_a_resumed_objective_is_checked_within_its_noise(tmp_path):
    run = RUN | {"budget": 200, "checkpoint": tmp_path / "run"}
    ies.minimize(noisy(), **run)
    for seed in range(20):
        ies.minimize(noisy(seed), **run)
    with pytest.raises(ValueError, match="another problem"):
        ies.minimize(noisy(fun=lambda x: bowl(x + 33)), **run)


def test_an_executor_draws_as_a_serial_run_does():
    def by_visit():
        visits = collections.Counter()

        def fun(x):
            visits[x.tobytes()] += 1
            return bowl(x) + math.sin(visits[x.tobytes()] * 99 + x.sum())

        return fun

    with ThreadPoolExecutor(1) as pool:
        pooled = ies.minimize(by_visit(), budget=200, executor=pool, **RUN)
    assert summary(pooled) == summary(ies.minimize(by_visit(), budget=200, **RUN))
