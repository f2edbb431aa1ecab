"""Each piece of work beside its peer: python -m tests.benchmarks.speed [word]

The word picks rows by name, or is `threads` or `growth` for one of the later tables.
Validation is off, and floats are float64 unless a row says otherwise. The two sides take turns,
and each counts its best round.
"""

import contextlib
import itertools
import math
import sys
import time
import tracemalloc
from unittest import mock

import numpy as np
import pyro
import pyro.distributions as dist
import scipy.stats
import torch
from threadpoolctl import threadpool_limits

import ies
from discrete_lattice import DG, DU, SB, TN, CorrelatedLattice, rotate_int
from discrete_lattice.geometry import _compiled
from ies.study._trial import Trial

MILLION = 10**6
# Evaluations for each kind of method, so that a run takes well under a second.
BUDGETS = {"auto": 100, "lattice": 500, "1+1": 300, "uncorrelated": 1500, "correlated": 300}


def race(ours, peer, rounds=7, clock=time.perf_counter):
    """Seconds per call of each."""

    def timed(function, calls):
        start = clock()
        for _ in range(calls):
            function()
        return (clock() - start) / calls

    sides = [(f, math.ceil(0.03 / min(timed(f, 1), timed(f, 1)))) for f in (ours, peer)]
    return np.min([[timed(*side) for side in sides] for _ in range(rounds)], axis=0)


def svi_step(family, regress, dtype=torch.float64):
    data, x = TN(0.3, 3.0).sample((10**5,)).to(dtype), torch.randn(10**5, dtype=dtype)
    name, positive = f"{family.__name__}.{dtype}", dist.constraints.positive

    def model():
        loc = pyro.param(f"{name}.loc", torch.tensor(0.2, dtype=dtype))
        scale = pyro.param(f"{name}.scale", torch.tensor(2.0, dtype=dtype), positive)
        with pyro.plate("data", len(data)):
            pyro.sample("x", family(loc * x if regress else loc, scale), obs=data)

    return pyro.infer.SVI(model, lambda: None, pyro.optim.Adam({}), pyro.infer.Trace_ELBO()).step


def rotate_by_arrays(z, angles):
    with mock.patch.object(_compiled, "_LEAST_ANGLES", math.inf):
        return rotate_int(z, angles)


def optimiser(method, n):
    return Trial(method, "random-ellipse", n, 1e6, 0, 3000, "shifted").run


def rows():
    """(work, peer's name, the target for the peer's time over ours, ours, peer)."""
    rng, size = np.random.default_rng(0), (MILLION,)
    dg, scales = DG(0, 3.0), torch.rand(MILLION) * 5 + 0.5
    geometric = torch.distributions.Geometric(-(-1 / scales).expm1())
    yield (
        "DG, 1e6 draws",
        "`dlaplace.rvs`",
        4,
        lambda: dg.sample(size),
        lambda: scipy.stats.dlaplace.rvs(1 / 3, size=size, random_state=rng),
    )
    yield (
        "DG, 1e6 draws",
        "`torch.rand`",
        1 / 1.5,
        lambda: dg.sample(size),
        lambda: torch.rand(size),
    )
    yield (
        "DG, a scale per element",
        "two `Geometric`",
        1,
        DG(0, scales).sample,
        lambda: geometric.sample() - geometric.sample(),
    )
    yield (
        "TN, 1e6 draws",
        "`rint(normal)`",
        1,
        lambda: TN(0, 3.0).sample(size),
        lambda: np.rint(rng.normal(0, 3, size)),
    )
    for n in (14, 1400):
        yield (
            f"SB, 1e6 draws, N = {n}",
            "NumPy `binomial`",
            2,
            lambda n=n: SB(0, n).sample(size),
            lambda n=n: rng.binomial(n, 0.5, size),
        )
    yield (
        "DU, 1e6 draws",
        "`torch.randint`",
        1 / 1.5,
        lambda: DU(-5, 5).sample(size),
        lambda: torch.randint(-5, 6, size),
    )
    k, heads = dg.sample(size), SB(700, 1400).sample(size)
    yield (
        "DG `log_prob`, 1e6 values",
        "`dlaplace.logpmf`",
        4,
        lambda: dg.log_prob(k),
        lambda: scipy.stats.dlaplace.logpmf(k.numpy(), 1 / 3),
    )
    yield (
        "SB `log_prob`, 1e6 values",
        "`binom.logpmf`",
        2,
        lambda: SB(700, 1400).log_prob(heads),
        lambda: scipy.stats.binom.logpmf(heads.numpy(), 1400, 0.5),
    )
    for regress, (ours, peer, wanted) in itertools.product(
        (False, True), ((DG, dist.Laplace, 1.5), (TN, dist.Normal, 3))
    ):
        name = (
            f"{'DG' if ours is DG else 'TN'} SVI step, 1e5 observations"
            + ", a `loc` each" * regress
        )
        yield (
            name,
            f"`{peer.__name__}`",
            1 / wanted,
            svi_step(ours, regress),
            svi_step(peer, regress),
        )
    yield (
        "DG SVI step, 1e5 observations, a `loc` each, float32",
        "`Laplace`",
        1 / 1.5,
        svi_step(DG, True, torch.float32),
        svi_step(dist.Laplace, True, torch.float32),
    )
    z, angles = dg.sample((100, 64)), torch.rand(100, 2016) * 6 - 3
    for name, rotate in (("", rotate_int), (", without Numba", rotate_by_arrays)):
        yield (
            "`rotate_int`, 100 rows, n = 64" + name,
            "its sines and cosines",
            1 / 2,
            lambda rotate=rotate: rotate(z, angles),
            lambda: (angles.sin(), angles.cos()),
        )
    correlated = CorrelatedLattice(dg.expand([64]), angles[0])
    normal = dist.MultivariateNormal(torch.zeros(64), torch.eye(64) + 1)
    yield (
        "`CorrelatedLattice`, 1e5 draws, n = 64",
        "`MultivariateNormal`",
        1 / 2,
        lambda: correlated.sample((10**5,)),
        lambda: normal.sample((10**5,)).round(),
    )
    for n in (16, 32, 64, 128):
        yield (
            f"`lattice`, 3,000 evaluations, n = {n}",
            "pycma",
            2 if n == 32 else 1,
            optimiser("lattice", n),
            optimiser("pycma", n),
        )


