"""log_prob, log_cdf and log_survival against mpmath, far into the tails."""

import functools
import math

import mpmath
import pyro.distributions as dist
import pytest
import torch
from mpmath import exp, log, loggamma, mpf

from discrete_lattice import (
    DG,
    DU,
    SB,
    TN,
    Censored,
    DiscreteGaussian,
    Discretized,
    Skellam,
    Truncated,
)
from tests import oracles
from tests.oracles import error, log_integral_from, log_sum_from, t64

INF, TOLERANCE = math.inf, 1e-10


def inflated(log_pmf, gate):
    return lambda k: log((1 - mpf(gate)) * exp(log_pmf(k)) + gate * (k == 0))


def gaussian(loc, scale):
    def weight(k):
        return -(((k - mpf(loc)) / scale) ** 2) / 2

    total = exp(log_sum_from(weight, round(loc), -1)) + exp(log_sum_from(weight, round(loc) + 1, 1))
    return lambda k: weight(k) - log(total)


def case(build, log_pmf, *params, ends=(0, INF), points):
    return build(*map(t64, params)), lambda k: log_pmf(k, *params), ends, points


WHOLE = (-INF, INF)
poisson = functools.partial(case, dist.Poisson, oracles.poisson_log_pmf)
binomial = functools.partial(case, dist.Binomial, oracles.binomial_log_pmf)
negative = functools.partial(case, dist.NegativeBinomial, oracles.negative_binomial_log_pmf)
beta_binomial = functools.partial(case, dist.BetaBinomial, oracles.beta_binomial_log_pmf)

# The base, its log pmf, the ends of its support, and points of which the first is near its median.
COUNTS = {
    "poisson": poisson(3.0, points=[3, 0, 1, 2, 5, 200, 3000]),
    "rare poisson": poisson(1e-9, points=[0, 1, 2, 50]),
    "wide poisson": poisson(2000.5, points=[2000, 0, 254, 255, 1900, 2100, 20_000]),
    "binomial": binomial(30, 0.3, ends=(0, 30), points=[9, 0, 1, 10, 29]),
    "wide binomial": binomial(5000, 0.9, ends=(0, 5000), points=[4500, 0, 300, 4460, 4600, 4999]),
    "sure binomial": binomial(
        10**12, 1 - 2.0**-38, ends=(0, 10**12), points=[10**12 - j for j in (4, 1, 9, 90)]
    ),
    "negative binomial": negative(2.5, 0.6, points=[3, 0, 1, 9, 2000]),
    "thin negative binomial": negative(1e-3, 0.9, points=[0, 1, 7, 500]),
    "poissonian negative binomial": negative(1e9, 1e-8, points=[10, 0, 3, 30, 900]),
    "geometric": case(
        dist.Geometric, lambda k, p: log(p) + k * log(1 - mpf(p)), 0.2, points=[3, 0, 5000]
    ),
    "gamma-poisson": case(
        dist.GammaPoisson,
        lambda k, a, rate: oracles.negative_binomial_log_pmf(k, a, 1 / (1 + mpf(rate))),
        0.7,
        0.5,
        points=[1, 0, 400],
    ),
    "beta-binomial": beta_binomial(2.0, 5.0, 40, ends=(0, 40), points=[11, 0, 39]),
    "u-shaped": beta_binomial(0.2, 0.4, 600, ends=(0, 600), points=[100, 0, 1, 300, 599]),
    "sharp beta-binomial": beta_binomial(
        1e8, 3e8, 2000, ends=(0, 2000), points=[500, 3, 530, 1990]
    ),
    "zip": (
        dist.ZeroInflatedPoisson(t64(60.0), gate=t64(0.25)),
        inflated(lambda k: oracles.poisson_log_pmf(k, 60), 0.25),
        (0, INF),
        [58, 0, 1, 9, 900],
    ),
    "zinb": (
        dist.ZeroInflatedNegativeBinomial(t64(3.0), logits=t64(0.0), gate_logits=t64(0.0)),
        inflated(lambda k: oracles.negative_binomial_log_pmf(k, 3, 0.5), 0.5),
        (0, INF),
        [0, 1, 4, 700],
    ),
}
OURS = {
    "dg": case(DG, oracles.dg_log_pmf, 0.3, 2.0, ends=WHOLE, points=[0, -1, 1, -900, 900]),
    "sharp dg": case(DG, oracles.dg_log_pmf, 0.7, 0.01, ends=WHOLE, points=[1, 0, 2, -4]),
    "tn": case(TN, oracles.tn_log_pmf, 0.5, 2.0, ends=WHOLE, points=[0, -1, 1, -900, 900]),
    "sb": case(SB, oracles.sb_log_pmf, 1, 2000, ends=(-999, 1001), points=[1, 0, -999, 40, 1000]),
    "du": case(DU, lambda k, a, b: -log(b - a + 1), -3, 40, ends=(-3, 40), points=[18, -3, 39]),
    **{
        f"gaussian {scale}": (
            DiscreteGaussian(t64(loc), scale),
            gaussian(loc, scale),
            WHOLE,
            [round(loc + z * max(scale, 1)) for z in (0, -1, 1, 3, -8, 500)],
        )
        for loc, scale in (
            (0.3, 0.02),
            (-0.5, 0.49),
            (0.2, 0.5),
            (7.0, 1.0),
            (0.4, 7.0),
            (1e9, 60.0),
        )
    },
    "skellam": case(
        Skellam, oracles.skellam_log_pmf, 1.5, 1.1, ends=WHOLE, points=[0, -1, 39, 40, -600]
    ),
    "lopsided skellam": case(
        Skellam, oracles.skellam_log_pmf, 90.0, 1e-6, ends=WHOLE, points=[90, 0, -3, 50, 5000]
    ),
}


