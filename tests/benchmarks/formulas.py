"""The laws beside SciPy's and the formulas written by hand: python -m tests.benchmarks.formulas

CPU time on one thread, in float64 with validation off. A word as argument picks rows by name.
"""

import math
import sys
import time

import numpy as np
import pyro
import pyro.distributions as dist
import scipy.stats
import torch
from torch.nn.functional import logsigmoid, softplus

from discrete_lattice import DG, TN, Censored, DiscreteGaussian, Discretized, Skellam, Truncated
from tests.benchmarks.speed import race

SIZE = (100_000,)


def skellam(a, b):
    rates, rng = (a.numpy(), b.numpy()), np.random.default_rng(0)
    return (
        lambda: Skellam(a, b),
        lambda k: scipy.stats.skellam.logpmf(k.numpy(), *rates),
        lambda: scipy.stats.skellam.rvs(*rates, size=SIZE, random_state=rng),
    )


def by_table(log_weight, values):
    """Draws by inversion of a table, as one writes them where there is no sampler."""
    table = log_weight(values[:, None]).softmax(0).cumsum(0).T.contiguous()
    return values[torch.searchsorted(table, torch.rand(SIZE).view(len(table), -1)).view(-1)]


def gaussian(loc, scale):
    window = torch.arange(-25.0, 31.0)

    def log_weight(k):
        return -((k - loc) / scale).square() / 2

    return (
        lambda: DiscreteGaussian(loc, scale),
        lambda k: log_weight(k) - log_weight(window[:, None]).logsumexp(0),
        lambda: by_table(log_weight, window),
    )


def draws(base):
    return base.expand(SIZE).sample()


def rounded(family):
    def case(a, b):
        return (
            lambda: Discretized(family(a, b)),
            lambda k: (
                family(a, b).cdf(k + 0.5) - family(a, b).cdf((k - 0.5).clamp(min=least))
            ).log(),
            lambda: draws(family(a, b)).round(),
        )

    least = 0 if family in (dist.Gamma, dist.LogNormal) else -math.inf
    return case


def pixel(loc, scale):
    def log_prob(k):
        upper, lower = (k - loc + 0.5) / scale, (k - loc - 0.5) / scale
        inside = (upper.sigmoid() - lower.sigmoid()).clamp(min=1e-12).log()
        return torch.where(
            k == 0, logsigmoid(upper), torch.where(k == 255, -softplus(lower), inside)
        )

    return (
        lambda: Censored(Discretized(dist.Logistic(loc, scale)), 0, 255),
        log_prob,
        lambda: draws(dist.Logistic(loc, scale)).round().clamp(0, 255),
    )


def zero_truncated(build):
    def case(a, b):
        return (
            lambda: Truncated(build(a, b), 1),
            lambda k: (
                build(a, b).log_prob(k) - (-build(a, b).log_prob(k.new_zeros(())).exp()).log1p()
            ),
            lambda: by_table(build(a, b).log_prob, torch.arange(1.0, 60.0)),
        )

    return case


def censored_poisson(rate, _):
    def log_prob(k):
        tail = torch.special.gammainc(k.new_full((), 5), rate).log()
        return torch.where(k == 5, tail, dist.Poisson(rate).log_prob(k))

    return (
        lambda: Censored(dist.Poisson(rate), high=5),
        log_prob,
        lambda: draws(dist.Poisson(rate)).clamp(max=5),
    )


# Each gives our law, the peer's log_prob and the peer's sampler.
CASES = {
    "`Skellam`, against SciPy": skellam,
    "`Skellam` at rates of 1,000, against SciPy": lambda a, b: skellam(400 * a, 400 * b),
    "`DiscreteGaussian`": gaussian,
    **{
        f"`Discretized({family.__name__})`": rounded(family)
        for family in (dist.Normal, dist.Logistic, dist.Laplace, dist.Gamma, dist.LogNormal)
    },
    "the pixel likelihood": pixel,
    "`Truncated(Poisson, 1)`": zero_truncated(lambda rate, _: dist.Poisson(rate)),
    "`Truncated(NegativeBinomial, 1)`": zero_truncated(
        lambda a, b: dist.NegativeBinomial(a, 1 / b)
    ),
    "`Censored(Poisson, high=5)`": censored_poisson,
}


def ratios(case, shape):
    law, log_prob, sample = case(2 + torch.rand(shape), 2 + torch.rand(shape))
    k = draws(law())
    np.testing.assert_allclose(law().log_prob(k), log_prob(k), rtol=1e-4)
    for ours, peer in (
        (lambda: law().log_prob(k), lambda: log_prob(k)),
        (lambda: draws(law()), sample),
    ):
        yield np.divide(*race(ours, peer, rounds=3, clock=time.process_time))


def small_calls():
    def call(family, *params):
        law = family(*params)
        return law.log_prob(law.sample((10,)))

    for family in (DG, TN, DiscreteGaussian):
        sides = lambda family=family: call(family, 0.0, 3.0), lambda: call(dist.Poisson, 3.0)
        ratio = np.divide(*race(*sides, clock=time.process_time))
        print(f"{family.__name__}: build, draw and score 10, over Pyro's Poisson: {ratio:.2g}")


def main(word=""):
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(1)
    pyro.enable_validation(False)
    pyro.set_rng_seed(0)
    print("| law | scores, one law | draws, one law | scores, a law each | draws, a law each |")
    print("|---|---|---|---|---|")
    for name, case in CASES.items():
        if word in name:
            cells = [f"{ratio:.2g}" for shape in ((), SIZE) for ratio in ratios(case, shape)]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    small_calls()


if __name__ == "__main__":
    main(*sys.argv[1:])
