import io
import itertools

import numpy as np
import pytest
import torch

import ies
from discrete_lattice import DG, TN
from ies import problems
from ies.study._trial import Trial

EVERY_METHOD = pytest.mark.parametrize("method", ies.METHODS)
KINDS = pytest.mark.parametrize("method", ["lattice", "1+1-dg", "correlated-tn"])


def advance(search, generations, order=slice(None)):
    for _ in range(generations):
        x = search.ask()[order]
        search.tell(x, problems.make("rotated-ellipse", x.shape[1])(x))
    return search.ask()


@EVERY_METHOD
def test_every_method_solves_a_small_sphere(method):
    result = ies.minimize(
        problems.make("sphere", 3), [200, -90, 40], method=method, step=30, target=0, seed=0
    )
    assert result.success and result.x.tolist() == [7, -7, 7]


@pytest.mark.parametrize("family", ["dg", "tn"])
def test_one_plus_one_solves_the_sphere_where_the_papers_stalls(family):
    def solved(method, seed):
        return Trial(method, "sphere", 80, 1.0, seed, 20_000, "paper").run()["solved"]

    assert all(solved(f"1+1-{family}", seed) for seed in range(10))
    assert not solved(f"paper:1+1-{family}", 0)


@pytest.mark.parametrize(("successes", "factor"), [(9, 0.827), (10, 1), (11, 1 / 0.827)])
def test_the_one_fifth_rule(successes, factor):
    search = ies.OnePlusOne([0, 0], step=5, seed=0)
    for trial in range(51):
        search.tell(search.ask(), [-min(trial, successes)])
    assert search.step == pytest.approx(5 * factor)


def test_self_adaptation_has_the_papers_rates():
    search = ies.SelfAdaptive([0] * 16, step=5, correlated=True, population=4000, seed=0)
    search.ask()
    change = (search.state_dict()["step"] / 5).log().T.cov()
    assert change.diagonal().mean().item() == pytest.approx(1 / 32 + 1 / 8, rel=0.05)
    assert change[0, 1:].mean().item() == pytest.approx(1 / 32, rel=0.15)
    assert search.state_dict()["angles"].std().item() == pytest.approx(0.0873, rel=0.01)


@KINDS
@pytest.mark.parametrize("waiting", [False, True])
def test_a_state_dict_continues_the_run(method, waiting):
    first, second = (ies.METHODS[method](torch.full((5,), 50), seed=seed) for seed in (1, 2))
    x = advance(first, 130)
    if not waiting:
        first.tell(x, x.sum(1))
    torch.save(first.state_dict(), file := io.BytesIO())
    second.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    assert torch.equal(advance(first, 150), advance(second, 150))
    with pytest.raises(ValueError, match="state is of"):
        ies.METHODS[method]([1, 2]).load_state_dict(first.state_dict())


@KINDS
def test_tell_takes_any_order(method):
    forward, backward = (ies.METHODS[method]([50] * 4, seed=0) for _ in range(2))
    np.testing.assert_array_equal(
        advance(forward, 60), advance(backward, 60, slice(None, None, -1))
    )


def test_a_bad_batch_is_named_and_changes_nothing():
    search = ies.Lattice([0, 0], seed=0)
    with pytest.raises(ValueError, match="ask"):
        search.tell([[0, 0]], [1])
    x = search.ask()
    values = x.sum(1)
    for args, message in (
        ((x[1:], values[1:]), "every row"),
        ((x + 1000, values), "row 0"),
        ((x[[0] * len(x)], values), "too often"),
        ((x + 0.5, values), "integers"),
        ((x, values[1:]), "values"),
        ((x, [None] * len(x)), "values"),
        ((x, values, [0]), "violations"),
    ):
        with pytest.raises(ValueError, match=message):
            search.tell(*args)
    np.testing.assert_array_equal(search.ask(), x)


