"""Hard bases, heavy tails, composition, refusals and stored laws."""

import itertools
import math
import pickle
from pathlib import Path

import mpmath
import pyro.distributions as dist
import pytest
import scipy.stats
import torch
from pyro.distributions import constraints
from torch.distributions import kl_divergence

from discrete_lattice import (
    DG,
    DU,
    SB,
    TN,
    Censored,
    DiscreteGaussian,
    Discretized,
    IntegerDistribution,
    Skellam,
    Truncated,
)
from tests import oracles
from tests.discrete_lattice.univariate.examples import Borel, Secant, build, table
from tests.oracles import error, t64

INF = math.inf


def student(df, loc=0.3, scale=20.0):
    return Discretized(dist.StudentT(t64(df), t64(loc), t64(scale)))


@pytest.mark.parametrize("df", [1.02, 2.02, 3.0, 50.0])
def test_moments_of_a_power_tail(df):
    # At this scale rounding adds uniform noise, to within 1e-40.
    law = student(df)
    assert law.mean.item() == pytest.approx(0.3, abs=1e-9)
    variance = 400 * df / (df - 2) + 1 / 12 if df > 2 else INF
    assert law.variance.item() == pytest.approx(variance, rel=1e-10)


@pytest.mark.parametrize("df", [0.1, 1.0, 2.5])
def test_entropy_of_a_power_tail(df):
    expected = scipy.stats.t.entropy(df, scale=1e6)
    assert student(df, scale=1e6).entropy().item() == pytest.approx(expected, rel=1e-10)


def test_moments_that_diverge():
    cauchy = Discretized(dist.Cauchy(t64(0.0), 1.0))
    assert cauchy.mean.isnan() and cauchy.variance == INF and cauchy.mean_l1 == INF
    assert Truncated(cauchy, 3).mean == INF and Censored(cauchy, high=3).mean == -INF
    assert student([1.5, 3.0]).variance.isinf().tolist() == [True, False]
    # The mean of a clamped count is the sum of its survival function.
    top = 10**15
    mean = mpmath.sumem(lambda k: mpmath.acot(k + 0.5), [100, top - 1])
    mean += mpmath.fsum(mpmath.acot(k + 0.5) for k in range(100))
    assert error(Censored(cauchy, 0, top).mean, mean / mpmath.pi) < 1e-10


@pytest.mark.parametrize(("mu", "sigma"), [(20.0, 1e-3), (20.0, 1.0), (30.0, 3.0), (60.0, 8.0)])
def test_moments_of_a_wide_log_normal(mu, sigma):
    law, true = (
        Discretized(dist.LogNormal(t64(mu), t64(sigma))),
        scipy.stats.lognorm(sigma, scale=math.exp(mu)),
    )
    assert law.mean.item() == pytest.approx(true.mean(), rel=1e-10)
    assert law.variance.item() == pytest.approx(true.var(), rel=1e-9)
    assert law.entropy().item() == pytest.approx(true.entropy(), rel=1e-10)


@pytest.mark.parametrize(
    "base",
    [
        dist.Poisson(t64(3e9)),
        dist.Binomial(10**10, t64(0.3)),
        dist.NegativeBinomial(t64(0.3), logits=t64(14.0)),
        pytest.param(dist.BetaBinomial(t64(0.5), t64(3.0), 10**8), marks=pytest.mark.slow),
        dist.ZeroInflatedPoisson(t64(1e8), gate=t64(0.3)),
        Skellam(t64(4e9), 1e9),
        DiscreteGaussian(t64(0.3), 1e8),
    ],
    ids=lambda base: type(base).__name__,
)
def test_wide_bases(base):
    for law in (Truncated(base), Censored(base)):
        assert law.mean.item() == pytest.approx(base.mean.item(), rel=1e-10, abs=1e-6)
        assert law.variance.item() == pytest.approx(base.variance.item(), rel=1e-10)
        x = law.sample((150,))
        spread = law.cdf(x) - torch.rand(150) * law.log_prob(x).exp()
        assert scipy.stats.kstest(spread, "uniform").pvalue > 1e-4


def test_a_narrow_range_of_a_wide_law():
    law = Truncated(dist.Poisson(t64(1e12)), t64(1e12), t64(1e12 + 200))
    logs = [oracles.poisson_log_pmf(10**12 + j, 10**12) for j in range(201)]
    assert (
        error(law.log_prob(1e12), logs[0] - mpmath.log(mpmath.fsum(map(mpmath.exp, logs)))) < 1e-12
    )