def tails(log_pmf, ends, median, k):
    """(log cdf, log survival), from a sum over the side away from the median."""
    if k < median:
        lower = exp(log_sum_from(log_pmf, k, -1, ends[0]))
        return log(lower), mpmath.log1p(-lower)
    upper = exp(log_sum_from(log_pmf, k + 1, 1, ends[1]))
    return mpmath.log1p(-upper), log(upper)


def assert_tails(law, points, expected):
    """Both logs have a small relative error, even the one that is nearly zero."""
    k = t64(points)
    for name, found, true in zip(
        ("cdf", "survival"), (law.log_cdf(k), law.log_survival(k)), zip(*expected)
    ):
        for point, a, b in zip(points, found.tolist(), true):
            assert error(a, b) < TOLERANCE, (name, point)
            assert abs(a - b) <= 1e-7 * abs(b) + 1e-300, (name, point)


@pytest.mark.parametrize("name", [*COUNTS, *OURS])
def test_a_discrete_law(name):
    base, log_pmf, ends, points = {**COUNTS, **OURS}[name]
    log_pmf = functools.cache(log_pmf)
    law = base if name in OURS else Censored(base)
    expected = [tails(log_pmf, ends, points[0], k) for k in points]
    assert_tails(law, points, expected)
    for k, (below, above) in zip(points, expected):
        assert_tails(law, [k], [(below, above)])
        assert error(law.log_prob(k), log_pmf(k)) < TOLERANCE
        assert error(Censored(base, low=k).log_prob(k), below) < TOLERANCE
        assert error(Censored(base, high=k + 1).log_prob(k + 1), above) < TOLERANCE
        for bound in (int, t64):
            upper, lower = Truncated(base, bound(k + 1)), Truncated(base, high=bound(k))
            assert error(upper.log_prob(k + 1), log_pmf(k + 1) - above) < TOLERANCE
            assert error(lower.log_prob(k), log_pmf(k) - below) < TOLERANCE
            for width in (1, 40):
                last = min(k + width, ends[1])
                total = log(mpmath.fsum(exp(log_pmf(j)) for j in range(k, last + 1)))
                law_between = Truncated(base, bound(k), bound(k + width))
                assert error(law_between.log_prob(last), log_pmf(last) - total) < TOLERANCE
                assert error(law_between.log_cdf(k), log_pmf(k) - total) < TOLERANCE


def test_the_figures_that_users_quote():
    assert TN(0, 1).log_survival(6).item() == pytest.approx(-23.94, abs=0.005)
    assert Truncated(dist.Poisson(3.0), low=200).sample((1000,)).min() == 200


