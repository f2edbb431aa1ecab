"""What is paid for, what a limit may cost, and which runs are pooled."""

import json
import math
import shutil
from pathlib import Path

import pytest

from ies import study
from ies.study._methods import revision

SAMPLES = Path(__file__).parents[1] / "samples"
SOLVERS = """
import numpy as np

def thrice(fun, x0, step, bounds, seed):
    fun(np.arange(-50, 51).repeat(3)[:, None])

def stuck(fun, x0, step, bounds, seed):
    while True:
        fun(np.full((1000, 1), 99))
"""


def mixint_run(method, seed, history, stop="budget", evaluations=300, budget=300):
    case = {"problem": "bbob-mixint-f01", "n": 10, "condition": 1.0, "is_table": False}
    outcome = {"solved": stop == "solved", "error": history[-1][1], "seconds": 1, "x": []}
    return {
        **case,
        **outcome,
        "method": method,
        "seed": seed,
        "history": history,
        "stop": stop,
        "evaluations": evaluations,
        "budget": budget,
    }


def test_repeats_are_free_but_not_endless(tmp_path):
    (tmp_path / "mine.py").write_text(SOLVERS)
    methods = [f"{tmp_path}/mine.py:{name}" for name in ("thrice", "stuck")]
    thrice, stuck = study.bench(tmp_path / "out", methods, ["sphere"], [1], seeds=[0], jobs=1)
    assert thrice["solved"] and thrice["evaluations"] == thrice["x"][0] + 51
    assert (stuck["stop"], stuck["evaluations"]) == ("repeats", 1)


def test_without_its_cache_a_method_pays_for_repeats(tmp_path):
    methods = ["1+1-dg", "1+1-dg,cache=false"]
    free, paying = study.bench(tmp_path, methods, ["sphere"], [2], seeds=[0], jobs=1)
    assert free["solved"] and free["evaluations"] < paying["evaluations"]


def test_a_run_cut_by_time_is_redone_only_under_a_higher_limit(tmp_path):
    def run(limit):
        grid = ["random"], ["sphere"], [8], [1], [0]
        return study.bench(tmp_path, *grid, budget=2000, time_limit=limit)[0]

    cut = run(1e-9)
    assert cut["stop"] == "time" and cut["evaluations"] < 2000 and run(1e-9) == cut
    study.export_ioh([cut], tmp_path / "ioh")
    whole = run(math.inf)
    assert (whole["stop"], whole["evaluations"]) == ("budget", 2000) and run(1e-9) == whole
    study.export_ioh([whole], tmp_path / "ioh")
    assert len(list(tmp_path.glob("ioh/*/*.json"))) == 1


def test_slow_peers_have_a_limit_by_default(tmp_path):
    pytest.importorskip("optuna")
    runs = study.bench(
        tmp_path, ["optuna-tpe", "random"], ["sphere"], [2], [1], [0], budget=2, jobs=1
    )
    assert [run["time_limit"] for run in runs] == [60, None]


def test_a_cut_run_is_no_loss(tmp_path):
    runs = [
        mixint_run("ours", 0, [(1, 500), (100, 0.99), (101, 0.0099)]),
        mixint_run("ours", 1, [(1, 9.9)]),
        mixint_run("slow", 0, [(1, 99)], "time", evaluations=150),
        mixint_run("slow", 1, [(1, 99), (50, 0.0)], "solved", evaluations=50),
        mixint_run("slow", 2, [(1, 0.0)], "solved", evaluations=1),  # ours was not run on this
    ]
    rows = {(row["method"], row["evaluations"]): row for row in study.scores(runs, "ours")}
    assert list(rows) == [("ours", 100), ("slow", 100), ("ours", 300), ("slow", 300)]
    fields = "runs", "left_out", "score", "reference"
    # Errors just under 100, 10, 1 and 0.01 reach 1, 6, 11 and 21 of the 51 targets.
    expected = {100: [2, 1, (1 + 51) / 102, (11 + 6) / 102], 300: [1, 2, 1, 6 / 51]}
    for evaluations, values in expected.items():
        assert [rows["slow", evaluations][field] for field in fields] == pytest.approx(values)
    assert rows["ours", 300]["score"] == pytest.approx((21 + 6) / 102)
    early = rows["slow", 100]
    assert [early["lead_low"], early["lead_high"]] == pytest.approx([-10 / 51, 45 / 51])

    slow = study.summarize(runs)[1]
    assert (slow["runs"], slow["cut"], slow["success"]) == (2, 1, 1)
    assert math.isnan(study.summarize(runs[2:3])[0]["success"])
    assert [row["wins"] for row in study.pairwise_wins(runs[:4])] == [0, 1]
    study.export_ioh(runs, tmp_path)
    names = {
        json.loads(path.read_text())["algorithm"]["name"] for path in tmp_path.glob("*/*.json")
    }
    assert names == {"ours", "slow", "slow (cut short)"}


