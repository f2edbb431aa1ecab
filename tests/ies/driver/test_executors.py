import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import ies
from ies.driver import _checkpoint
from ies.driver._evaluator import count_workers

from .helpers import bowl, failing, logged, summary

RUN = {"x0": [40] * 5, "seed": 0, "method": "lattice"}


def test_results_behind_a_slow_task_are_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(_checkpoint, "_PATIENCE", 30)  # so that the last results are not yet due
    run = RUN | {"options": {"population": 12, "verify": False}, "budget": 13}

    def unpaid():
        calls = []
        ies.minimize(logged(bowl, calls), checkpoint=tmp_path / "copy", **run)
        return calls

    def fun(x):
        if x.tolist() == RUN["x0"]:  # the first task looks at what a kill would leave
            for _ in range(300):
                time.sleep(0.1)
                if (tmp_path / "run").exists():
                    shutil.copy(tmp_path / "run", tmp_path / "copy")
                    if unpaid() == [RUN["x0"]]:
                        return bowl(x)
            pytest.fail("the others' results were not saved")
        return bowl(x)

    with ThreadPoolExecutor(2) as pool:
        assert ies.minimize(fun, executor=pool, checkpoint=tmp_path / "run", **run).nfev == 13


def test_a_failure_keeps_what_other_workers_finished(tmp_path):
    calls, others_done = [], threading.Event()

    def fun(x):
        if x.tolist() == RUN["x0"]:
            others_done.wait(30)
            raise ZeroDivisionError
        if len(calls) == 4:
            others_done.set()
        return logged(bowl, calls)(x)

    run = RUN | {"budget": 30, "options": {"verify": False}}
    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError) as caught:
        ies.minimize(fun, executor=pool, checkpoint=tmp_path / "run", **run)
    paid, calls = caught.value.result.nfev, []
    resumed = ies.minimize(logged(bowl, calls), checkpoint=tmp_path / "run", **run)
    assert paid >= 4 and len(calls) == 30 - paid
    assert summary(resumed) == summary(ies.minimize(bowl, **run))


def test_max_time_withdraws_queued_tasks_and_counts_running_ones():
    calls, run = [], RUN | {"options": {"population": 400}, "max_time": 0}
    with ThreadPoolExecutor(2) as pool:
        result = ies.minimize(
            logged(lambda x: time.sleep(0.05) or bowl(x), calls), executor=pool, **run
        )
    assert 1 <= result.nfev == len(calls) < 400 and "time" in result.message


def batch_sizes(counts):
    return np.diff([0, *counts]).tolist()


@pytest.mark.parametrize("constraints", [None, LinearConstraint([1] * 5, -999, 999)])
def test_the_default_method_fills_the_workers(constraints):
    counts, run = [], {"x0": [40] * 5, "seed": 0, "budget": 42, "constraints": constraints}
    with ThreadPoolExecutor(7) as pool:
        pooled = ies.minimize(bowl, executor=pool, callback=lambda r: counts.append(r.nfev), **run)
    assert np.median(batch_sizes(counts)) >= 7
    assert summary(pooled) == summary(ies.minimize(bowl, options={"workers": 7}, **run))


def test_a_run_moves_to_a_larger_pool_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(_checkpoint, "_PATIENCE", 10**6)
    calls, counts = [], []
    run = {"x0": [40] * 5, "seed": 0, "budget": 64, "checkpoint": tmp_path / "run"}
    with pytest.raises(KeyboardInterrupt):
        ies.minimize(failing(bowl, calls, 10), options={"workers": 3}, **run)
    run.update(options={"verify": False}, callback=lambda r: counts.append(r.nfev))
    with ThreadPoolExecutor(9) as pool:
        result = ies.minimize(logged(bowl, calls), executor=pool, **run)
    assert result.nfev == len(calls) == len(set(map(tuple, calls))) == 64
    sizes = batch_sizes(counts)
    assert sizes[1] == 3 and sizes[-3] == 9


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_runs_every_task(tmp_path):
    distributed = pytest.importorskip("distributed")
    log = tmp_path / "log"

    def fun(x):
        with log.open("a") as file:
            file.write(".")
        return abs(x["k"] - 3)

    run = {"space": {"k": ies.Integer(0, 5)}, "method": "lattice", "budget": 30, "seed": 0}
    cluster = {"n_workers": 1, "threads_per_worker": 3, "local_directory": str(tmp_path)}
    cluster.update(processes=False, protocol="tcp://", host="127.0.0.1")
    cluster.update(dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0")
    with distributed.Client(scheduler_kwargs={"dashboard": False}, **cluster) as client:
        executor = client.get_executor()
        assert count_workers(executor) == 3
        ies.minimize(fun, executor=executor, options={"cache": False}, **run)
        ies.minimize(fun, executor=executor, noisy=True, **run)
    assert len(log.read_text()) == 60
