"""The four families against mpmath and SciPy."""

import mpmath
import numpy as np
import pytest
import scipy.stats
import torch

from discrete_lattice import DG, DU, SB, TN
from tests.oracles import dg_log_pmf, error, sb_log_pmf, t64, tn_log_pmf

SCALES = [1e-3, 0.03, 0.4, 1.0, 1.99, 2.0, 7.0, 300.0, 700.0, 1e5, 1e9]
LOCS = [0.0, 0.4999, -2.5, 1234.25]
COUNTS = [0, 2, 14, 30, 128, 130, 1400, 10**6, 10**9, 10**12]
REAL = pytest.mark.parametrize(("family", "oracle"), [(DG, dg_log_pmf), (TN, tn_log_pmf)])
DTYPES = pytest.mark.parametrize(
    ("dtype", "limit"), [(torch.float64, 1e-10), (torch.float32, 1e-5)]
)


@REAL
@DTYPES
def test_log_prob_and_its_gradient(family, oracle, dtype, limit):
    for scale in SCALES:
        for loc in LOCS:
            params = [torch.tensor(p, dtype=dtype, requires_grad=True) for p in (loc, scale)]
            reach = [0, 1, -1] + [z * scale for z in (0.5, -2, 5, 19, -21, 40, 1000, -1000)]
            k = t64([round(loc + d) for d in reach]).to(dtype)
            found = family(*params).log_prob(k)
            assert found.dtype == dtype
            for one, value in zip(k.tolist(), found.tolist()):
                assert error(value, oracle(one, *(p.item() for p in params))) < limit
            assert all(g.isfinite() for g in torch.autograd.grad(found.sum(), params))