def test_a_solved_run_does_not_count_past_its_budget():
    # Otherwise only a method's successes would stand for it at the larger budget.
    runs = [
        mixint_run("ours", 0, [(1, 99)]),
        mixint_run("brief", 0, [(1, 0.0)], "solved", evaluations=1, budget=100),
    ]
    rows = study.scores(runs, "ours")
    assert [row["evaluations"] for row in rows if row["method"] == "brief"] == [100]
    with pytest.raises(ValueError, match="against"):
        study.scores(runs, "other")


@pytest.mark.parametrize("sample", ["bench-v1", "bench-v1-peer", "bench-v2"])
def test_stored_runs_open_whole(sample):
    stored = [json.loads(path.read_text()) for path in sorted((SAMPLES / sample).glob("runs/*"))]
    runs = study.load(SAMPLES / sample)
    assert len(runs) == len(stored) > 0
    for run, old in zip(runs, stored):
        assert {**run, **old, "version": 2} == run
        assert run.keys() == study.load(SAMPLES / "bench-v2")[0].keys()


def test_version_1_resumes(tmp_path):
    folder = shutil.copytree(SAMPLES / "bench-v1", tmp_path / "bench")
    (run,) = study.load(folder)
    assert study.bench(folder, ["1+1-dg"], ["sphere"], [2], seeds=[0], protocol="paper") == [run]
    assert (run["method"], run["x"], run["stop"]) == ("1+1-dg", [7, -7], "solved")
    assert study.summarize([run])[0]["ert"] == run["history"][-1][0]


def test_version_2_resumes(tmp_path):
    pytest.importorskip("cocoex")
    folder = shutil.copytree(SAMPLES / "bench-v2", tmp_path / "bench")
    problems = ["bbob-mixint-f01", SAMPLES / "bench-v2/kernel.csv"]
    runs = study.bench(folder, ["random"], problems, [5], seeds=[0], budget=20)
    assert sorted(runs, key=str) == sorted(study.load(SAMPLES / "bench-v2"), key=str)


def test_runs_of_a_peer_under_older_settings_stay_apart(tmp_path):
    folder = shutil.copytree(SAMPLES / "bench-v1-peer", tmp_path / "bench")
    (old,) = study.load(folder)
    (new,) = study.bench(folder, ["scipy-de"], ["sphere"], [2], seeds=[0], budget=100)
    assert (old["revision"], old["stop"], new["revision"]) == (1, "budget", 2)
    rows = study.summarize(study.load(folder))
    assert {row["method"]: row["runs"] for row in rows} == {
        "scipy-de": 1,
        "scipy-de (revision 1)": 1,
    }


def test_only_the_tn_strategies_whose_default_changed_have_a_new_revision():
    changed = ["correlated-tn", "uncorrelated-tn,cache=false"]
    same = ["paper:correlated-tn", "correlated-tn,exact=true", "correlated-dg", "1+1-tn"]
    assert [revision(name) for name in changed + same] == [2, 2, 1, 1, 1, 1]
