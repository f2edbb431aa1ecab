"""The check on resume, and trouble with the file."""

import errno
import os

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import ies
from ies import _files

from .helpers import bowl, failing, logged

RUN = {"x0": [9, 9], "budget": 60, "seed": 0, "method": "lattice"}


@pytest.mark.parametrize("options", [{}, {"cache": False}])
@pytest.mark.parametrize("stop", [2, 40, None])
def test_an_objective_that_reads_other_data_is_refused(options, stop, tmp_path):
    goal, run = [3, 3], RUN | {"checkpoint": tmp_path / "run", "options": options}

    def fun(x):
        return sum((a - b) ** 2 for a, b in zip(x, goal))

    try:
        ies.minimize(failing(fun, [], stop), **run)
    except KeyboardInterrupt:
        assert stop
    goal[:], before = [-30, -30], (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match=r"another problem: the value.*verify"):
        ies.minimize(fun, **run)
    assert (tmp_path / "run").read_bytes() == before
    assert ies.minimize(fun, **run | {"options": {**options, "verify": False}}).nfev == 60


@pytest.mark.parametrize(
    ("before", "now", "same"),
    [
        (0.1 + 0.2, 0.3, True),
        (np.nan, np.nan, True),
        (1e12 + 0.5, 1e12 + 99.5, False),
        (1e15, 1e15 + 1, False),
        (1e-20, 2e-20, False),
        (1.0, np.nan, False),
        (np.inf, 1.0, False),
    ],
)
def test_only_rounding_is_forgiven(before, now, same, tmp_path):
    run = RUN | {"checkpoint": tmp_path / "run", "budget": 3}
    ies.minimize(lambda x: before, **run)
    if same:
        assert ies.minimize(lambda x: now, **run).nfev == 3
    else:
        with pytest.raises(ValueError, match="another problem"):
            ies.minimize(lambda x: now, **run)


def test_the_check_costs_one_call_and_covers_constraints(tmp_path):
    calls, run = [], RUN | {"checkpoint": tmp_path / "run", "constraints": lambda x: x - 99}
    first = ies.minimize(bowl, **run)
    assert ies.minimize(logged(bowl, calls), **run).nfev == 60 and calls == [first.x.tolist()]
    with pytest.raises(ValueError, match="the violation"):
        ies.minimize(bowl, **run | {"constraints": lambda x: 99 - x})


def test_noise_without_the_cache_resumes_with_a_warning(tmp_path):
    rng, run = np.random.default_rng(0), {"checkpoint": tmp_path / "run", "options": {"cache": 0}}
    ies.minimize(lambda x: bowl(x) + rng.normal(), **RUN, **run)
    with pytest.warns(UserWarning, match="not checked"):
        ies.minimize(lambda x: bowl(x) + rng.normal(), **RUN, **run)


@pytest.mark.parametrize("noise", [1e-7, 1])
def test_undeclared_noise_resumes_with_a_warning_unless_the_objective_changed(noise, tmp_path):
    rng, run = np.random.default_rng(0), RUN | {"checkpoint": tmp_path / "run"}
    ies.minimize(lambda x: bowl(x) + noise * rng.normal(), **run)
    with pytest.raises(ValueError, match="the value"):
        ies.minimize(lambda x: bowl(x) + noise * (50 + rng.normal()), **run)
    with pytest.warns(UserWarning, match="only roughly"):
        result = ies.minimize(lambda x: bowl(x) + noise * rng.normal(), **run | {"budget": 70})
    assert result.nfev == 70


@pytest.mark.parametrize(
    "at_least",
    [
        lambda low: lambda x: low - x[0],
        lambda low: NonlinearConstraint(lambda x: x[0], low, np.inf),
        lambda low: NonlinearConstraint(lambda x: x[0], low, np.inf, keep_feasible=True),
    ],
)
def test_a_loosened_constraint_is_refused(at_least, tmp_path):
    calls, run = [], RUN | {"checkpoint": tmp_path / "run"}
    ies.minimize(bowl, **run, constraints=at_least(6))
    with pytest.raises(ValueError, match="another problem"):
        ies.minimize(bowl, **run, constraints=at_least(0))
    assert ies.minimize(logged(bowl, calls), **run, constraints=at_least(6)).x[0] >= 6
    assert len(calls) == 1


def test_other_args_draw_a_warning_if_the_best_value_holds(tmp_path):
    def fun(x, weights, _):
        return bowl(x) + weights @ abs(x - 3)

    run = RUN | {"checkpoint": tmp_path / "run", "x0": [3, 3]}
    for _ in range(2):
        ies.minimize(fun, args=(np.ones(2), object()), **run)
    with pytest.warns(UserWarning, match="other args"):
        ies.minimize(fun, args=(np.full(2, -50), object()), **run)


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("budget", [1, 60])
def test_a_failed_write_carries_the_result(budget, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", no_space)
    run = RUN | {"budget": budget, "vectorized": True}
    with pytest.raises(OSError, match="No space") as caught:
        ies.minimize(bowl, checkpoint=tmp_path / "run", **run)
    result = caught.value.result
    assert result.nfev and result.fun == bowl(result.x) and not list(tmp_path.iterdir())


def test_a_failed_write_does_not_hide_the_objectives_error(tmp_path, monkeypatch):
    monkeypatch.setattr(ies.driver._checkpoint, "_PATIENCE", 10**6)

    def fun(x):
        if (tmp_path / "run").exists() and len(calls) > 20:
            monkeypatch.setattr(os, "fsync", no_space)
            raise ZeroDivisionError
        return logged(bowl, calls)(x)

    calls = []
    with pytest.raises(ZeroDivisionError) as caught:
        ies.minimize(fun, checkpoint=tmp_path / "run", **RUN)
    assert caught.value.result.nfev == 21 and "No space" in caught.value.__notes__[-1]


def test_a_bad_place_is_noticed_before_any_evaluation(tmp_path, monkeypatch):
    for path in (tmp_path, tmp_path / "missing" / "run"):
        with pytest.raises(ValueError, match="folder"):
            ies.minimize(pytest.fail, checkpoint=path, **RUN)
    # Permissions do not bind the superuser, but a missing folder does.
    monkeypatch.setattr(_files, "_partial", lambda path: path / "missing")
    with pytest.raises(OSError, match="cannot write"):
        ies.minimize(pytest.fail, checkpoint=tmp_path / "run", **RUN)


def test_a_run_that_evaluated_nothing_leaves_no_file(tmp_path):
    with pytest.raises(ZeroDivisionError):
        ies.minimize(lambda x: 1 / 0, checkpoint=tmp_path / "run", **RUN)
    assert not list(tmp_path.iterdir())


def test_a_relative_path_stays_where_it_was(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    ies.minimize(lambda x: os.chdir(elsewhere) or bowl(x), checkpoint="run", **RUN)
    assert (tmp_path / "run").exists() and not list(elsewhere.iterdir())
