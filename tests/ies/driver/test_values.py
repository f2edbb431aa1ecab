"""Values of every type and size arrive as they are."""

import numpy as np
import pytest
import torch
from scipy.optimize import NonlinearConstraint

import ies

from .helpers import bowl, failing, summary

BOX = {"bounds": [(0, 20)] * 2, "seed": 0, "method": "lattice"}


def raised(base):
    return lambda x: base + int(bowl(x))


@pytest.mark.parametrize("base", [10**18, -(10**18), 2**64, 10**400], ids=lambda b: str(b)[:4])
@pytest.mark.parametrize("method", ["auto", "lattice"])
def test_huge_integers_rank_and_are_reported_exactly(base, method):
    run = BOX | {"method": method, "progress": True}
    result = ies.minimize(raised(base), [15, 15], target=base, **run)
    assert (result.x.tolist(), result.fun, result.success) == ([3, 3], base, True)
    values = [value for _, value in result.history]
    assert values[0] == base + 288 and values == sorted(set(values), reverse=True)


def test_a_huge_target_is_not_rounded():
    assert not ies.minimize(raised(10**18), target=10**18 - 1, **BOX).success


@pytest.mark.parametrize(
    "pack",
    [
        np.array,
        torch.tensor,
        lambda values: np.array(values, np.uint64),
        lambda values: [value if value % 7 else np.inf for value in values],
    ],
)
def test_huge_integers_in_a_batch(pack):
    result = ies.minimize(
        lambda x: pack(list(map(raised(10**18), x))), vectorized=True, budget=150, **BOX
    )
    assert (result.x.tolist(), result.fun) == ([3, 3], 10**18)


def test_small_integers_are_still_reported_as_floats():
    assert type(ies.minimize(raised(0), budget=5, **BOX).fun) is float


@pytest.mark.parametrize("base", [10**18, 10**5000], ids=["long", "too long to print"])
def test_huge_integers_in_a_checkpoint(base, tmp_path):
    run, calls = BOX | {"budget": 150, "target": base - 1}, []
    with pytest.raises(KeyboardInterrupt):
        ies.minimize(failing(raised(base), calls, 45), checkpoint=tmp_path / "run", **run)
    resumed = ies.minimize(raised(base), checkpoint=tmp_path / "run", **run)
    assert summary(resumed) == summary(ies.minimize(raised(base), **run))
    with pytest.raises(ValueError, match="another problem"):
        ies.minimize(raised(base + 1), checkpoint=tmp_path / "run", **run)


def test_huge_integers_in_constraints_and_known_values():
    limit = NonlinearConstraint(lambda x: 10**18 + int(x[0]), 10**18 + 5, np.inf)
    assert ies.minimize(bowl, constraints=limit, target=4, **BOX).x.tolist() == [5, 3]
    closest = ies.minimize(lambda x: x.sum(), constraints=raised(10**18), budget=150, **BOX)
    assert (closest.x.tolist(), closest.violation) == ([3, 3], 10**18)
    known = ([[4, 3], [3, 3], [9, 9]], [10**18 + 1, 10**18, np.nan])
    assert ies.minimize(raised(10**18), known=known, budget=1, **BOX).x.tolist() == [3, 3]


def test_a_wide_range_is_searched_to_the_last_unit():
    goal = 4 * 10**16
    run = {"bounds": [(0, 10**17)], "target": 0, "seed": 0}
    result = ies.minimize(lambda x: abs(int(x[0]) - goal), [0], **run)
    assert (result.x.tolist(), result.fun) == ([goal], 0)


def with_gradient(x):
    return bowl(x) * torch.ones((), requires_grad=True)


@pytest.mark.parametrize(
    ("fun", "vectorized"),
    [
        (lambda x: bowl(x).bfloat16(), False),
        (lambda x: bowl(x).bfloat16(), True),
        (lambda x: [with_gradient(x)], False),
        (lambda x: [with_gradient(row) for row in x], True),
        (lambda x: tuple(with_gradient(row).bfloat16()[None] for row in x), True),
    ],
)
def test_tensors_of_any_kind(fun, vectorized):
    run = BOX | {"x0": torch.tensor([9, 9]), "vectorized": vectorized, "target": 0}
    assert ies.minimize(fun, **run).x.tolist() == [3, 3]
    assert ies.minimize(lambda x: 0 * x.sum(-1), constraints=fun, **run).x.tolist() == [3, 3]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_masked_value_is_a_failure(vectorized):
    def fun(x):
        return np.ma.masked_where(x[..., 0] < 5, bowl(x))[()]

    result = ies.minimize(fun, **BOX, vectorized=vectorized)
    assert result.x.tolist() == [5, 3] and result.fun == 4


@pytest.mark.parametrize("keep_feasible", [False, True])
@pytest.mark.parametrize("base", [10**17, 10**400], ids=["int64", "longer"])
def test_a_huge_limit_is_kept_exactly(base, keep_feasible):
    limit = NonlinearConstraint(
        lambda x: base + int(x[0]), -np.inf, base + 13, keep_feasible=keep_feasible
    )
    result = ies.minimize(lambda x: x[1] - x[0], **BOX, constraints=limit)
    assert result.x.tolist() == [13, 0]


def test_a_fractional_start_is_told_of_integrality():
    with pytest.raises(ValueError, match=r"1\.5.*integrality"):
        ies.minimize(bowl, [1.5, 2])


@pytest.mark.parametrize("integrality", [True, [True, False, False]])
def test_a_search_among_failures_keeps_up_with_random_points(integrality):
    def fun(x):
        return np.nan if x[0] > 4 or x[1] > 6 else 1.0

    run = {"bounds": [(0, 40)] * 3, "integrality": integrality, "method": "lattice", "target": 1}
    costs = [ies.minimize(fun, **run, seed=seed).nfev for seed in range(12)]
    assert np.mean(costs) < 3 * 41**2 / (5 * 7)


def test_a_search_among_failures_widens_without_bounds():
    run = {"method": "lattice", "target": 0, "seed": 0, "step": 1}
    assert ies.minimize(lambda x: np.inf if x[0] < 60 else abs(x - 70).sum(), [0, 0], **run).success
