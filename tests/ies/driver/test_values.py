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