@DTYPES
@pytest.mark.parametrize("count", COUNTS)
def test_binomial_log_prob(count, dtype, limit):
    law = SB(torch.tensor(3, dtype=dtype), torch.tensor(count, dtype=dtype))
    count = int(law.total_count)
    reach = [z * count**0.5 / 2 for z in (0, 1, 3, 30, 1000)] + [count / 4, count / 2 - 1, count]
    for d in {int(np.clip(d, 0, count // 2)) for d in reach}:
        assert error(law.log_prob(torch.tensor(3 - d)), sb_log_pmf(3 - d, 3, count)) < limit


@REAL
@DTYPES
@pytest.mark.parametrize("scale", [1e-3, 0.3, 1.99, 2.0, 5.0])
@pytest.mark.parametrize("loc", [0.0, 0.25, -7.5])
def test_moments_and_entropy(family, oracle, scale, loc, dtype, limit):
    law = family(torch.tensor(loc, dtype=dtype), torch.tensor(scale, dtype=dtype))
    radius = int(scale * (40 if family is DG else 10)) + 10
    logs = {k: oracle(k, loc, law.scale.item()) for k in range(-radius, radius)}

    def mean(f):
        return mpmath.fsum(mpmath.exp(log) * f(k) for k, log in logs.items())

    centre = mean(lambda k: k)
    assert error(law.mean, centre) < limit
    assert error(law.variance, mean(lambda k: (k - centre) ** 2)) < limit
    assert error(law.mean_l1, mean(lambda k: abs(k - loc))) < limit
    assert error(law.entropy(), mean(lambda k: -logs[k])) < limit
    assert logs[int(law.mode)] == max(logs.values())


def test_huge_scales_meet_their_continuous_limits():
    loc, scale = t64(0.3), t64(1e9)
    for ours, limit in ((DG, scipy.stats.laplace(0.3, 1e9)), (TN, scipy.stats.norm(0.3, 1e9))):
        assert error(ours(loc, scale).entropy(), limit.entropy()) < 1e-12
        assert error(ours(loc, scale).mean, 0.3) < 1e-12
        assert error(ours(loc, scale).variance, limit.var()) < 1e-12
    assert error(SB(0, 10**12).entropy(), scipy.stats.norm(0, 5e5).entropy()) < 1e-12
    assert error(DU(1, 10**12).entropy(), mpmath.log(10**12)) < 1e-12
    assert error(DU(1, 10**12).log_prob(torch.tensor(10**12)), -mpmath.log(10**12)) < 1e-12


@pytest.mark.parametrize("count", COUNTS[:7])
def test_binomial_entropy(count):
    logs = [sb_log_pmf(k, count // 2, count) for k in range(count + 1)]
    assert error(SB(t64(0), count).entropy(), -sum(mpmath.exp(v) * v for v in logs)) < 1e-11


@pytest.mark.parametrize("count", COUNTS[1:])
def test_binomial_cdf_keeps_relative_accuracy_in_the_tail(count):
    law = SB(t64(count // 2), count)
    k = np.floor(count / 2 + np.linspace(-25, 6, 32) * count**0.5 / 2).clip(0, count)
    # At 1e12 the normal limit is within 4e-8, which older SciPy's binomial is not.
    exact, limit = scipy.stats.binom(count, 0.5), scipy.stats.norm(count / 2 - 0.5, count**0.5 / 2)
    np.testing.assert_allclose(law.cdf(t64(k)), (exact if count < 1e12 else limit).cdf(k), 1e-7)
    q = t64([1e-300, 1e-100, 1e-20, 1e-3, 0.3, 0.9])
    assert ((law.cdf(law.icdf(q) - 1) < q) & (q <= law.cdf(law.icdf(q)))).all()


def test_dg_is_dlaplace_and_has_the_papers_parameter():
    k = np.arange(-50, 51)
    law = DG.from_probs(t64(0.3))
    np.testing.assert_allclose(law.log_prob(k).exp(), 0.3 / 1.7 * 0.7 ** abs(k))
    np.testing.assert_allclose(law.cdf(k), scipy.stats.dlaplace(1 / law.scale.item()).cdf(k))
    assert law.probs.item() == pytest.approx(0.3)
    assert DG.from_mean_l1(t64(2)).probs.item() == pytest.approx(1 - 2 / (1 + 5**0.5))


def test_equation_18_falls_short():
    law = TN.from_mean_l1(t64([2, 1, 0.5, 0.3, 0.1]), exact=False)
    np.testing.assert_allclose(law.mean_l1, [1.9867, 0.9730, 0.4417, 0.1836, 0.0001], atol=5e-5)


@pytest.mark.parametrize("family", [DG, TN])
def test_from_mean_l1_inverts_at_every_size(family):
    steps = torch.logspace(-30, 12, 400, dtype=torch.float64)
    np.testing.assert_allclose(family.from_mean_l1(steps).mean_l1, steps, rtol=1e-11)
    some = t64([1e-3, 0.39, 1.5, 9], grad=True)
    assert torch.autograd.gradcheck(lambda s: family.from_mean_l1(s).scale, some)


@pytest.mark.parametrize("family", [DG, TN])
@pytest.mark.parametrize("scale", [0.05, 1.0, 30.0, 1e4])
@pytest.mark.parametrize("loc", [0.0, 0.3, 0.5])
def test_gradients(family, scale, loc):
    params = t64(loc, grad=True), t64(scale, grad=True)
    k = t64([0, 1, -3, round(30 * scale)])
    assert torch.autograd.gradcheck(lambda *p: family(*p).log_prob(k), params)
    assert torch.autograd.gradcheck(lambda *p: family(*p).entropy(), params, atol=1e-4)
    if family is TN or loc:  # DG has a kink at an integer
        assert torch.autograd.gradgradcheck(lambda *p: family(*p).log_prob(k), params)
    log_prob = family(*params).log_prob(torch.arange(-int(40 * scale) - 2, int(40 * scale) + 3))
    for score in torch.autograd.grad((log_prob.exp().detach() * log_prob).sum(), params):
        assert abs(score) < 1e-10


@pytest.mark.parametrize("family", [DG, TN])
def test_mixed_regimes_in_one_batch_have_finite_gradients(family):
    loc, scale = t64([0.0] * len(SCALES), grad=True), t64(SCALES, grad=True)
    law = family(loc, scale, validate_args=False)
    k = torch.cat(
        [
            (t64([[0], [1], [1000]]) * scale.detach()).round(),
            t64([[torch.inf], [0.5]]) + 0 * loc.detach(),
        ]
    )
    scores = law.log_prob(k)
    assert (scores[3:] == -torch.inf).all()
    total = scores.sum() + (law.entropy() + law.mean + law.mean_l1 + law.variance).sum()
    assert all(g.isfinite().all() for g in torch.autograd.grad(total, (loc, scale)))
