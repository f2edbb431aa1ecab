"""The NumPy formulas and the known slopes, against the general code and mpmath."""

import itertools
import math

import mpmath
import pytest
import scipy.stats
import torch
from torch.autograd.functional import hessian, jacobian

from discrete_lattice import DG, DU, SB, TN, DiscreteGaussian, Skellam
from discrete_lattice.infer._arithmetic import Arithmetic
from discrete_lattice.numerics import _arrays
from discrete_lattice.numerics._tensors import SMALL
from tests.oracles import dg_log_pmf, error, sb_log_pmf, skellam_log_pmf, t64, tn_log_pmf

pytestmark = pytest.mark.filterwarnings("error")

# On both sides of each limit at which a shortcut gives way.
SCALED = list(itertools.product([0.0, 0.5, -1234.3], [1e-3, 0.06, 0.7, 1.99, 2.0, 499.0, 1e9]))
CASES = {
    DG: SCALED,
    TN: SCALED,
    DiscreteGaussian: SCALED,
    Skellam: [(1e-120, 1e-90), (1e-9, 3.0), (2.0, 3.0), (999.0, 1000.0), (1990.0, 0.1), (5e3, 5e3)],
    SB: [(0.0, 0.0), (3.0, 14.0), (-7.0, 2000.0), (0.0, 2002.0), (0.0, 1e9)],
    DU: [(0.0, 0.0), (-5.0, 5.0), (-(2.0**52), 2.0**52)],
}
SMOOTH = [DG, TN, DiscreteGaussian, Skellam]


def gaussian_log_pmf(k, loc, scale):
    loc, scale = mpmath.mpf(loc), mpmath.mpf(scale)
    if scale > 10:
        return mpmath.log(mpmath.npdf(k, loc, scale))
    near = range(int(loc) - 40, int(loc) + 41)
    total = mpmath.fsum(mpmath.npdf(j, loc, scale) for j in near)
    return mpmath.log(mpmath.npdf(k, loc, scale) / total)


ORACLES = {
    DG: dg_log_pmf,
    TN: tn_log_pmf,
    DiscreteGaussian: gaussian_log_pmf,
    Skellam: skellam_log_pmf,
    SB: sb_log_pmf,
    DU: lambda k, low, high: -mpmath.log(high - low + 1),
}


@pytest.fixture
def both(monkeypatch):
    """Call a function with the shortcuts, then without them, from the same seed."""

    def run(function):
        torch.manual_seed(1)
        quick = function()
        with monkeypatch.context() as patch:
            patch.setattr(_arrays, "is_observed", lambda: True)
            torch.manual_seed(1)
            return quick, function()

    return run


def values(family, params):
    law = family(*map(t64, params))
    steps = law.stddev.clamp(min=0.3) * t64([0, 1, -2, 6, 19.9, -20.1, 40])
    k = (law.mean + steps).round()
    return k[law.support.check(k)].unique()


@pytest.mark.parametrize("family", CASES)
def test_scores_match_mpmath(family):
    for params in CASES[family]:
        law = family(*map(t64, params))
        for k in values(family, params):  # one by one, as a far value takes the rest with it
            assert error(law.log_prob(k), ORACLES[family](int(k), *params)) < 1e-11, (params, k)