@contextlib.contextmanager
def threads(count):
    """So many for torch, and for the BLAS of NumPy and of SciPy."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    with threadpool_limits(count):
        yield
    torch.set_num_threads(before)


def on_threads(count, function):
    with threads(count):
        start = time.perf_counter()
        function()
        return time.perf_counter() - start


def search(n, method, **options):
    """A short run of a method, on an objective that uses BLAS itself."""
    problem = ies.problems.make("random-ellipse", n)
    budget = BUDGETS[method.partition("-")[0]]
    return lambda: ies.minimize(
        problem, [50] * n, method=method, budget=budget, seed=0, vectorized=True, options=options
    )


def two_threads():
    """Each method's time on two threads over that on one. A row is the worst of its families."""
    sizes = (8, 128, 256)
    groups = {'`lattice`, `family="dg"`': [("lattice", {"family": "dg"})]}
    for method in ies.METHODS:
        kind, dash, _ = method.partition("-")
        name = f"`{kind}-*`" if dash and kind != "uncorrelated" else f"`{method}`"
        groups.setdefault(name, []).append((method, {}))

    def ratio(run):
        one, two = np.min([[on_threads(count, run) for count in (1, 2)] for _ in range(3)], axis=0)
        return two / one

    print(f"\n| method | {' | '.join(f'n = {n}' for n in sizes)} |\n|---{'|---' * len(sizes)}|")
    for name, members in sorted(groups.items()):
        worst = [max(ratio(search(n, m, **options)) for m, options in members) for n in sizes]
        print(f"| {name} | {' | '.join(f'{x:.2f}' for x in worst)} |", flush=True)


def peak_bytes(function):
    with torch.profiler.profile(profile_memory=True) as profile:
        function()
    events = sorted(profile.events(), key=lambda event: event.time_range.start)
    return max(itertools.accumulate(event.self_cpu_memory_usage for event in events))


def growth():
    print("\n| work | time | memory |\n|---|---|---|")
    laws = {f.__name__: (f.from_mean_l1(3.0), MILLION) for f in (DG, TN, SB, DU)}
    laws["CorrelatedLattice"] = CorrelatedLattice(DG(0, 3.0).expand([64]), torch.rand(2016)), 10**4
    cases = {
        f"`{name}`, {count:,} draws to ten times as many": [
            lambda law=law, m=m: law.sample((m,)) for m in (10 * count, count)
        ]
        for name, (law, count) in laws.items()
    }
    cases["`torch.rand`, for reference"] = [
        lambda m=m: torch.rand(m) for m in (10 * MILLION, MILLION)
    ]
    for name, (large, small) in cases.items():
        print(
            f"| {name} | {np.divide(*race(large, small, 3)):.1f} "
            f"| {peak_bytes(large) / peak_bytes(small):.1f} |"
        )

    inputs = [(torch.ones(100, n), torch.rand(100, n * (n - 1) // 2)) for n in (128, 64)]
    factor = np.divide(*race(*[lambda a=a: rotate_int(*a) for a in inputs], 3))
    print(f"\n`rotate_int` by rows takes {factor:.1f} times as long at n = 128 as at 64.")
    law = CorrelatedLattice(DG.from_mean_l1([1.0, 3.0]), [0.7])
    points, start = torch.cartesian_prod(*[torch.arange(-50, 50)] * 2), time.perf_counter()
    law.log_prob(points)
    print(
        f"The paper's DG scores 10,000 distinct points at mean steps (1, 3) "
        f"in {time.perf_counter() - start:.2f} s."
    )
    tracemalloc.start()
    ies.minimize(
        ies.problems.make("sphere", 1000),
        [50] * 1000,
        method="lattice",
        budget=20_000,
        vectorized=True,
        options={"diagonal": True},
    )
    print(
        f"`lattice` at n = 1,000 peaks at {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB "
        "in 20,000 evaluations."
    )


def main(word=""):
    torch.set_default_dtype(torch.float64)
    pyro.enable_validation(False)
    pyro.set_rng_seed(0)
    print(
        "| work | peer | ours, ms | ratio, 1 thread | 2 threads | target | verdict |\n"
        "|---|---|---|---|---|---|---|"
    )
    for work, name, wanted, ours, peer in rows():
        if word in work:
            times = []
            for count in (1, 2):
                with threads(count):
                    times.append(race(ours, peer, 3 if name == "pycma" else 7))
            one, two = (theirs / mine for mine, theirs in times)
            verdict = "met" if min(one, two) >= wanted else "**missed**"
            print(
                f"| {work} | {name} | {times[0][0] * 1e3:.3g} | {one:.2f} | {two:.2f} "
                f"| {wanted:.2g} | {verdict} |",
                flush=True,
            )
    if word in ("", "threads"):
        two_threads()
    if word in ("", "growth"):
        torch.set_num_threads(1)
        growth()


if __name__ == "__main__":
    main(*sys.argv[1:])
