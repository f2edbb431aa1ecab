"""The method "auto", driven by ask and tell."""

import functools
import io
import itertools
import math
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import torch

from ies import Choice, Integer, Real, problems
from ies.strategies import Auto, Lattice, _auto, _auto_lines, _auto_opening

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def short_opening(monkeypatch):
    """For tests of what follows the Gaussian process, which costs the most."""
    monkeypatch.setattr(_auto_opening, "LENGTH", 30)


def drive(search, function, budget, target=None):
    """The values of the distinct points that are asked for, until the budget or the target."""
    seen = {}
    for _ in range(3 * budget):
        keys = []
        for row in search.propose():
            if row.tobytes() not in seen:
                key = function(search.variables.export(row))
                seen[row.tobytes()] = key if isinstance(key, tuple) else (0, key)
            keys.append(seen[row.tobytes()])
        search.learn(keys)
        if len(seen) >= budget or (target is not None and min(keys) <= (0, target)):
            break
    return [math.inf if violation else value for violation, value in seen.values()]


def cost(method, problem, budget, seed=0, transform=float):
    """The evaluations to the problem's optimum, which must be reached."""
    low, high = np.transpose(problem.bounds or [(-50, 50)] * len(problem.optimum))
    x0 = np.random.default_rng(seed).integers(low, high + 1)
    search = method(x0, bounds=problem.bounds, step=None if problem.bounds else 20, seed=seed)
    target = transform(problem.target)
    values = drive(search, lambda x: transform(problem(x)), budget, target)
    assert min(values) <= target
    return len(values)


def rugged(x):
    return float((abs(x - 3) + 4 * np.cos(2 * x)).sum())


@pytest.mark.parametrize("name", ["sphere", "cigar", "discus"])
def test_a_separable_quadratic_takes_under_ten_n(name):
    assert cost(Auto, problems.make(name, 16, 1e6), 160) <= 45


@pytest.mark.parametrize("name", ["hadamard-ellipse", "fractional-ellipse", "bound-ellipse"])
@pytest.mark.usefixtures("short_opening")
def test_a_rotated_quadratic_takes_under_twice_its_coefficients(name):
    assert cost(Auto, problems.make(name, 16, 1e6), 306) <= 306


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n", "condition"), [("fractional-ellipse", 32, 1e6), ("rotated-ellipse", 64, 1e2)]
)
def test_so_does_a_large_one(name, n, condition):
    budget = (n + 1) * (n + 2)
    assert cost(Auto, problems.make(name, n, condition), budget) <= budget


@pytest.mark.slow
@pytest.mark.parametrize("transform", [lambda v: v**0.25, lambda v: math.ceil(math.log1p(1e3 * v))])
def test_a_transformed_quadratic_costs_little_more_than_on_ranks(transform):
    problem = problems.make("random-ellipse", 8, 1e3)
    auto, lattice = (
        sum(cost(method, problem, 20_000, seed, transform) for seed in range(5))
        for method in (Auto, Lattice)
    )
    assert auto <= 1.2 * lattice


@pytest.mark.usefixtures("short_opening")
def test_the_steps_do_not_shrink_to_nothing_on_a_staircase():
    def staircase(value):
        return 2.0 ** math.frexp(value)[1] if value else 0.0

    problem = problems.make("random-ellipse", 10, 1e4)
    assert cost(functools.partial(Auto, effort=0), problem, 4000, transform=staircase) <= 4000


@pytest.mark.usefixtures("short_opening")
def test_single_variables_leave_the_ripples_of_a_separable_function():
    assert cost(functools.partial(Auto, effort=0), problems.make("rastrigin", 6), 4000) <= 4000


@pytest.mark.usefixtures("short_opening")
def test_small_restarts_find_a_basin_far_away():
    def function(x):
        return float(min(1 + ((x - 40) ** 2).sum(), ((abs(x - 40) - [60, 0]) ** 2).sum()))

    search = Auto([40, 40], step=8, seed=0)
    assert min(drive(search, function, 4000, 0)) == 0