class Twins(dist.TorchDistribution):
    """Two Poissons far apart, and only even values: neither smooth nor unimodal."""

    arg_constraints, support = {}, constraints.nonnegative_integer
    rates = t64([2.0, 3000.0])

    def log_prob(self, k):
        half = dist.Poisson(self.rates).log_prob((k // 2)[..., None]) + t64([1 - 1e-6, 1e-6]).log()
        return half.logsumexp(-1).masked_fill(k % 2 == 1, -INF)


def test_a_distant_mode_is_not_missed():
    law = Truncated(Twins(), t64(61))
    assert law.mean.item() == pytest.approx(6000, rel=1e-6) and law.mode in (5998, 6000)
    assert Censored(Twins()).log_survival(t64([100, 101])).tolist() == pytest.approx(
        [math.log(1e-6)] * 2
    )
    assert (law.sample((100,)) % 2 == 0).all()


class Zipf(IntegerDistribution):
    arg_constraints = {"power": constraints.greater_than(1)}
    support = constraints.positive_integer

    def log_pmf(self, k, power):
        return -power * k.log() - torch.special.zeta(power, 1).log()


@pytest.mark.slow
def test_a_users_heavy_tail_is_right_or_refused():
    law = Truncated(Zipf(t64(2.5)), 5)
    assert error(law.log_prob(7), -2.5 * mpmath.log(7) - mpmath.log(mpmath.zeta(2.5, 5))) < 1e-10
    assert (
        error(law.log_survival(20), mpmath.log(mpmath.zeta(2.5, 21) / mpmath.zeta(2.5, 5))) < 1e-10
    )
    assert (
        scipy.stats.binomtest(
            int((law.sample((500,)) > 20).sum()), 500, law.log_survival(20).exp().item()
        ).pvalue
        > 1e-4
    )
    with pytest.raises(ValueError, match=r"Zipf.*did not converge"):
        _ = Zipf(torch.full((512,), 2.5)).variance


def test_a_users_light_tail():
    def log_pmf(k):
        return (k - 1) * mpmath.log(mpmath.mpf(k) / 2) - mpmath.mpf(k) / 2 - mpmath.loggamma(k + 1)

    expected = log_pmf(900) - oracles.log_sum_from(log_pmf, 900, 1)
    assert error(Truncated(Borel(torch.tensor(0.5)), 900).log_prob(t64(900)), expected) < 1e-10


def test_a_subclass_keeps_its_own_pmf():
    class Shifted(dist.Poisson):
        support = constraints.positive_integer

        def log_prob(self, k):
            return super().log_prob(k - 1)

    assert Truncated(Shifted(t64(2.0)), 1).log_prob(1).item() == pytest.approx(-2)


def test_a_family_of_ones_own():
    law = Secant.from_mean_l1(t64([0.01, 2.0, 300.0]), loc=4)
    torch.testing.assert_close(law.mean_l1, t64([0.01, 2.0, 300.0]))
    assert law.loc.tolist() == [4, 4, 4] and Secant(scale=2.0, loc=1.0).scale == 2
    with pytest.raises(ValueError, match="scale"):
        Secant(0.0, -1.0)
    with pytest.raises(TypeError, match="loc, scale"):
        Secant(0.0)
    with pytest.raises(TypeError, match="a loc and a scale"):
        Zipf.from_mean_l1(2.0)

    class Doubled(Secant):
        def log_pmf(self, k, loc, scale):
            return super().log_pmf(k, loc, scale) + math.log(2)

    for ask in (Doubled(0.0, 1.0).sample, Doubled(0.0, 1.0).entropy):
        with pytest.raises(ValueError, match="sum to 1"):
            ask()


@pytest.mark.parametrize("family", [DiscreteGaussian, Skellam, Secant])
def test_from_mean_l1(family):
    steps = t64([1e-6, 0.05, 0.39, 0.41, 1.0, 1.6, 40.0] + [1e6] * (family is not Secant))
    torch.testing.assert_close(family.from_mean_l1(steps).mean_l1, steps, rtol=1e-9, atol=0)
    assert torch.autograd.gradcheck(
        lambda s: family.from_mean_l1(s).log_prob(1), t64([0.3, 2.0], True)
    )


def test_pixels_in_a_mixture():
    loc, scale, weights = (
        t64([[-4.0, 120.3, 300.0]]),
        t64([[3.0, 0.2, 25.0]]),
        t64([[0.2, 0.5, 0.3]]),
    )
    parts = Censored(Discretized(dist.Logistic(loc, scale)), 0, 255)
    law = dist.MixtureSameFamily(dist.Categorical(weights), parts)
    edges = t64([-INF, *range(255), INF]) + 0.5
    expected = (((edges[:, None] - loc) / scale).sigmoid().diff(dim=0) * weights).sum(-1)
    torch.testing.assert_close(law.log_prob(torch.arange(256.0)[:, None]).exp()[:, 0], expected)
    assert law.mean.item() == pytest.approx((expected * torch.arange(256)).sum().item())
    assert law.sample((5,)).shape == (5, 1)


def test_bounds_that_leave_one_value():
    for law in (
        Censored(DU(0, 3), 7),
        Censored(dist.Poisson(2.0), 7, 7),
        Truncated(dist.Poisson(2.0), 7, 7),
    ):
        assert (law.sample(), law.mean, law.mode, law.variance) == (7, 7, 7, 0)
        assert law.log_prob(7) == 0 and law.enumerate_support().tolist() == [7]


def test_a_hurdle_and_a_zero_inflated_difference():
    for base in (Truncated(dist.Poisson(t64(900.0)), 880), Skellam(t64(2.0), 900.0)):
        law = Censored(dist.ZeroInflatedDistribution(base, gate=t64(0.3)))
        assert law.mean.item() == pytest.approx(0.7 * base.mean.item(), rel=1e-10)
        assert law.log_prob(0).item() == pytest.approx(math.log(0.3)) and law.mode == 0


def test_edge_parameters_give_no_nan():
    for base in (
        dist.Poisson(0.0),
        dist.Binomial(5, 0.0),
        dist.Binomial(0, 0.5),
        dist.Geometric(1.0),
        dist.NegativeBinomial(0.0, 0.5),
    ):
        law = Censored(base, high=3)
        assert law.log_prob(0).abs() < 1e-12 and law.sample() == 0 and law.mean.abs() < 1e-12


@pytest.mark.parametrize(
    ("wrapper", "base", "name"),
    [
        (Discretized, dist.Beta(1.0, 2.0), "Beta"),
        (Discretized, dist.Stable(1.5, 0.0), "Stable"),
        (Discretized, dist.Poisson(1.0), "Poisson"),
        (Discretized, dist.Normal(torch.zeros(2), 1.0).to_event(1), "event_shape"),
        (Truncated, dist.Normal(0.0, 1.0), "Normal.*Discretized"),
        (
            Truncated,
            dist.ZeroInflatedDistribution(dist.Gamma(1.0, 1.0), gate=torch.tensor(0.5)),
            "Gamma",
        ),
        (Censored, dist.Multinomial(3, torch.ones(2)), "Multinomial"),
        (Censored, dist.Poisson(1.0).mask(False), "Masked"),
        (Censored, scipy.stats.poisson(1), "rv_discrete"),
    ],
)
def test_a_base_is_refused_by_name(wrapper, base, name):
    with pytest.raises(TypeError, match=name):
        wrapper(base)


def test_what_cannot_be_accurate_is_refused():
    with pytest.raises(ValueError, match=r"low..high.*Poisson"):
        Truncated(dist.Poisson(3.0), 10**12).log_prob(10**12)
    with pytest.raises(ValueError, match=r"LogNormal.*too wide"):
        _ = Discretized(dist.LogNormal(0.0, 20.0)).mean
    with pytest.raises(ValueError, match="scale of base"):
        Discretized(dist.Normal(0.0, INF))


KL_LAWS = [
    "skellam",
    "gaussian",
    "laplace",
    "wide gamma",
    "censored poisson",
    "truncated zip",
    "own",
]


@pytest.mark.parametrize(("p", "q"), [*itertools.product(KL_LAWS, [*KL_LAWS, "dg", "tn", "du"])])
def test_kl_against_the_sum(p, q):
    released = {"dg": DG(t64(0.3), 2.0), "tn": TN(t64(1.0), 300.0), "du": DU(t64(-5), 50)}
    p, q = build(p), released[q].expand([2]) if q in released else build(q)
    found = kl_divergence(p, q)
    (k, probs), _ = table(p, -200, 4000), table(q, 0, 1)
    log_p = p.log_prob(k)
    ratio = (log_p - q.log_prob(k)).masked_fill(log_p == -INF, 0)
    expected = torch.where(ratio == INF, INF, probs * ratio).sum(0)
    torch.testing.assert_close(found, expected, atol=1e-9, rtol=1e-9)


def test_kl_of_power_tails():
    p, q = (Discretized(dist.Cauchy(t64(loc), scale)) for loc, scale in ((0.0, 1e6), (3e6, 2e6)))
    assert kl_divergence(p, q).item() == pytest.approx(math.log((9 + 9) / 8), rel=1e-10)
    assert kl_divergence(p, SB(0, 10)) == INF
    for light in (TN(0, 1.0), DG(0, 1.0), Skellam(1.0, 1.0)):
        with pytest.raises(NotImplementedError, match="power"):
            kl_divergence(p, light)


def test_infer_shapes():
    base = dist.Poisson(torch.ones(4, 1))
    for wrapper in (Truncated, Censored):
        assert wrapper.infer_shapes(base=base, low=(3,), high=()) == ((4, 3), ())
        assert wrapper.infer_shapes(base=(4, 1), low=(3,)) == ((4, 3), ())
        assert wrapper.infer_shapes(base=DG(0, 1), low=(3,)) == ((3,), ())
    assert Discretized.infer_shapes(base=dist.Normal(torch.ones(2), 1)) == ((2,), ())
    for wrapper in (Truncated, Censored, Discretized):
        with pytest.raises(NotImplementedError, match="base"):
            wrapper.infer_shapes(base=())


def test_stored_laws_of_format_1():
    stored = pickle.loads((Path(__file__).parent / "samples" / "laws-v1.pickle").read_bytes())
    for name, law in stored.items():
        torch.testing.assert_close(law.log_prob(3), build(name).log_prob(3))
        assert law.expand([4, 2]).sample().shape == (4, 2)


def test_a_law_from_a_later_release_is_refused():
    state = DG(0, 1).__getstate__()
    assert state["format_version"] == 1
    with pytest.raises(ValueError, match="upgrade"):
        DG.__new__(DG).__setstate__({**state, "format_version": 2})
