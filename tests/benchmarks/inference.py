"""Effective draws per CPU second, beside PyMC and NumPyro, and how time and memory grow.

    python -m tests.benchmarks.inference [--limit SECONDS] [--samplers NAME ...] [MODEL ...]
    python -m tests.benchmarks.inference --scaling

It needs ArviZ, and for the peers pymc and numpyro, which no extra installs. Run it on one thread.
The figure is the least bulk ESS of any latent, by ArviZ, over the CPU time with warm-up. Ours runs
at its defaults, and all its time counts. A peer runs four chains of its default sampler for about
the limit, and its compile time is left out and stated apart. "-" marks a run that has not mixed.
The sampler "longer" is ours again, with about as much time as a peer.
"""

import argparse
import resource
import subprocess
import sys
import time
import warnings

import numpy as np

from discrete_lattice.infer import LatticeMCMC
from tests.discrete_lattice.infer import models

from . import inference_peers

MIXED = 1.1  # an R-hat, lenient to the peers
SCALING = {
    "coal": models.coal,
    "coal, 10 times the data": lambda: models.coal(10),
    "20 pairs": lambda: models.pairs(20),
    "200 pairs": models.pairs,
}


def ours(name, case, limit, **options):
    start = time.process_time()
    mcmc = LatticeMCMC(case.model, seed=0, disable_progbar=True, **options)
    mcmc.run()
    seconds = time.process_time() - start
    return {k: v.numpy() for k, v in mcmc.get_samples(group_by_chain=True).items()}, seconds, 0.0


def ours_for_as_long(name, case, limit):
    """With about as much time as a peer has, of which the start is then a smaller part."""
    draws, seconds, _ = ours(name, case, limit)
    chains, steps = draws["z"].shape[:2]
    if seconds > limit / 2:
        return draws, seconds, 0.0
    return ours(name, case, limit, num_samples=int(2 * steps * limit / seconds), num_chains=chains)


SAMPLERS = {
    "ours": ours,
    "longer": ours_for_as_long,
    "pymc": inference_peers.pymc,
    "numpyro": inference_peers.numpyro,
}


def report(case, draws, seconds, compiling):
    import arviz

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = arviz.convert_to_dataset(draws)
        ess = min(float(x.min()) for x in arviz.ess(data).values())
        r_hat = np.max([x.values.max() for x in arviz.rhat(data).values()])
    pooled = {site: x.reshape(-1, *x.shape[2:]) for site, x in draws.items()}
    marginals = case.exact()[0]
    if "z" in pooled and pooled["z"].shape[1:] == (9,):  # the peers' table is flat
        pooled["z"] = pooled["z"].reshape(-1, 3, 3)
    error = models.cdf_error(pooled, marginals)
    speed = f"{ess / seconds:,.1f}" if r_hat <= MIXED and error < 0.2 else "-"
    return (
        f"{speed:>9} ESS/s  ESS {ess:7.0f}  R-hat {r_hat:5.2f}  cdf error {error:.3f}  "
        f"{seconds:5.1f} s  compiling {compiling:.1f} s"
    )


def scale(name):
    """In a process of its own, so that the peak of memory is this run's."""
    case, before = SCALING[name](), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    result = ours(name, case, None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    print(f"{name:24}{report(case, *result)}  {peak / 1024:.0f} MB more at the peak", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=list(models.BENCHMARKS))
    parser.add_argument(
        "--samplers", nargs="+", choices=SAMPLERS, default=["ours", "pymc", "numpyro"]
    )
    parser.add_argument("--limit", type=float, default=10, help="CPU seconds for a peer's draws")
    parser.add_argument("--scaling", nargs="?", const="all", choices=["all", *SCALING])
    options = parser.parse_args()
    if options.scaling == "all":
        for name in SCALING:
            subprocess.run([sys.executable, "-m", __spec__.name, "--scaling", name], check=True)
    elif options.scaling:
        scale(options.scaling)
    else:
        for name in options.models:
            case = models.BENCHMARKS[name]()
            for sampler in options.samplers:
                try:
                    line = report(case, *SAMPLERS[sampler](name, case, options.limit))
                except Exception as error:
                    line = f"failed: {type(error).__name__}: {str(error).splitlines()[0]}"
                print(f"{name:13}{sampler:8}{line}", flush=True)


if __name__ == "__main__":
    main()