@pytest.mark.parametrize("z", [-300, -2, 0, 1, 300])
def test_huge_counts(z):
    rate, sd = 1e12, 1e6
    k = int(rate + z * sd)
    width = sd / max(abs(z), 1)
    tail = log_integral_from(
        lambda x: oracles.poisson_log_pmf(k, x), rate, width, INF if z <= 0 else 0
    )
    law = Censored(dist.Poisson(t64(rate)))
    assert error(law.log_cdf(k) if z <= 0 else law.log_survival(k), tail) < 3e-10
    assert error(law.log_prob(k), oracles.poisson_log_pmf(k, rate)) < 3e-10

    n, k = 4 * 10**9, int(1e9 + z * 27_000)
    tail = log_integral_from(
        lambda p: log(n) + oracles.binomial_log_pmf(k, n - 1, p),
        0.25,
        7e-6 / max(abs(z), 1),
        int(z <= 0),
    )
    law = Censored(dist.Binomial(n, t64(0.25)))
    assert error(law.log_cdf(k) if z <= 0 else law.log_survival(k), tail) < TOLERANCE
    assert error(law.log_prob(k), oracles.binomial_log_pmf(k, n, 0.25)) < TOLERANCE


@pytest.mark.parametrize(
    ("rate1", "rate2"), [(19.9, 19.9), (20.1, 20.0), (3e4, 2e4), (1e-7, 1e5), (1e-9, 1e-9)]
)
def test_skellam(rate1, rate2):
    law, sd = Skellam(t64(rate1), rate2), max(math.sqrt(rate1 + rate2), 1)
    points = [0, *(round(rate1 - rate2 + z * sd) for z in (-400, -3, 0, 1, 400))]
    many = law.expand([2]).log_prob(t64(points * 100)[:, None].expand(-1, 2))
    for i, k in enumerate(points):
        true = oracles.skellam_log_pmf(k, rate1, rate2)
        assert max(error(law.log_prob(k), true), error(many[i, 0], true)) < TOLERANCE


def test_a_wide_skellams_tails_add_up():
    law, k = Skellam(t64(3e4), 2e4), torch.arange(5000.0, 15_001.0).double()
    below = law.log_prob(k).logcumsumexp(0)
    torch.testing.assert_close(law.log_cdf(k[1000::300]), below[1000::300], atol=1e-11, rtol=1e-11)


def student_tail(x, df, loc, scale):
    z, df = (x - loc) / scale, mpf(df)
    if df > 1000:
        constant = loggamma((df + 1) / 2) - loggamma(df / 2) - log(df * mpmath.pi) / 2
        with mpmath.workdps(60):
            width = 1 / max(min(abs(z), df / abs(z)), 1) if z else 1
        return exp(
            log_integral_from(
                lambda t: constant - (df + 1) / 2 * mpmath.log1p(t * t / df), abs(z), width, INF
            )
        ), z > 0
    return mpmath.betainc(df / 2, 0.5, 0, df / (df + z * z), regularized=True) / 2, z > 0


def gamma_tail(x, a, rate):
    if x * rate > a:
        return mpmath.gammainc(a, x * rate, regularized=True), True
    return mpmath.gammainc(a, 0, max(x, 0) * rate, regularized=True), False


def symmetric(tail):
    return lambda x, loc, scale: (tail(abs(x - loc) / scale), x > loc)


normal_tail = symmetric(lambda z: mpmath.ncdf(-z))
TAILS = {
    dist.Normal: normal_tail,
    dist.Logistic: symmetric(lambda z: 1 / (1 + exp(z))),
    dist.Laplace: symmetric(lambda z: exp(-z) / 2),
    dist.Cauchy: symmetric(lambda z: mpmath.acot(z) / mpmath.pi),
    dist.StudentT: student_tail,
    dist.Gamma: gamma_tail,
    dist.Chi2: lambda x, df: gamma_tail(x, df / 2, 0.5),
    dist.Exponential: lambda x, rate: gamma_tail(x, 1, rate),
    dist.LogNormal: lambda x, mu, sigma: normal_tail(log(x), mu, sigma) if x > 0 else (0, False),
}


def around(loc, scale):
    return sorted({round(loc + z * scale) + d for z in (-700, -2, 0, 0.3, 9, 700) for d in (0, 1)})


