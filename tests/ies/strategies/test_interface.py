"""Subclasses of users, what is stored, and what strategies are told."""

import dataclasses
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import torch

import ies
from discrete_lattice import DG

from .test_mixed import GOAL, SPACE, loss, run

SAMPLES = Path(__file__).parent / "samples"
KINDS = pytest.mark.parametrize("method", ["lattice", "1+1-dg", "correlated-tn"])


class Greedy(ies.Strategy):
    """The example of version 0.1's manual, as written there."""

    _STATE = ("_start",)

    def _sample(self):
        steps = DG.from_mean_l1(self._steps()).sample((20,), self._generator)
        return self._move(self._start, steps.long().numpy())

    def _update(self, x, keys):
        self._start = x[keys.index(min(keys))]

    def _steps(self):
        return self._first_step


@dataclasses.dataclass
class Walk:
    point: np.ndarray
    weights: torch.Tensor
    seen: list


class Walker(ies.Strategy):
    STATE = ("walk",)

    def __init__(self, x0=None, **shared):
        super().__init__(x0, **shared)
        self.walk = Walk(self.box.start, torch.zeros(2), [])

    def sample(self):
        steps = DG.from_mean_l1(self.steps()).sample((5,), self.generator)
        return self.box.move(self.walk.point, steps.long().numpy())

    def update(self, x, keys):
        self.walk.point = x[keys.index(min(keys))]
        self.walk.weights.add_(1)
        self.walk.seen.append(min(keys))


def sphere(x):
    return int(((x - 300) ** 2).sum())


def test_the_first_example_still_minimises():
    result = ies.minimize(lambda x: abs(x).sum(), [9, 9], method=Greedy, step=1, target=0, seed=0)
    assert result.success and result.history[0] == (1, 18)


def test_a_released_subclass_may_use_the_new_names_for_itself():
    class Clashing(Greedy):
        def __init__(self, x0, **shared):
            super().__init__(x0, **shared)
            self.box = self.generator = self.generation = self.variables = self.steps = "mine"

        def update(self):
            raise AssertionError

    assert run(Clashing([290], step=2, seed=0), sphere, 500, target=0)[0] == 0


def test_a_subclass_that_the_release_pickled_continues():
    # Both files were written by version 0.1, from this class, after 3 generations on `sphere`.
    stored = torch.load(SAMPLES / "greedy-v1.pt", weights_only=True)
    fresh = Greedy([0, 5, 9], bounds=[(0, 999), (5, 5), (None, 400)], step=4)
    fresh.load_state_dict(stored["state"])
    unpickled = pickle.loads((SAMPLES / "greedy-v1.pickle").read_bytes())
    for search in (fresh, pickle.loads(pickle.dumps(unpickled)), unpickled):
        run(search, sphere, 100)
        assert search.ask().tolist() == stored["later"]


def test_a_stored_mixed_search_continues():
    # In the middle of a polish, with points waiting and one told from outside.
    stored = torch.load(SAMPLES / "mixed-v2.pt", weights_only=True)
    fresh = ies.Lattice(space=SPACE)
    fresh.load_state_dict(stored["state"])
    for search in (fresh, pickle.loads((SAMPLES / "mixed-v2.pickle").read_bytes())):
        assert search.ask() == stored["waiting"]
        assert run(search, loss, 1500, 1e-22)[1] == {**GOAL, "rate": pytest.approx(3e-4, rel=1e-10)}


def test_a_subclass_with_public_names_keeps_its_state():
    first, second = (Walker(bounds=[(0, 999)] * 2, seed=seed) for seed in (0, 1))
    run(first, sphere, 20)
    state = first.state_dict()
    second.load_state_dict(state)
    for search in (first, second):
        run(search, sphere, 20)
    np.testing.assert_array_equal(first.ask(), second.ask())
    assert second.walk.seen == first.walk.seen and second.walk.weights.tolist() == [8, 8]
    assert state["walk"]["weights"].tolist() == [4, 4]


