import concurrent.futures
import csv
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ies
from ies import study
from ies._cli import main

SAMPLES = Path(__file__).parents[1] / "samples"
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
    assert len(manager.load(False, True)) >= sum(len(run["history"]) for run in runs)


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
        assert (
            ies.minimize(executor=client.get_executor(), **call).history
            == ies.minimize(**call).history
        )
    assert timeless(study.load(tmp_path / "a")) == timeless(
        study.bench(tmp_path / "b", *GRID, budget="100n", jobs=1)
    )


@pytest.mark.parametrize(
    ("peer", "module"), [("pycma", "cma"), ("cmaes-margin", "cmaes"), ("scipy-de", "scipy")]
)
def test_peers_solve_an_easy_problem_repeatably(peer, module, tmp_path):
    pytest.importorskip(module)
    first, second = (
        study.bench(tmp_path / name, [peer], ["sphere", "corner-ellipse"], [3], [10], [0], jobs=1)
        for name in "ab"
    )
    assert all(run["solved"] for run in first) and timeless(first) == timeless(second)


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


def test_version_1_still_opens_and_resumes(tmp_path):
    folder = shutil.copytree(SAMPLES / "bench-v1", tmp_path / "bench")
    (run,) = study.load(folder)
    assert study.bench(folder, ["1+1-dg"], ["sphere"], [2], seeds=[0], protocol="paper") == [run]
    assert (run["method"], run["x"], run["solved"]) == ("1+1-dg", [7, -7], True)
    assert study.summarize([run])[0]["ert"] == run["history"][-1][0]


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


def test_solve(tmp_path, capsys):
    assert main(["solve", "hadamard-ellipse", "-n", "4", "--seed", "0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == [7, -7, 7, -7]
    (tmp_path / "mine.py").write_text("def f(x):\n    print(x)\n    return abs(x + 3).sum()\n")
    flags = "--x0 -9 9 --low -9 0 --method 1+1-tn --target 3 --option cache=false --seed 0 --json"
    assert main(["solve", f"{tmp_path / 'mine.py'}:f", *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == [-3, 0]


@pytest.mark.parametrize(
    ("command", "word"),
    [
        ("solve nothing", "problem"),
        ("solve missing.py:f -n 2", "missing.py"),
        ("solve sphere --method best", "method"),
        ("solve hadamard-ellipse -n 3", "power of two"),
        ("solve sphere -n 3 --low 1 2", "--low"),
        ("bench --out out --budget lots", "budget"),
        ("bench --out out --methods best", "method"),
        ("bench --out out --methods lattice,speed=1", "speed"),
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
