import itertools
import math

import mpmath
import numpy as np
import pytest
import scipy.stats
import torch
from torch.distributions import kl_divergence

from discrete_lattice import DG, DU, SB, TN, Truncated, testing
from tests.oracles import dg_log_pmf, error, sb_log_pmf, t64, tn_log_pmf


@pytest.mark.parametrize(
    ("family", "oracle", "params", "low", "high"),
    [
        (DG, dg_log_pmf, (0.3, 2.0), -3, 4),
        (DG, dg_log_pmf, (0.3, 2.0), 10**12, math.inf),
        (DG, dg_log_pmf, (0.3, 1e9), -2, 5),
        (TN, tn_log_pmf, (0.3, 2.0), -3, 4),
        (TN, tn_log_pmf, (0.3, 1e3), 10**6, 10**6 + 50),
        (TN, tn_log_pmf, (0.25, 1e4), 10**9, math.inf),
        (TN, tn_log_pmf, (0.3, 1e9), -2, 5),
        (SB, sb_log_pmf, (1, 10**4), 3000, math.inf),
        (SB, sb_log_pmf, (1, 10**4), -20, 5),
    ],
)
def test_truncation_against_mpmath(family, oracle, params, low, high):
    law = Truncated(family(*map(t64, params)), low, high)
    logs = [oracle(k, *params) for k in range(low, min(high, low + 150) + 1)]
    total = mpmath.log(mpmath.fsum(map(mpmath.exp, logs)))
    for i in (0, 1, 7):
        assert error(law.log_prob(t64(low + i)), logs[i] - total) < 1e-9
    testing.check_sampler(law, draws=10_000)


@pytest.mark.parametrize("family", [DG, TN])
def test_truncation_has_gradients(family):
    def scores(loc, scale):
        return Truncated(
            family(loc, scale), t64([-2, 40, -math.inf]), t64([3, math.inf, 0])
        ).log_prob(t64([1, 41, -2]))

    assert torch.autograd.gradcheck(scores, (t64(0.3, True), t64(1.2, True)))


@pytest.mark.parametrize("family", [DG, TN])
@pytest.mark.parametrize(("low", "high"), [(-3, 2), (0, 4), (-4, 0), (1, 5)])
def test_the_truncated_score_has_mean_zero_at_an_integer(family, low, high):
    loc = t64(0.0, True)
    law = Truncated(family(loc, 1.5), low, high)
    scores = law.log_prob(law.enumerate_support())
    assert abs(torch.autograd.grad((scores * scores.exp().detach()).sum(), loc)[0]) < 1e-12


def test_what_a_wide_truncation_offers():
    law = Truncated(DG(0, 1e9), 0)
    assert not law.has_enumerate_support
    assert scipy.stats.kstest(law.sample((2000,)) / 1e9, "expon").pvalue > 1e-4
    assert law.entropy().item() == pytest.approx(1 + math.log(1e9), abs=1e-8)
    assert law.variance.item() == pytest.approx(1e18, rel=1e-10)


LAWS = [
    DG(t64(0.3), 1.5),
    DG(t64(-4.0), 0.4),
    TN(t64(1.2), 2.5),
    TN(t64(-0.5), 0.3),
    TN(t64(7.4), 600),
    SB(t64(1), 6),
    SB(t64(0), 40),
    DU(t64(-2), 3),
    DU(t64(-30), 25),
    Truncated(DG(t64(0.3), 1.5), -1, 2),
]


@pytest.mark.parametrize(("p", "q"), [*itertools.product(LAWS, LAWS)])
def test_kl_against_the_sum(p, q):
    k = torch.arange(-7000, 7001).double()
    k = k[p.support.check(k)]
    expected = math.inf
    if q.support.check(k).all():
        expected = (p.log_prob(k).exp() * (p.log_prob(k) - q.log_prob(k))).sum().item()
    assert kl_divergence(p, q).item() == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_kl_of_batches_and_of_huge_scales():
    found = kl_divergence(DU([0, -9], 3), SB(0, [[8], [20]]))
    assert found.dtype == torch.float32
    assert found.isinf().tolist() == [[False, True], [False, False]]
    limits = {DG: torch.distributions.Laplace, TN: torch.distributions.Normal}
    for p, q in itertools.product(limits, limits):
        first, second = (t64(3e8), t64(1e9)), (t64(0), t64(2e9))
        np.testing.assert_allclose(
            kl_divergence(p(*first), q(*second)),
            kl_divergence(limits[p](*first), limits[q](*second)),
        )


@pytest.mark.parametrize(("p", "q"), [*itertools.product([DG, TN], repeat=2)])
@pytest.mark.parametrize("loc", [0.0, 0.3])
def test_kl_has_gradients(p, q, loc):
    params = [t64(value, True) for value in (loc, 1.5, 2 + loc, 0.7)]
    assert torch.autograd.gradcheck(lambda a, b, c, d: kl_divergence(p(a, b), q(c, d)), params)
