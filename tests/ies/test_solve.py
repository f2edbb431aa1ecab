import ctypes
import json
import os
import sys
import unicodedata

import pytest

from ies._cli import main

CODE = """
import ctypes, os, random, subprocess, sys

def bowl(x, centre=3):
    return ((x - centre) ** 2).sum()

def loud(x):
    print("Python")
    sys.__stdout__.write("the first stream")
    subprocess.run("echo a subprocess", shell=True)
    if os.name == "posix":
        ctypes.CDLL(None).printf(b"C")
    return bowl(x)

def tuning(x):
    return abs(x["größe"] - 64) + abs(x["depth"] - 3) + x["rate"] + (x["kind"] != "1")

rng = random.Random(0)
noisy = lambda x: bowl(x) + rng.gauss(0, 1)
huge = lambda x: 10**18 + int(bowl(x))
slope = lambda x: x.sum()
at_least_5 = lambda x: 5 - x[0]
"""
SPACE = {
    "größe": {"type": "integer", "low": 16, "high": 256, "step": 16},
    "depth": {"type": "integer", "low": 1, "high": 9},
    "rate": {"type": "real", "low": 1e-4, "high": 1, "log": True},
    "kind": {"type": "choice", "values": ["1", "b", None]},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my.py").write_text(CODE, "utf-8")
    write("space.json", SPACE)


def write(name, content, encoding="utf-8"):
    text = content if isinstance(content, str) else json.dumps(content, ensure_ascii=False)
    with open(name, "w", encoding=encoding) as file:
        file.write(text)


@pytest.fixture
def solve(capfd):
    def run(flags):
        assert main(["solve", *flags.split(), "--seed", "0", "--json"]) == 0
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        out, run.err = capfd.readouterr()
        return json.loads(out)

    return run


def test_a_built_in_problem_and_a_file(solve):
    assert solve("hadamard-ellipse -n 4")["x"] == [7, -7, 7, -7]
    assert solve("sphere -n 2 --workers 2 --constraint my.py:at_least_5 --target 0")["x"] == [7, -7]
    flags = "--x0 -9 9 --low -9 5 --method 1+1-tn --target 4 --option cache=false"
    result = solve(f"my.py:bowl {flags}")
    assert result["x"] == [3, 5]
    assert list(result) == ["x", "fun", "nfev", "nit", "success", "message"]


def test_nothing_spoils_the_json(solve):
    assert solve("my.py:loud -n 2 --budget 3")["nfev"] == 3 and "a subprocess" in solve.err


@pytest.mark.filterwarnings("default:--high .* is too large")
def test_numbers_are_read_exactly(solve):
    assert solve("my.py:slope -n 2 --low -5e2 --high 1e3 --target -1e3")["x"] == [-500, -500]
    assert solve(f"my.py:huge -n 2 --low -inf --target {10**18}")["fun"] == 10**18
    assert not solve(f"my.py:huge -n 2 --budget 1e2 --target {10**18 - 1}")["success"]
    assert solve(f"my.py:slope --x0 {10**17 + 1} --budget 1")["x"] == [10**17 + 1]
    assert solve(f"my.py:bowl -n 1 --low 0 --high {10**30} --target 0")["x"] == [3]
    assert solve.err.startswith("ies: warning: --high")


def test_reals_and_args(solve):
    result = solve("my.py:bowl --integrality 1 0 --args [2.75,2.75] --high 9 2.5 --target 0.12501")
    assert result["x"] == [3, pytest.approx(2.5, abs=1e-4)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_space_with_linear_constraints(encoding, solve):
    decomposed = unicodedata.normalize("NFD", json.dumps(SPACE, ensure_ascii=False))
    write("space.json", decomposed, encoding)
    write("limits.json", [{"A": {"größe": 1, "depth": 16}, "ub": 96}], encoding)
    result = solve("my.py:tuning --space space.json --linear limits.json --target 1.5")
    assert result["x"] | {"rate": 0} == {"größe": 64, "depth": 2, "rate": 0, "kind": "1"}
    first = solve("my.py:tuning --space space.json --x0 größe=32 depth=1 rate=1 kind=1 --budget 1")
    assert first["x"] == {"größe": 32, "depth": 1, "rate": 1, "kind": "1"}


def test_both_kinds_of_constraint(solve):
    write("total.json", {"A": [[1, 1, 1], [0, 1, -1]], "lb": [11, None], "ub": [11, -2]})
    flags = "my.py:bowl -n 3 --linear total.json --constraint my.py:at_least_5 --target 6"
    result = solve(flags)
    assert (result["x"], result["violation"]) == ([5, 2, 4], 0)


def test_noise_time_and_known_points(solve):
    result = solve("my.py:noisy -n 2 --noisy --budget 500 --method lattice")
    assert result["x"] == [3, 3] and abs(result["fun"]) < 4 * result["standard_error"] < 2
    assert "time" in solve("my.py:bowl -n 2 --max-time 0")["message"]
    write("known.json", solve("my.py:bowl -n 2 --target 0"))
    assert solve("my.py:bowl --known known.json --target 0")["nfev"] == 0


def test_a_checkpoint_stays_put_when_the_file_changes_directory(solve, tmp_path):
    write("moving.py", "import os\nos.mkdir('work')\nos.chdir('work')\nf = lambda x: abs(x).sum()")
    solve("moving.py:f -n 2 --budget 5 --checkpoint run.npz --constraint my.py:at_least_5")
    assert (tmp_path / "run.npz").exists()


@pytest.mark.slow
def test_worker_processes(solve):
    flags = "my.py:huge -n 3 --method lattice --budget 40 --constraint my.py:at_least_5"
    assert solve(f"{flags} --workers 2") == solve(flags)


@pytest.mark.parametrize(
    ("flags", "content", "words"),
    [
        ("nothing", None, "problem"),
        ("missing.py:f -n 2", None, "missing.py"),
        ("my.py:bowl", None, "-n"),
        ("sphere --method best", None, "method"),
        ("hadamard-ellipse -n 3", None, "power of two"),
        ("sphere -n 3 --low 1 2", None, "--low"),
        ("sphere --low 1e30", None, "--low"),
        ("sphere --high -1e30", None, "--high"),
        ("sphere --low 5 --high 4", None, "--low 5 and --high 4"),
        ("sphere --x0 1.5", None, "--x0 1.5"),
        ("sphere --x0 1e30", None, "--x0"),
        ("sphere --workers 0", None, "--workers"),
        ("my.py:tuning --space space.json --x0 1 2", None, "NAME=VALUE"),
        ("my.py:tuning --space space.json --low 0", None, "leave out"),
        ("my.py:tuning --space none", None, "--space none: No such file"),
        ("my.py:tuning --space f", '{\n"a": 1,}', "line 2"),
        ("my.py:tuning --space f", '{"a": 1, "a": 2}', "twice"),
        ("my.py:tuning --space f", {"a": [1, 9]}, "'a': it needs a \"type\""),
        ("my.py:tuning --space f", {"a": SPACE["depth"] | {"setp": 2}}, "setp"),
        ("my.py:tuning --space f", {"a": SPACE["depth"] | {"log": "false"}}, "true or false"),
        ("my.py:tuning --space f", {"a": SPACE["depth"] | {"low": "1"}}, "without quotes"),
        ("my.py:tuning --space space.json --linear f", {"A": {"size": 1}, "ub": 3}, "size"),
        ("sphere -n 2 --linear f", {"A": [1, 1, 1], "ub": 3}, "each of 2 variables"),
        ("sphere -n 2 --linear f", {"A": [1, 1]}, "lb"),
        ("sphere -n 2 --linear f", {"A": [1, 1], "ub": 10**17 + 1}, "rounded"),
        ("sphere -n 2 --known f", [[1, 2]], "entry 1"),
        ("my.py:tuning -n 2", None, "IndexError"),
    ],
)
def test_errors_take_one_line(flags, content, words, capsys):
    write("f", content)
    assert main(["solve", *flags.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
