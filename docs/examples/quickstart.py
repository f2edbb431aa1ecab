"""Fit real integer data with Pyro, then solve one of the paper's quadratic programs."""

import pyro
import torch
from pyro.infer import SVI, Trace_ELBO

import ies
from discrete_lattice import DoubleGeometric, RoundedNormal

# Home minus away goals in the 380 matches of the 2018-19 Premier League (footballcsv/england, CC0).
MATCHES = torch.tensor([2, 10, 14, 37, 65, 71, 70, 77, 18, 8, 7, 1])
DIFFERENCES = torch.arange(-5, 7).repeat_interleave(MATCHES)


def model(family):
    zero = torch.tensor(0.0, dtype=torch.float64)
    loc = pyro.param("loc", zero.clone())
    scale = pyro.param("scale", zero + 1, constraint=torch.distributions.constraints.positive)
    with pyro.plate("matches", len(DIFFERENCES)):
        pyro.sample("difference", family(loc, scale), obs=DIFFERENCES)


for family in (DoubleGeometric, RoundedNormal):
    pyro.clear_param_store()
    svi = SVI(model, lambda family: None, pyro.optim.Adam({"lr": 0.05}), Trace_ELBO())
    for _ in range(400):
        loss = svi.step(family)
    loc, scale = pyro.param("loc").item(), pyro.param("scale").item()
    print(f"{family.__name__}: loc {loc:.4f}, scale {scale:.4f}, log-likelihood {-loss:.3f}")

problem = ies.problems.make("hadamard-ellipse", n=16, condition=1e4)
result = ies.minimize(problem, [50] * 16, step=20, target=0, seed=0, vectorized=True)
print(f"Hadamard ellipse: f = {result.fun} after {result.nfev} evaluations, at\n{result.x}")