@pytest.mark.parametrize("family", SMOOTH)
def test_slopes_match_autograd(family, both):
    for params in CASES[family]:
        for k in values(family, params):

            def slopes(k=k, params=params):
                leaves = [t64(p, grad=True) for p in params]
                return torch.stack(torch.autograd.grad(family(*leaves).log_prob(k), leaves))

            torch.testing.assert_close(*both(slopes), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("family", SMOOTH)
@pytest.mark.parametrize("count", [4, SMALL + 1])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_derivatives_of_a_batch_whose_parameters_depend_on_each_other(family, count, dtype, both):
    k, weights = torch.randint(-4, 9, (count, 1, 1)), torch.rand(count, 2, 3, dtype=dtype)

    def total(x):
        first = x[:3].exp()
        law = family(first, first[:2, None] + x[3]).expand((2, 3))
        return (law.log_prob(k) * weights).mean(0).square().sum()

    for shift in (0.1, 3.0):  # a narrow law and a wide one
        x = torch.tensor([0.0, 0.4, 1.1, shift], dtype=dtype)
        for derivative in (jacobian, hessian):
            torch.testing.assert_close(*both(lambda f=derivative, x=x: f(total, x, vectorize=True)))


@pytest.mark.parametrize("family", SMOOTH)
def test_a_shortcut_is_one_node_and_outlives_changes_in_place(family):
    first = t64([1.3, 2.0], grad=True)
    with torch.inference_mode():
        second = t64(2.5)
    moved, k = first + 0, t64([1.0, 4.0])
    score = family(moved, second).log_prob(k)
    assert "WithSlopes" in score.grad_fn.name()
    (wanted,) = torch.autograd.grad(score.sum(), first, retain_graph=True)
    moved += 1
    k += 1
    for create_graph in (True, False):
        (found,) = torch.autograd.grad(score.sum(), first, create_graph=create_graph)
        torch.testing.assert_close(found, wanted)


@pytest.mark.parametrize("family", [DG, TN, Skellam, SB, DU])
@pytest.mark.parametrize("shape", [(), (7,), (3000,)])
def test_draws_are_those_of_the_general_code(family, shape, both):
    cases = [case for case in CASES[family] if shape != (3000,) or case != (0.0, 1e9)]
    for params in [*cases, zip(*cases)]:
        law = family(*map(t64, params))
        torch.testing.assert_close(*both(lambda law=law: law.sample(shape)), rtol=0, atol=0)


def test_a_batch_of_gaussian_tables_draws_from_each_law():
    law = DiscreteGaussian(t64([[0.5], [-3.2]]), t64([0.4, 0.9]))
    draws = torch.cat([law.sample((200,)) for _ in range(20)])
    assert draws.shape == (4000, 2, 2)
    k = torch.arange(-9.0, 7.0).view(-1, 1, 1)
    found, wanted = (draws == k[:, None]).sum(1), law.log_prob(k).exp() * len(draws)
    often = wanted > 5
    statistic = ((found - wanted).square() / wanted)[often].sum()
    assert scipy.stats.chi2.sf(statistic.item(), often.sum().item()) > 1e-3


@pytest.mark.parametrize("family", [DG, TN, DiscreteGaussian])
def test_a_vanishing_scale_draws_the_mode(family):
    assert (family(t64(2.2), t64(1e-200)).sample((5,)) == 2).all()


@pytest.mark.parametrize("family", CASES)
@pytest.mark.parametrize("bad", [2.5, math.inf, math.nan])
def test_a_value_off_the_lattice_is_refused(family, bad):
    assert family(2, 4, validate_args=False).log_prob(t64([2, bad]))[1] == -math.inf
    with pytest.raises(ValueError, match="value must be an integer"):
        family(2, 4).log_prob(t64([2, bad]))


@pytest.mark.parametrize("family", CASES)
def test_results_share_no_memory_with_the_arguments(family):
    first, second, k = t64([2, 2]), t64([4, 4]), t64([2, 3])
    law = family(first, second)
    law.sample().zero_()
    law.log_prob(k).zero_()
    assert (first.tolist(), second.tolist(), k.tolist()) == ([2, 2], [4, 4], [2, 3])


@pytest.mark.parametrize("family", CASES)
def test_the_samplers_float64_mode_is_not_bypassed(family):
    params, k = torch.tensor([2.0, 4.0]).unbind(), torch.tensor(3.0)
    with Arithmetic():
        score = family(*params).log_prob(k)
    assert error(score, ORACLES[family](3, 2.0, 4.0)) < 1e-13
