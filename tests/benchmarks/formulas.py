"""The laws beside SciPy's and the formulas written by hand: python -m tests.benchmarks.formulas

CPU time on one thread, in float64 with validation off. A word as argument picks rows by name,
and `small` prints the table of small calls instead.
"""

import itertools
import math
import sys
import time
import timeit

import numpy as np
import pyro
import pyro.distributions as dist
import scipy.stats
import torch
from torch.nn.functional import logsigmoid, softplus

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
    scores = law().log_prob(k)
    bulk = scores > -20  # farther out, the peer's difference of two cdfs cancels
    np.testing.assert_allclose(scores[bulk], log_prob(k)[bulk], rtol=1e-4)
    for ours, peer in (
        (lambda: law().log_prob(k), lambda: log_prob(k)),
        (lambda: draws(law()), sample),
    ):
        yield np.divide(*race(ours, peer, rounds=3, clock=time.process_time))


# The parameters of each law, and the ways in which a model passes them.
SMALL = {
    "DG": (DG, 0.0, 3.0),
    "TN": (TN, 0.0, 3.0),
    "`DiscreteGaussian`": (DiscreteGaussian, 0.0, 3.0),
    "the same, scale 1": (DiscreteGaussian, 0.0, 1.0),
    "SB": (SB, 0.0, 14.0),
    "DU": (DU, -5.0, 5.0),
    "`Skellam`": (Skellam, 3.0, 2.0),
}
KINDS = {
    "Python floats": float,
    "scalar tensors": torch.tensor,
    "tensors of 10": lambda x: torch.full((10,), x),
    "scalars that require grad": lambda x: torch.tensor(x, requires_grad=True),
}


def small_call(kind, family, *numbers):
    """Build a law, draw 10 values and score them. Bounds and counts take no gradient."""
    params = [kind(x) for x in numbers]
    if family in (SB, DU):
        params = [p.detach() if isinstance(p, torch.Tensor) else p for p in params]
    shape = () if family(*params).batch_shape else (10,)

    def call():
        law = family(*params)
        law.log_prob(law.sample(shape))

    return call


def small_calls():
    """Our time over that of Pyro's Poisson, in whichever of float32 and float64 is worse."""
    print(f"| validation | parameters | {' | '.join(SMALL)} |\n{'|---' * (len(SMALL) + 2)}|")
    for validate, (name, kind) in itertools.product((True, False), KINDS.items()):
        pyro.enable_validation(validate)
        worst = np.zeros(len(SMALL))
        for dtype in (torch.float32, torch.float64):
            torch.set_default_dtype(dtype)
            calls = [small_call(kind, *law) for law in [(dist.Poisson, 3.0), *SMALL.values()]]
            rounds = [
                [timeit.timeit(call, timer=time.process_time, number=10) for call in calls]
                for _ in range(40)
            ]
            peer, *ours = np.min(rounds, axis=0)
            worst = np.maximum(worst, np.divide(ours, peer))
        cells = " | ".join(f"{ratio:.2f}" for ratio in worst)
        print(f"| {'on' if validate else 'off'} | {name} | {cells} |", flush=True)


def main(word=""):
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(1)
    pyro.enable_validation(False)
    pyro.set_rng_seed(0)
    if word == "small":
        small_calls()
        return
    print("| law | scores, one law | draws, one law | scores, a law each | draws, a law each |")
    print("|---|---|---|---|---|")
    for name, case in CASES.items():
        if word in name:
            cells = [f"{ratio:.2g}" for shape in ((), SIZE) for ratio in ratios(case, shape)]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