@KINDS
def test_pickles_have_a_version_and_public_paths(method):
    search = ies.METHODS[method](space={"a": SPACE["steps"], "b": SPACE["pipe"]}, seed=0)
    run(search, lambda p: p["a"], 300)
    modules = re.findall(rb"c((?:ies|discrete_lattice)[\w.]*)\n", pickle.dumps(search, protocol=2))
    assert modules and not any(b"._" in module for module in modules)
    with pytest.raises(ValueError, match="upgrade"):
        search.__setstate__({**search.__getstate__(), "_version": 3})
    with pytest.raises(ValueError, match="upgrade"):
        search.load_state_dict({**search.state_dict(), "version": 3})


@KINDS
@pytest.mark.parametrize(
    "convert",
    [
        lambda values: [10**30 + value for value in values],
        lambda values: torch.tensor(values) + 10**18,
        lambda values: torch.tensor(values, dtype=torch.bfloat16),
        lambda values: [torch.tensor(float(value), requires_grad=True) * 2 for value in values],
    ],
)
def test_every_form_of_value_ranks_alike(method, convert):
    plain, other = (ies.METHODS[method](bounds=[(0, 20)] * 2, seed=0) for _ in range(2))
    for _ in range(20):
        x = plain.ask()
        np.testing.assert_array_equal(other.ask(), x)
        values = abs(x - 3).sum(1).tolist()
        plain.tell(x, values)
        other.tell(x, convert(values))


@KINDS
@pytest.mark.parametrize("when", ["first", "later", "waiting"])
def test_a_known_point_moves_the_search(method, when):
    search = ies.METHODS[method]([0, 0, 0], bounds=[(-999, 999)] * 3, step=1, seed=0)
    if when != "first":
        run(search, sphere, 20)
    if when == "waiting":
        search.ask()
    known = np.array([[-900, 0, 0], [302, 299, 301]])
    search.tell_known(known, [sphere(x) for x in known])
    run(search, sphere, 1)
    assert np.median([sphere(x) for x in search.ask()]) < 5000


def test_earlier_evaluations_shorten_a_mixed_run():
    seen = []
    run(ies.Lattice(space=SPACE, seed=0), lambda p: seen.append(p) or loss(p), 450)
    cold, warm = (ies.Lattice(space=SPACE, seed=1) for _ in range(2))
    warm.tell_known(seen, [loss(p) for p in seen])
    assert run(warm, loss, 150)[0] < min(map(loss, seen)) < run(cold, loss, 150)[0]


def test_known_points_on_bounds_and_in_mirrors_join_the_update():
    bounds, goal = [(0, 3), (0, 100), (0, 1), (-5, None)], np.array([3, 0, 1, 2.5])
    search = ies.Lattice([1, 50, 0, 0], bounds=bounds, integrality=[1, 1, 0, 0], seed=0)
    for turn in range(1, 25):
        point = goal + np.array([0, 0, 0, 0.3**turn])
        search.tell_known(point, 0.3**turn)
        run(search, lambda x: abs(x - goal).sum(), 1)
    np.testing.assert_allclose(np.median(search.ask(), 0), goal, atol=0.3)


def test_recentre_drops_the_waiting_points():
    search = ies.Lattice(bounds=[(0, 10**6)] * 2, seed=0)
    run(search, sphere, 20)
    search.ask()
    search.recentre(np.array([7000, 90]), steps=2)
    assert abs(search.ask() - [7000, 90]).max() < 20 and search.step == pytest.approx(2)


@KINDS
def test_reseeding_parts_two_copies(method):
    first, second = (ies.METHODS[method]([0] * 5, seed=0) for _ in range(2))
    second.reseed(1)
    for search in (first, second):
        run(search, sphere, 1)
    assert not np.array_equal(first.ask(), second.ask())
