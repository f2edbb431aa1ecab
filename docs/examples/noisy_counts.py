"""Recover true counts from a release with DG noise added, as in differential privacy.

This only analyses such a release. The floating-point samplers of discrete-lattice are no privacy
mechanism: do not use them to protect data.
"""

import pyro
import pyro.distributions as dist
import torch

from discrete_lattice import DoubleGeometric
from discrete_lattice.infer import LatticeMCMC

EPSILON = 0.3


def model(released):
    rate = pyro.sample("rate", dist.LogNormal(0.0, 2.0))
    with pyro.plate("districts", len(released)):
        count = pyro.sample("count", dist.Poisson(rate))
        pyro.sample("released", DoubleGeometric(count, 1 / EPSILON), obs=released)


pyro.set_rng_seed(0)
truth = dist.Poisson(4.0).sample((200,))
released = DoubleGeometric(truth, 1 / EPSILON).sample()

mcmc = LatticeMCMC(model, seed=0, disable_progbar=True)
mcmc.run(released)
draws = mcmc.get_samples()
print(f"{(released < 0).sum()} of 200 released counts are negative.")
print(f"Rate: {draws['rate'].mean():.2f} (true 4)")
for name, estimate in (("released", released), ("recovered", draws["count"].mean(0))):
    print(f"RMS error of the {name} counts: {torch.dist(estimate, truth) / 200**0.5:.2f}")
