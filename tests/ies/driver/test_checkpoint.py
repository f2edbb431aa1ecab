import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ies
from ies.driver import _checkpoint

from .helpers import bowl, logged

SAMPLES = Path(__file__).parents[1] / "samples"
PROBLEM = ies.problems.make("rotated-ellipse", 5)
RELEASED = ["lattice", "1+1-dg", "correlated-dg"]
KINDS = pytest.mark.parametrize("method", RELEASED)


def run(path, method="lattice", calls=None, fail_at=None, **settings):
    calls, limit = [] if calls is None else calls, [fail_at]

    def fun(x):
        if len(calls) == limit[0]:
            raise KeyboardInterrupt
        calls.append(x.tolist())
        return PROBLEM(x)

    # The check on resume would add a call to those that the tests count.
    options = {"verify": "fun" in settings}
    settings = {"fun": fun, "x0": [40] * 5, "budget": 400, "seed": 0, "options": options} | settings
    result = ies.minimize(method=method, checkpoint=path, **settings)
    return {**result, "x": result.x.tolist()}


@pytest.mark.parametrize("method", [pytest.param("auto", marks=pytest.mark.slow), *RELEASED])
@pytest.mark.parametrize("patience", [0, 10**6])  # saving at every chance, and only when it must
def test_interruptions_change_nothing_and_cost_nothing(method, patience, tmp_path, monkeypatch):
    monkeypatch.setattr(_checkpoint, "_PATIENCE", patience)
    path, calls, unbroken = tmp_path / "run", [], []
    for moment in (0, 3, 104, 105):
        with pytest.raises(KeyboardInterrupt):
            run(path, method, calls, moment, budget=230)
    run(path, method, calls, budget=150)
    assert run(path, method, calls, budget=230) == run(None, method, unbroken, budget=230)
    assert run(path, method, calls, budget=230)["nfev"] == 230
    assert calls == unbroken


def test_an_interruption_in_the_middle_of_an_update(tmp_path, monkeypatch):
    def update(self, x, keys, real=ies.Lattice.update):
        real(self, x, keys)
        if self.generation == 9:
            raise KeyboardInterrupt

    calls = []
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ies.Lattice, "update", update)
        run(tmp_path / "run", calls=calls)
    assert run(tmp_path / "run", calls=calls) == run(None) and len(calls) == 400


def test_a_costly_function_does_not_grow_the_journal(tmp_path, monkeypatch):
    now = [0.0]

    def clock():
        now[0] += 1e-3
        return now[0]

    def costly(x):
        now[0] += 60
        return PROBLEM(x)

    monkeypatch.setattr(_checkpoint.time, "monotonic", clock)
    run(tmp_path / "run", fun=costly, budget=100)
    with np.load(tmp_path / "run") as archive:
        state = json.loads(archive["header"].tobytes())["state"]
    assert state["nfev"] > 85  # the rest, in the journal, is part of one generation


def test_a_kill_while_the_file_is_being_written(tmp_path):
    script = f"""if True:
        import itertools, os, ies, ies.driver._checkpoint
        saves, ies.driver._checkpoint._PATIENCE = itertools.count(), 0
        os.fsync = lambda fd: next(saves) == 90 and (os.ftruncate(fd, 99), os._exit(9))
        problem = ies.problems.make("rotated-ellipse", 5)
        path = {str(tmp_path / "run")!r}
        ies.minimize(problem, [40] * 5, method="lattice", budget=400, seed=0, checkpoint=path)
    """
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    calls = []
    assert run(tmp_path / "run", calls=calls) == run(None) and len(calls) < 350


@pytest.mark.parametrize(
    "change",
    [
        {"x0": [41] * 5},
        {"seed": 1},
        {"method": "1+1-dg"},
        {"bounds": (0, 99)},
        {"fun": lambda x: x.sum()},
        {"integrality": [1, 1, 1, 1, 0]},
        {"noisy": True},
        {"known": ([[0] * 5], [1.0])},
    ],
)
def test_another_problems_file_is_refused(change, tmp_path):
    run(path := tmp_path / "run", budget=50)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        run(path, **change)
    assert path.read_bytes() == before