@pytest.mark.parametrize("name", problems.PROBLEMS)
def test_lattice_finds_the_exact_optimum(name):
    if name in ("onemax", "leadingones"):
        pytest.importorskip("ioh")
    n = {"rosenbrock": 3, "rastrigin": 3}.get(name, 8)
    assert Trial("lattice", name, n, 1e6, 0, 60_000, "shifted").run()["solved"]


@pytest.mark.parametrize("family", [DG, TN])
def test_lattice_sees_ranks_only(family):
    def points(transform):
        seen, problem = [], problems.make("random-ellipse", 4)
        ies.minimize(
            lambda x: seen.append(x) or transform(problem(x)),
            [40] * 4,
            method="lattice",
            budget=1500,
            seed=0,
            options={"family": family},
        )
        return seen

    np.testing.assert_array_equal(points(lambda f: f), points(lambda f: np.log1p(f) - 3))


def test_a_thousand_variables_use_the_diagonal_model():
    with pytest.warns(UserWarning, match="diagonal"):
        search = ies.Lattice(np.full(1000, 30), seed=0)
    for _ in range(400):
        x = search.ask()
        search.tell(x, (x**2).sum(1))
    assert (x**2).sum(1).min() < 0.2 * 900_000
    assert sum(v.numel() for v in search.state_dict().values() if torch.is_tensor(v)) < 200_000
    with pytest.raises(ValueError, match="limit"):
        ies.METHODS["correlated-dg"](np.zeros(100_000))


@pytest.mark.parametrize(
    "name", [name for name in problems.PROBLEMS if name not in ("onemax", "leadingones")]
)
def test_each_stated_optimum_is_the_best_point_around(name):
    problem = problems.make(name, 4, 100, seed=3)
    axes = (
        [range(12, 61)] * 4
        if name == "gear-train"
        else [range(k - 7, k + 8) for k in problem.optimum]
    )
    x = np.stack(np.meshgrid(*axes), -1).reshape(-1, 4)
    if problem.bounds:
        x = x.clip(*np.array(problem.bounds).T)
    assert problem(x).min() == pytest.approx(problem.minimum, rel=1e-9, abs=0)
    assert problem(torch.tensor(x[:3])).shape == (3,)


def test_the_papers_hessians():
    np.testing.assert_array_equal(problems.hessian("discus", 3, 10), np.diag([10, 1, 1]))
    np.testing.assert_array_equal(problems.hessian("cigar", 3, 10), np.diag([1, 10, 10]))
    np.testing.assert_allclose(problems.hessian("rotated-ellipse", 2, 9), [[5, -4], [-4, 5]])
    spectra = {"geometric": [1, 10, 100, 1000], "linear": [1, 334, 667, 1000]}
    for name, spacing in itertools.product(problems.QUADRATICS[3:], spectra):
        matrix = problems.hessian(name, 4, 1000, spacing=spacing)
        np.testing.assert_allclose(np.linalg.eigvalsh(matrix), spectra[spacing])
    assert problems.make("gear-train", 4).minimum == pytest.approx(2.7009e-12, rel=1e-4)


@pytest.mark.parametrize("method", ["uncorrelated-tn", "correlated-tn"])
def test_tn_takes_eq_18_by_default_unless_the_search_began_in_the_first_release(method):
    def search(**options):
        return ies.METHODS[method]([2] * 4, step=0.3, seed=0, **options)

    old = search(exact=True)
    assert (advance(search(), 5) == advance(search(exact=False, min_step=0.05), 5)).all()
    assert (advance(search(), 5) != advance(old, 5)).any()
    state, resumed = {**old.state_dict(), "version": 1}, search()
    del state["takes_eq_18"]
    resumed.load_state_dict(state)
    again = search()
    again.load_state_dict(resumed.state_dict())
    assert (advance(again, 3) == advance(old, 3)).all()


def test_a_reheat_that_has_narrowed_is_kept_from_underflow():
    search = ies.Lattice([3, 4], seed=0)
    search._search.cycle.hold = 5
    search._search.model.rescale(1e-100)
    advance(search, 1)
    assert search.steps().min() > 1e-13
