"""Fit integer data with Pyro, date a change in a series, and solve one of the paper's programs.

Given a file name, it also saves a plot of the change's posterior there, with Matplotlib.
"""

import sys

import pyro
import pyro.distributions as dist
import torch
from pyro.infer import SVI, Trace_ELBO

import ies
from discrete_lattice import DiscreteUniform, DoubleGeometric, RoundedNormal, Skellam
from discrete_lattice.infer import LatticeMCMC

# Home minus away goals in the 380 matches of the 2018-19 Premier League (footballcsv/england, CC0).
MATCHES = torch.tensor([2, 10, 14, 37, 65, 71, 70, 77, 18, 8, 7, 1])
DIFFERENCES = torch.arange(-5, 7).repeat_interleave(MATCHES)


def model(family):
    zero = torch.tensor(0.0, dtype=torch.float64)
    loc = pyro.param("loc", zero.clone())
    scale = pyro.param("scale", zero + 1, constraint=torch.distributions.constraints.positive)
    with pyro.plate("matches", len(DIFFERENCES)):
        pyro.sample("difference", family(loc, scale), obs=DIFFERENCES)


def goals():
    one, positive = torch.ones((), dtype=torch.float64), torch.distributions.constraints.positive
    rates = [pyro.param(side, one.clone(), constraint=positive) for side in ("home", "away")]
    with pyro.plate("matches", len(DIFFERENCES)):
        pyro.sample("difference", Skellam(*rates), obs=DIFFERENCES)


def fit(model, *args):
    """The greatest log-likelihood. The parameters are left in Pyro's store."""
    pyro.clear_param_store()
    svi = SVI(model, lambda *args: None, pyro.optim.Adam({"lr": 0.05}), Trace_ELBO())
    for _ in range(400):
        loss = svi.step(*args)
    return -loss


for family in (DoubleGeometric, RoundedNormal):
    best = fit(model, family)
    loc, scale = pyro.param("loc").item(), pyro.param("scale").item()
    print(f"{family.__name__}: loc {loc:.4f}, scale {scale:.4f}, log-likelihood {best:.3f}")
best, home, away = fit(goals), pyro.param("home").item(), pyro.param("away").item()
print(f"Skellam: rates {home:.4f} and {away:.4f}, log-likelihood {best:.3f}")

# British coal-mining disasters in each year from 1851 to 1961 (Jarrett 1979), a digit a year.
DIGITS = (
    "45401434063340263354531441553425223421322111130010110031"
    "0322011101010002100011023311211112420014000100000100101"
)
DISASTERS, YEARS = torch.tensor([float(digit) for digit in DIGITS]), torch.arange(1851, 1962)


def mines():
    change = pyro.sample("change", DiscreteUniform(1851, 1961))
    early = pyro.sample("early", dist.Exponential(1.0))
    late = pyro.sample("late", dist.Exponential(1.0))
    with pyro.plate("years", len(YEARS)):
        rate = torch.where(change > YEARS, early, late)
        pyro.sample("disasters", dist.Poisson(rate), obs=DISASTERS)


mcmc = LatticeMCMC(mines, seed=0, disable_progbar=True)
mcmc.run()
draws = mcmc.get_samples()
print(
    f"Mine disasters: {draws['early'].mean():.1f} a year, then {draws['late'].mean():.1f} "
    f"from {draws['change'].mean():.0f} (sd {draws['change'].std():.1f} years)"
)

problem = ies.problems.make("hadamard-ellipse", n=16, condition=1e4)
result = ies.minimize(problem, [50] * 16, step=20, target=0, seed=0, vectorized=True)
print(f"Hadamard ellipse: f = {result.fun} after {result.nfev} evaluations, at\n{result.x}")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), width_ratios=(2, 1))
    before = draws["change"][:, None] > YEARS
    rates = torch.where(before, draws["early"][:, None], draws["late"][:, None])
    left.bar(YEARS, DISASTERS, color="0.8")
    left.plot(YEARS, rates.mean(0), label="mean rate")
    band = rates.quantile(torch.tensor([0.05, 0.95]), dim=0)
    left.fill_between(YEARS, *band, alpha=0.3, label="90% interval", zorder=2)
    left.set(xlabel="year", ylabel="disasters")
    left.legend(frameon=False)
    years, counts = draws["change"].unique(return_counts=True)
    right.bar(years, counts / counts.sum())
    right.set(xlabel="first year of the lower rate", ylabel="probability")
    right.locator_params(axis="x", integer=True, nbins=5)
    figure.savefig(sys.argv[1], dpi=110, bbox_inches="tight")