def test_the_same_code_with_other_data_is_refused(tmp_path):
    def objective(centre):
        return lambda x: abs(x - centre).sum()

    run(tmp_path / "run", fun=objective(np.arange(5)), budget=50)
    with pytest.raises(ValueError, match="another problem"):
        run(tmp_path / "run", fun=objective(np.arange(5) + 9))


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    run(path := tmp_path / "run.npz", budget=50)
    good = path.read_bytes()
    middle = len(good) // 2
    np.savez(path, header=np.array([print], dtype=object))
    pickled = path.read_bytes()
    np.savez(
        path,
        header=np.frombuffer(
            json.dumps({"format": "ies-checkpoint", "version": 99}).encode(), np.uint8
        ),
    )
    for content in (
        b"",
        b"text",
        good[:-30],
        good[:middle] + b"damage" * 60 + good[middle + 360 :],
        pickled,
        path.read_bytes(),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="left untouched"):
            run(path)
        assert path.read_bytes() == content


@KINDS
def test_version_1_still_opens(method, tmp_path):
    path, calls = shutil.copy(SAMPLES / f"checkpoint-v1-{method}.npz", tmp_path), []
    stored = json.loads((SAMPLES / "checkpoint-v1.json").read_text())[method]
    result = run(path, method, calls, budget=300)
    assert result["nfev"] == 300 and len(calls) <= 300 - stored["nfev"] + 1
    np.testing.assert_allclose(result["history"][: len(stored["history"])], stored["history"])


def test_a_file_of_the_old_default_resumes_with_no_method_given(tmp_path):
    path = shutil.copy(SAMPLES / "checkpoint-v1-lattice.npz", tmp_path)
    for budget in (280, 300):  # the second time from version 2
        result = ies.minimize(PROBLEM, [40] * 5, budget=budget, seed=0, checkpoint=path)
    path = shutil.copy(SAMPLES / "checkpoint-v1-lattice.npz", tmp_path)
    assert result.history == run(path, "lattice", budget=300)["history"] and result.nfev == 300


def test_version_1_from_within_the_first_generation(tmp_path):
    path, calls = shutil.copy(SAMPLES / "checkpoint-v1-first-generation.npz", tmp_path), []
    call = {"x0": [40] * 3, "seed": 0, "budget": 20, "checkpoint": path}
    with pytest.raises(ValueError, match="another problem"):
        ies.minimize(lambda x: bowl(x + 1), **call)
    assert ies.minimize(logged(bowl, calls), **call).nfev == 20 and len(calls) == 20 - 3 + 1


def test_version_1_with_rounded_values_ends_exactly(tmp_path):
    path = shutil.copy(SAMPLES / "checkpoint-v1-rounded.npz", tmp_path)
    call = {"x0": [15, 15], "bounds": (0, 20), "seed": 0, "target": 10**18, "checkpoint": path}
    with pytest.warns(UserWarning, match="rounded"):
        result = ies.minimize(lambda x: 10**18 + int(bowl(x)), **call)
    assert (result.x.tolist(), result.fun) == ([3, 3], 10**18) and result.nfev > 60


def test_a_smaller_budget_still_gives_the_best_point(tmp_path, monkeypatch):
    monkeypatch.setattr(_checkpoint, "_PATIENCE", 10**6)
    assert run(tmp_path / "run", budget=200)["fun"] == run(tmp_path / "run", budget=20)["fun"]


def test_a_state_of_any_shape_comes_back(tmp_path):
    state = {"a": {1: "x", (2, 3): -(10**5000)}, "b": {"array": "a0"}, "c": [np.float32(2), None]}
    _checkpoint.Checkpoint(tmp_path / "run").save(state)
    assert _checkpoint.Checkpoint(tmp_path / "run").state == state