@pytest.mark.usefixtures("short_opening")
def test_the_kinds_of_cycle_share_a_stalled_run():
    search = Auto([9] * 3, effort=0, seed=0)
    assert len(drive(search, lambda x: float(abs(x).sum()), 2500)) >= 2500
    spent = course(search)["spent"]
    assert len(spent) == 3 and max(spent.values()) < 2 * min(spent.values())
    assert search.generation < 900  # reheats that only repeat points do not keep the turn


@pytest.mark.usefixtures("short_opening")
def test_a_reheat_at_a_sharp_optimum_keeps_its_steps():
    search, steps = Auto([0] * 20, step=1, population=100, effort=0, seed=0), []
    for _ in range(100):
        x = search.ask()
        search.tell(x, abs(x).sum(1))
        steps.append(search.step)
    assert course(search)["spent"]["reheat"] and min(steps) > 0.03


def course(search):
    return search.state_dict()["screen"]["lattice"]["course"]


def test_whole_generations_are_evaluated_once_the_models_fail():
    search, noise, sizes = Auto([0] * 6, step=1000, seed=0), np.random.default_rng(0), []
    while sum(sizes) < 500:
        x = search.ask()
        search.tell(x, noise.random(len(x)))
        sizes.append(len(x))
    assert sizes[0] == 1 and np.median(sizes[-25:]) >= 9


def test_reals_reach_full_precision_beside_integers():
    def function(x):
        return float(np.cosh((x - [3, 11, 0.3, -1.7]) / 3).sum() - 4 + (x[2] - 0.3) ** 4)

    search = Auto(bounds=[(0, 15)] * 2 + [(-5, 5)] * 2, integrality=[1, 1, 0, 0], seed=0)
    assert min(drive(search, function, 150, 1e-14)) <= 1e-14


def named_space(order=1):
    return {
        "rate": Real(1e-6, 1, log=True),
        "width": Integer(1, 4096, log=True),
        "kind": Choice(["a", "b", "c", "d"][::order]),
    }


def named_loss(x):
    return (math.log10(x["rate"]) + 3) ** 2 + math.log(x["width"] / 6) ** 2 + (x["kind"] != "c")


def test_named_variables_are_searched_whatever_the_order_of_a_choice():
    runs = [
        drive(Auto(space=named_space(order), seed=0), named_loss, 80, 1e-9) for order in (1, -1)
    ]
    assert runs[0] == runs[1] and min(runs[0]) <= 1e-9


@pytest.mark.parametrize("offset", [10**18, 10**400], ids=["1e18", "1e400"])
def test_huge_values_are_modelled_exactly(offset):
    def function(x):
        return offset + int(((x - [3, 17, 9]) ** 2).sum())

    assert min(drive(Auto(bounds=[(0, 20)] * 3, seed=0), function, 12, offset)) == offset


@pytest.mark.usefixtures("short_opening")
def test_huge_coordinates_stay_exact():
    search = Auto(bounds=[(0, 10**17)], seed=0)
    assert min(drive(search, lambda x: abs(int(x[0]) - 4 * 10**16 - 1), 3000, 0)) == 0


@pytest.mark.parametrize("bad", [(0, math.inf), (1, -5.0), (0, 1e308)])
def test_a_region_of_failures_is_left(bad):
    def function(x):
        return bad if x[0] + x[1] < 6 else float(((x - [8, 5, -4]) ** 2).sum())

    search = Auto([-9, -9, 0], bounds=[(-10, 10)] * 3, seed=0)
    assert min(drive(search, function, 60, 0)) == 0


def test_violations_lead_to_a_small_feasible_region():
    def function(x):
        return max(0, int(abs(x - 70).sum()) - 6), float(x.sum())

    assert min(drive(Auto(bounds=[(0, 100)] * 3, seed=0), function, 600, 204)) == 204