CONTINUOUS = [
    *(
        (family, (loc, scale), around(loc, scale))
        for family in (dist.Normal, dist.Logistic, dist.Laplace, dist.Cauchy)
        for loc, scale in ((0.3, 1e-2), (0.5, 2.0), (-7.2, 60.0), (3.0, 1e9))
    ),
    *(
        (dist.StudentT, (df, loc, scale), around(loc, scale))
        for df in (0.05, 2.5, 300.0)
        for loc, scale in ((0.3, 1e-2), (0.5, 2.0), (-7.2, 60.0), (3.0, 1e9))
    ),
    (dist.StudentT, (3.0, 0.0, 1.0), [10**6, -(10**15)]),
    (dist.StudentT, (1e9, 0.2, 3.0), [0, 2, -900]),
    *(
        (
            dist.Gamma,
            (a, rate),
            sorted({0, 1, 2, *(max(k, 0) for k in around(a / rate, max(a, 1) ** 0.5 / rate))}),
        )
        for a in (1e-3, 0.5, 1.0, 7.3, 255.5, 3000.0)
        for rate in (1e-7, 0.03, 1.0, 40.0)
    ),
    (dist.Chi2, (3.0,), [0, 2, 900]),
    (dist.Exponential, (0.1,), [0, 2, 9000]),
    *(
        (dist.LogNormal, (mu, sigma), [0, 1, 2, 7, 8, 150, 10**6, 10**15])
        for mu, sigma in ((2.0, 0.01), (2.0, 0.5), (-3.0, 4.0), (13.8, 1.0), (0.0, 60.0))
    ),
]


@pytest.mark.parametrize(
    ("family", "params", "points"), CONTINUOUS, ids=lambda v: str(getattr(v, "__name__", v))[:24]
)
def test_a_rounded_law(family, params, points):
    law = Discretized(family(*map(t64, params)))

    @functools.cache
    def sides(k):
        tail, upper = TAILS[family](mpf(k) + 0.5, *params)
        return (1 - tail, tail) if upper else (tail, 1 - tail)

    def mass(low, high):
        (a, not_a), (b, not_b) = sides(low - 1), sides(high)
        return log(b - a if a < 0.5 else not_a - not_b)

    logs = [
        [log(a) if a < 0.5 else mpmath.log1p(-b) for a, b in (s, s[::-1])]
        for s in map(sides, points)
    ]
    assert_tails(law, points, logs)
    for k, found in zip(points, law.log_prob(t64(points))):
        assert error(found, mass(k, k)) < TOLERANCE, k
    for k in points[::2]:
        if mass(k, k) > -1e5:
            found = Truncated(law, k, k + 50).log_prob(k + 1)
            assert error(found, mass(k + 1, k + 1) - mass(k, k + 50)) < TOLERANCE, k


@pytest.mark.parametrize(
    ("base", "k", "true"),
    [
        (dist.Poisson(1e6), 1_001_000, oracles.poisson_log_pmf(1_001_000, 1e6)),
        (dist.Binomial(10**6, 0.25), 251_000, oracles.binomial_log_pmf(251_000, 10**6, 0.25)),
        (dist.Binomial(10, logits=torch.tensor(40.0)), 0, -10 * mpmath.log1p(exp(40))),
        (dist.Bernoulli(2.0**-40), 1, -40 * log(2)),
        (
            dist.NegativeBinomial(1e5, 0.5),
            99_000,
            oracles.negative_binomial_log_pmf(99_000, 1e5, 0.5),
        ),
        (dist.ZeroInflatedPoisson(torch.tensor(1e3), gate=torch.tensor(2.0**-60)), 0, -60 * log(2)),
    ],
)
def test_float32_parameters_are_taken_exactly_as_given(base, k, true):
    assert Censored(base).log_prob(k).dtype == torch.float32
    assert error(Censored(base).log_prob(t64(k)), true) < TOLERANCE
    for name in ("probs", "logits", "gate", "gate_logits"):  # each caches the rounded other
        getattr(base, name, None)
    for again in (base, base.expand([1])) if not hasattr(base, "gate") else (base,):
        assert error(Censored(again).log_prob(t64(k)), true) < TOLERANCE


def test_tails_take_any_real_value():
    law = Censored(dist.Binomial(4, 0.5), 1)
    k = torch.tensor([-INF, 0.5, 1.0, 1.9, 4.0, INF, math.nan])
    expected = torch.tensor([0, 0, 5 / 16, 5 / 16, 1, 1, math.nan])
    for found in (law.cdf(k), law.log_cdf(k).exp(), 1 - law.log_survival(k).exp()):
        torch.testing.assert_close(found, expected, equal_nan=True)
