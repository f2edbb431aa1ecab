"""Runs in lockstep, against the same strategies run one at a time."""

import numpy as np
import pytest
import scipy.stats

import ies
from ies import study
from ies._cli import main
from ies.strategies._lockstep import run_one_plus_one, run_self_adaptive
from ies.study._instances import from_factory
from ies.study._trial import Recorder

KINDS = ["1+1", "uncorrelated", "correlated"]


def bench(folder, methods, problems=("cigar",), seeds=range(3), **settings):
    settings = {"budget": 350, "batched": True, "jobs": 1, **settings}
    return study.bench(folder, methods, problems, [4], [100], seeds, **settings)


@pytest.mark.parametrize("problem", ["random-ellipse", "bound-ellipse"])
@pytest.mark.parametrize("family", ["dg", "tn", "sb", "du"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_lone_run_is_that_of_ask_and_tell(kind, family, problem):
    instance, budget = from_factory(problem, 5, 100.0, 1, "shifted"), 730
    task = instance.task
    first, second = (
        ies.METHODS[f"{kind}-{family}"](task.x0, step=task.step, bounds=task.bounds, seed=3)
        for _ in range(2)
    )
    values = []
    while len(values) < budget and instance.minimum not in values:
        x = first.ask()
        first.tell(x, instance.function(x))
        values += instance.function(x).tolist()
    best = np.minimum.accumulate(values[:budget])
    counts = np.flatnonzero(np.diff(best, prepend=np.inf) < 0)

    run = Recorder(instance, budget, None, pays_for_repeats=True)
    if kind == "1+1":
        run_one_plus_one(second, [run], task.x0[None])
    else:
        run_self_adaptive(second, [run], task.x0[None], np.array([0]))
    np.testing.assert_allclose(run.history, np.transpose([counts + 1, best[counts]]))
    assert run.count == (counts[-1] + 1 if best[-1] == instance.minimum else budget)


@pytest.mark.parametrize("kind", KINDS)
def test_runs_that_end_at_different_times_keep_their_law(tmp_path, kind):
    method = f"{kind}-dg,cache=false" + ",population=20,parents=3" * (kind != "1+1")
    grid = [method], ["sphere", "cigar"], range(20)
    together = bench(tmp_path / "together", *grid, budget=1500)
    alone = bench(tmp_path / "alone", *grid, budget=1500, batched=False)
    assert {run["batch"] for run in together} == {20}
    for problem in grid[1]:
        a, b = (
            [run["evaluations"] for run in runs if run["problem"] == problem]
            for runs in (together, alone)
        )
        assert len(set(a)) > 5
        assert scipy.stats.mannwhitneyu(a, b).pvalue > 0.005
    for run in together:
        instance = from_factory(run["problem"], 4, run["condition"], run["seed"], "shifted")
        assert run["history"][0] == [1, pytest.approx(instance.function(instance.task.x0))]
        assert run["error"] == pytest.approx(instance.function(np.array(run["x"])))


def test_other_methods_and_time_limits_run_alone(tmp_path):
    methods = ["lattice,cache=false", "1+1-dg", "random", "paper:1+1-tn"]
    runs = bench(tmp_path / "mixed", methods)
    assert {run["method"] for run in runs if "batch" in run} == {"paper:1+1-tn"}
    limited = bench(tmp_path / "limited", methods[3:], time_limit=100)
    assert not any("batch" in run for run in limited)


def test_the_command_repeats_itself_and_resumes(tmp_path):
    def run(folder, seeds):
        options = "--batched --methods paper:correlated-dg --dimensions 4 --budget 300 --jobs 1"
        assert main(["bench", "--out", str(folder), "--seeds", seeds, *options.split()]) == 0
        return {(run["problem"], run["seed"]): run["history"] for run in study.load(folder)}

    first = run(tmp_path / "a", "2")
    assert run(tmp_path / "b", "2") == first
    more = run(tmp_path / "a", "3")
    assert len(more) == 18
    assert more.items() >= first.items()
