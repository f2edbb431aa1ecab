import math

import numpy as np
import pytest

from ies import study
from ies.study._instances import MIXINT_FUNCTIONS, from_coco, from_factory
from ies.study._peers import PEERS


class Enough(Exception):
    pass


def points_of(peer, instance, count):
    """The first points that a peer asks for, in batches."""
    pytest.importorskip(PEERS[peer].module)
    batches = []

    def fun(x):
        batches.append(x.copy())
        if sum(map(len, batches)) >= count:
            raise Enough
        return instance.function(x)

    with pytest.raises(Enough):
        PEERS[peer](fun, instance.task)
    return batches


@pytest.mark.parametrize("peer", PEERS)
def test_peers_keep_to_the_variables_repeat_themselves_and_leave_no_trace(
    peer, tmp_path, monkeypatch, capfd
):
    pytest.importorskip("cocoex")
    monkeypatch.chdir(tmp_path)
    # The first is slow. The second takes a while to refine its mesh on the real variable.
    count = {"optuna-gp": 12, "nomad": 80}.get(peer, 30)
    state = np.random.get_state()[1].copy()
    first, again, other = (
        np.vstack(points_of(peer, from_coco("bbob-mixint-f01", 5, seed), count))
        for seed in (0, 0, 15)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert (first >= [0, 0, 0, 0, -5]).all() and (first <= [1, 3, 7, 15, 5]).all()
    assert (first[:, :4] % 1 == 0).all() and (first[:, 4] % 1 != 0).any()
    unbounded = np.vstack(points_of(peer, from_factory("cigar", 2, 10, 0, "shifted"), 5))
    assert unbounded.dtype == np.int64
    assert np.array_equal(np.random.get_state()[1], state)
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "peer",
    [
        pytest.param(peer, marks=[pytest.mark.slow] if peer.startswith("optuna") else [])
        for peer in PEERS
        if peer != "random"
    ],
)
def test_peers_find_an_optimum_in_a_corner(peer, tmp_path):
    pytest.importorskip(PEERS[peer].module)
    # Random search would need a million evaluations.
    (run,) = study.bench(tmp_path, [peer], ["corner-ellipse"], [3], [10], [0], budget=1500, jobs=1)
    assert run["solved"]


def test_pycma_chooses_its_own_population():
    cma = pytest.importorskip("cma")
    options = {"integer_variables": list(range(16)), "verbose": -9, "seed": np.nan}
    default = cma.CMAEvolutionStrategy([0] * 16, 1, options).popsize
    (batch,) = points_of("pycma", from_factory("sphere", 16, 1, 0, "shifted"), 1)
    assert len(batch) == default > 4 + 3 * math.log(16)


def test_random_search_is_uniform():
    instance = from_factory("gear-train", 4, 1, 0, "shifted")
    counts = np.bincount(np.vstack(points_of("random", instance, 2450)).ravel())
    assert len(counts) == 61 and not counts[:12].any()
    assert abs(counts[12:] - 200).max() < 4 * math.sqrt(200)


@pytest.mark.parametrize(("n", "seed"), [(5, 0), (20, 110), (80, 14)])
def test_the_minima_of_bbob_mixint_are_cocos(n, seed, tmp_path, monkeypatch):
    cocoex = pytest.importorskip("cocoex")
    monkeypatch.chdir(tmp_path)  # COCO tells its optimum only through a file
    suite = cocoex.Suite("bbob-mixint", f"instances:{1 + seed % 15}", f"dimensions:{n}")
    for name, problem in zip(MIXINT_FUNCTIONS, suite):
        problem._best_parameter("print")
        optimum = np.loadtxt("._bbob_problem_best_parameter.txt")
        instance = from_coco(name, n, seed)
        assert instance.function(optimum[None])[0] == pytest.approx(instance.minimum, abs=1e-10)


def test_a_users_solver_is_told_of_real_variables(tmp_path):
    pytest.importorskip("cocoex")
    (tmp_path / "mine.py").write_text(
        "def old(fun, x0, step, bounds, seed):\n"
        "    fun(x0[None])\n"
        "def new(fun, x0, step, bounds, seed, integrality=None):\n"
        "    fun(x0[None] + 0.25 * ~integrality)\n"
    )
    grid = ["bbob-mixint-f01"], [5], [1], [0]
    (run,) = study.bench(tmp_path / "out", [f"{tmp_path}/mine.py:new"], *grid)
    assert (run["x"], run["stop"]) == ([0, 2, 4, 8, 0.25], "method")
    with pytest.raises(ValueError, match="keyword integrality"):
        study.bench(tmp_path / "out", [f"{tmp_path}/mine.py:old"], *grid)
