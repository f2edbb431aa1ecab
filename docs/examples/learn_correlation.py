"""Learn the correlation of integer vectors by maximum likelihood."""

import pyro
import torch
from pyro.infer import SVI, Trace_ELBO

from discrete_lattice import AutoregressiveLattice

pyro.set_rng_seed(0)
truth = torch.tensor([[1.0, 0.8, -0.5], [0.8, 1.0, -0.3], [-0.5, -0.3, 1.0]])
data = AutoregressiveLattice([2.0, -1.0, 0.5], 3 * torch.linalg.cholesky(truth)).sample((5000,))


def model():
    loc = pyro.param("loc", data.mean(0))
    tril = pyro.param("tril", data.std(0).diag(), torch.distributions.constraints.lower_cholesky)
    with pyro.plate("rows", len(data)):
        pyro.sample("x", AutoregressiveLattice(loc, tril), obs=data)


svi = SVI(model, lambda: None, pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.99}), Trace_ELBO())
for _ in range(300):
    svi.step()
rows = torch.nn.functional.normalize(pyro.param("tril").detach())
print((rows @ rows.T).round(decimals=2))
print(f"Largest error: {(rows @ rows.T - truth).abs().max():.3f}")