@pytest.mark.parametrize("integrality", [[1, 1], [1, 0]])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: math.inf,
        lambda x: 0.0,
        lambda x: -math.inf if x[0] > 5 else 1.0,
        lambda x: float(x.sum()),
        lambda x: 1e-310 * float(abs(x).sum()),
        lambda x: 1e308 * math.sin(x.sum()),
    ],
    ids=["inf", "flat", "minus-inf", "unbounded", "tiny", "vast"],
)
@pytest.mark.usefixtures("short_opening")
def test_hostile_objectives_get_valid_points_and_no_warning(function, integrality):
    search = Auto([1, 2], integrality=integrality, seed=0)

    def checked(x):
        assert np.isfinite(x).all() and x[0] % 1 == 0 and abs(x[0]) <= 2**60
        return function(x)

    assert len(drive(search, checked, 80)) >= 80


@pytest.mark.parametrize("bounds", [[(0, 1)], [(4, 4)], [(0, 2), (7, 7), (0, 1)]])
def test_a_tiny_box_is_used_up(bounds):
    volume = math.prod(high - low + 1 for low, high in bounds)
    assert len(drive(Auto(bounds=bounds, seed=0), rugged, 10)) == volume


def test_known_points_are_enough_for_a_model():
    problem = problems.make("fractional-ellipse", 5, 1e4)
    search = Auto(bounds=[(-99, 99)] * 5, seed=0)
    x = np.random.default_rng(0).integers(-99, 100, (3000, 5))
    search.tell_known(x, problem(x))
    assert problem.optimum.tolist() in search.ask().tolist()


@pytest.mark.usefixtures("short_opening")
def test_a_point_reported_late_steers_the_search():
    def function(x):
        return float(min(abs(x).sum(), abs(x - 5000).sum() - 100))

    search = Auto([9, 9, 9], seed=0)
    drive(search, function, 60)
    search.ask()
    search.tell_known([5010] * 3, [-70.0])
    assert min(drive(search, function, 1000, -100)) == -100


@pytest.mark.parametrize("workers", [3, 16])
def test_every_batch_fills_the_workers(workers):
    search = Auto(bounds=[(-30, 30)] * 5, integrality=[1, 1, 1, 0, 0], workers=workers, seed=0)
    asked = []
    while len(asked) < 400:
        x = search.ask()
        assert len(x) and len(x) % search.workers == 0
        search.tell(x, [rugged(row) for row in x])
        asked += map(tuple, x)
        search.workers = workers if len(asked) < 300 else 25
    assert len(set(asked)) > 0.95 * len(asked)


@pytest.mark.parametrize("known", [0, 30])
def test_x0_takes_a_place_in_the_first_batch(known):
    search = Auto([5, 5], bounds=[(0, 99)] * 2, workers=4, seed=0)
    for x in np.random.default_rng(0).integers(100, size=(known, 2)):
        search.tell_known(x, [rugged(x)])
    x = search.ask().tolist()
    assert x[0] == [5, 5] and len(x) == len(set(map(tuple, x))) == 4


@pytest.mark.usefixtures("short_opening")
def test_noise_is_not_frozen_into_stored_values():
    search, noise, asked = Auto([20, 20], noisy=True, seed=0), np.random.default_rng(0), []
    while len(asked) < 400:
        x = search.ask()
        search.tell(x, (x**2).sum(1) + noise.normal(0, 3, len(x)))
        asked += map(tuple, x)
    assert asked.count((0, 0)) > 20


@pytest.mark.usefixtures("short_opening")
def test_memory_and_model_work_are_bounded(monkeypatch):
    monkeypatch.setattr(_auto, "_LEAST_ARCHIVE", 256)
    monkeypatch.setattr(_auto_lines, "_MEMORY", 16)
    search, sizes = Auto([50] * 4, step=1e6, effort=0.01, seed=0), []
    for _ in range(2):
        drive(search, lambda x: float(np.log1p(abs(x)).sum() + np.sin(x).sum()), 500)
        sizes.append(len(pickle.dumps(search)))
    assert sizes[1] < 1.1 * sizes[0]
    spent = [part["allowance"]["spent"] for part in search.state_dict()["surrogates"].values()]
    assert 0 < sum(spent) < 1e8


@pytest.mark.slow
def test_a_thousand_variables():
    with pytest.warns(UserWarning, match="diagonal"):
        assert cost(Auto, problems.make("cigar", 1000, 1e6), 10_000) < 2500


