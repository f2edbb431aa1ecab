import concurrent.futures
import csv
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ies
from ies import study
from ies._cli import main

GRID = ["lattice", "1+1-dg"], ["sphere", "cigar"], [3], [10, 100], range(2)
FLAGS = "--methods lattice 1+1-dg --problems sphere cigar --dimensions 3"
FLAGS += " --conditions 10 100 --seeds 2 --budget 100n"


def timeless(runs):
    return sorted(json.dumps({**run, "seconds": 0}) for run in runs)


def test_a_bench_resumes_and_refuses_other_settings(tmp_path):
    runs = study.bench(tmp_path, *GRID, budget="100n", jobs=1)
    assert len(runs) == 12  # the sphere has no condition number
    first, *others = sorted(tmp_path.glob("runs/*"))
    first.unlink()
    kept = [path.read_bytes() for path in others]
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert timeless(study.bench(tmp_path, *GRID, budget="100n", executor=pool)) == timeless(
            runs
        )
    assert [path.read_bytes() for path in others] == kept
    for setting in ({"budget": 300}, {"budget": "100n", "protocol": "paper"}):
        with pytest.raises(ValueError, match="another folder"):
            study.bench(tmp_path, *GRID, **setting)
    first.write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        study.load(tmp_path)


def test_the_command_on_processes_writes_what_iohinspector_reads(tmp_path, capsys):
    iohinspector = pytest.importorskip("iohinspector")
    assert main(["bench", "--out", str(tmp_path), "--jobs", "2", *FLAGS.split()]) == 0
    assert "evaluations/success" in capsys.readouterr().out
    manager = iohinspector.DataManager()
    manager.add_folder(str(tmp_path / "ioh"))
    runs = study.load(tmp_path)
    assert sorted(manager.overview["evals"]) == sorted(run["evaluations"] for run in runs)
    assert sorted(manager.overview["best_y"]) == pytest.approx(sorted(run["error"] for run in runs))
    data = manager.load(False, True)
    assert len(data) >= sum(len(run["history"]) for run in runs)
    # Its targets are spaced by logarithms, down to the least error. Only solved runs reach that.
    times = iohinspector.metrics.aggregate_running_time(data)
    hardest = times[times["raw_y"] == times["raw_y"].min()]
    assert hardest["success_count"].sum() == sum(run["solved"] for run in runs) > 0


def test_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "processes": False,
    }
    with (
        distributed.LocalCluster(n_workers=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert (
            main(
                [
                    "bench",
                    "--out",
                    str(tmp_path / "a"),
                    "--scheduler",
                    cluster.scheduler_address,
                    *FLAGS.split(),
                ]
            )
            == 0
        )
        call = {"fun": ies.problems.make("cigar", 3), "x0": [40] * 3, "budget": 60, "seed": 0}
        call["options"] = {"workers": 2}  # the default method fills them
        assert (
            ies.minimize(executor=client.get_executor(), **call).history
            == ies.minimize(**call).history
        )
    assert timeless(study.load(tmp_path / "a")) == timeless(
        study.bench(tmp_path / "b", *GRID, budget="100n", jobs=1)
    )


def test_users_add_a_method_and_a_problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--dimensions=1", "--jobs=1"
    Path("=mine.py").write_text(
        "import numpy as np, ies\n"
        "def problem(centre, condition, seed):\n"
        "    return ies.problems.Problem(lambda x: abs(x - centre).sum(-1), centre)\n"
        "def scan(fun, x0, step, bounds, seed):\n"
        "    fun(np.arange(-50, 51)[:, None])\n"
    )
    assert (
        main(
            ["bench", "--out=out", "--methods==mine.py:scan", "--problems==mine.py:problem", *flags]
        )
        == 0
    )
    assert all(run["evaluations"] == run["x"][0] + 51 for run in study.load("out"))
    (row,) = csv.DictReader(Path("out/summary.csv").read_text().splitlines())
    assert (row["method"], row["solved"]) == ("'=mine.py:scan", "5")


def test_summaries():
    def run(method, seed, evaluations, error):
        case = {"problem": "p", "n": 2, "condition": 1, "seconds": 1}
        return {
            **case,
            "method": method,
            "seed": seed,
            "evaluations": evaluations,
            "error": error,
            "solved": not error,
        }

    runs = [run("a", 0, 10, 0), run("a", 1, 30, 0), run("a", 2, 100, 6), run("b", 0, 100, 9)]
    a, b = study.summarize(runs)
    assert (a["ert"], a["error"], a["ert_high"], b["ert"]) == (70, 0, math.inf, math.inf)
    np.testing.assert_allclose([a["success_low"], a["success_high"]], [0.2077, 0.9385], atol=1e-4)
    assert [(row["method"], row["wins"]) for row in study.pairwise_wins(runs)] == [
        ("a", 1),
        ("b", 0),
    ]


@pytest.mark.slow
def test_quick_figures(tmp_path):
    assert main(["figures", "--quick", "--out", str(tmp_path)]) == 0
    tables = {}
    for number in range(1, 13):
        assert (tmp_path / f"figure-{number:02}.png").read_bytes().startswith(b"\x89PNG")
        tables[number] = list(
            csv.DictReader((tmp_path / f"figure-{number:02}.csv").read_text().splitlines())
        )
    assert len(tables[1]) == 40 + 16 and len(tables[12]) > 1
    assert all(
        abs(float(r["sampled"]) - float(r["exact"])) < 5 * float(r["standard_error"])
        for r in tables[6]
    )


@pytest.mark.parametrize(
    ("command", "word"),
    [
        ("bench --out out --budget lots", "budget"),
        ("bench --out out --methods best", "method"),
        ("bench --out out --methods lattice,speed=1", "speed"),
        ("bench --out out --problems bbob", "bbob-mixint"),
        ("bench --out out --problems bbob-mixint", "dimensions"),
        ("bench --out out --problems missing.csv", "missing.csv"),
        ("bench --out out --problems .", "no table"),
        ("bench --out out --time-limit 0", "time_limit"),
        ("figures --out out --only 40", "numbered"),
    ],
)
def test_errors_take_one_line(command, word, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert word in line and not list(tmp_path.iterdir())


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ies", "bench", "--help"],
        capture_output=True,
        text=True,
    )
    assert "--scheduler" in done.stdout and "numpy" not in done.stderr


def test_a_missing_extra_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install .*\[plot\]"):
        study.figures(tmp_path)