def through_torch(search, fresh):
    file = io.BytesIO()
    torch.save(search.state_dict(), file)
    fresh.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    return fresh


def mixed_search(seed=1):
    return Auto(space={**named_space(), "depth": Integer(-40, 40)}, seed=seed)


def mixed_loss(x):
    return math.sqrt(named_loss(x) + abs(x["depth"] - 7))


@pytest.mark.usefixtures("short_opening")
def test_a_copy_goes_on_as_the_original_does_at_any_moment():
    original, copy, count = mixed_search(), mixed_search(), 0
    for turn in itertools.count():
        for moment in range(2):
            if turn % 7 == moment:
                copy = through_torch(copy, mixed_search(seed=turn))
            elif turn % 7 == moment + 3:
                copy = pickle.loads(pickle.dumps(copy))
            if not moment:
                x = original.ask()
                assert x == copy.ask()
        for search in (original, copy):
            search.tell(x, [mixed_loss(point) for point in x])
        if (count := count + len(x)) > 150:
            break


@pytest.mark.usefixtures("short_opening")
def test_a_copy_goes_on_as_the_original_does_in_every_kind_of_cycle():
    def fresh(seed):
        return Auto(bounds=[(-9, 9)] * 3, integrality=[1, 1, 0], seed=seed)

    original, copy, kinds = fresh(0), fresh(0), set()
    for turn in range(250):
        x = original.ask()
        if turn % 9 == 0:
            copy = through_torch(copy, fresh(turn))
            kinds.add(course(copy)["kind"])
        assert x.tolist() == copy.ask().tolist()
        for search in (original, copy):
            search.tell(x, [rugged(row) for row in x])
    assert kinds == {None, "reheat", "large", "small"}
    assert copy.state_dict()["lines"]["tried"]["keys"]


def test_seeds_differ_and_a_copy_can_be_reseeded():
    runs = [drive(mixed_search(seed), mixed_loss, 5) for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]
    search = Auto([0] * 70, seed=0)  # too many variables for the process
    copy = pickle.loads(pickle.dumps(search))
    copy.reseed(5)
    assert (search.ask() != copy.ask()).any()


def test_a_pickle_names_public_paths():
    search = mixed_search()
    drive(search, mixed_loss, 20)
    texts = [str(argument) for _, argument, _ in pickletools.genops(pickle.dumps(search))]
    modules = {text for text in texts if text.startswith(("ies", "discrete_lattice"))}
    assert modules and not any("._" in module for module in modules)


def stored_search():
    """Past its opening, with every part at work and a batch waiting."""
    search = mixed_search()
    drive(search, mixed_loss, 220)
    search.ask()
    return search


@pytest.mark.parametrize("name", ["auto-v1.pickle", "auto-v1.pt"])
def test_a_stored_sample_opens_whole_and_goes_on(name):
    state = torch.load(SAMPLES / "auto-v1.pt", weights_only=True)
    if name.endswith(".pt"):
        search = mixed_search(seed=9)
        search.load_state_dict(state)
    else:
        search = pickle.loads((SAMPLES / name).read_bytes())
    assert search.propose().tolist() == state["pending"].tolist()
    archive = search.state_dict()["archive"]
    assert archive["keys"] == state["archive"]["keys"] and len(archive["keys"]) > 100
    assert min(drive(search, mixed_loss, 600, 1e-3)) <= 1e-3


def test_a_later_version_is_refused():
    with pytest.raises(ValueError, match="auto_version 2, and this release"):
        mixed_search().load_state_dict({**mixed_search().state_dict(), "auto_version": 2})


@pytest.mark.parametrize("bad", [{"workers": 0}, {"effort": -1}, {"effort": math.nan}])
def test_bad_options_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Auto([0], **bad)


if __name__ == "__main__":  # writes the samples of a new version; old ones are never replaced
    sample = stored_search()
    stem = f"auto-v{sample.state_dict()['auto_version']}"
    with (SAMPLES / f"{stem}.pickle").open("xb") as file:
        pickle.dump(sample, file, protocol=4)
    torch.save(sample.state_dict(), SAMPLES / f"{stem}.pt")
