"""LatticeMCMC at its defaults, against exact posteriors."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import stats

from discrete_lattice.infer import LatticeMCMC

from .models import CASES, cdf_error, coal, delay, impala

QUICK = ("coal", "table", "delay")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in CASES]
)
def test_every_marginal_and_the_evidence(name):
    case = CASES[name]()
    mcmc = LatticeMCMC(case.model, seed=0, disable_progbar=True)
    mcmc.run()
    (marginals, evidence), samples, found = case.exact(), mcmc.get_samples(), mcmc.diagnostics()
    assert {key[0] for key in marginals} == set(samples)
    assert cdf_error(samples, marginals) < 0.05
    assert min(found[site]["n_eff"].min() for site in samples) >= 1000
    if found["log evidence error"] < 0.5:
        assert mcmc.log_evidence == pytest.approx(evidence, abs=0.25)
    else:
        with pytest.warns(UserWarning, match="rough"):
            assert mcmc.log_evidence == pytest.approx(evidence, abs=2 * found["log evidence error"])


@pytest.mark.parametrize(("case", "mean"), [(coal, 40.00), (impala, 96.28), (delay, 8.50)])
def test_the_oracles_give_the_known_means(case, mean):
    values, weights = case().exact()[0]["z",]
    assert np.average(values, weights=weights) == pytest.approx(mean, abs=0.006)


@pytest.mark.slow
def test_simulation_based_calibration():
    """The rank of the truth among the draws is uniform when the truth is from the prior.

    The data's likelihood is ranked too, or a sampler that returned the prior would pass. One run
    in 250 of a right sampler fails.
    """

    def model(seen=None):
        rate = pyro.sample("rate", dist.Gamma(4.0, 0.4))
        p = pyro.sample("p", dist.Beta(3.0, 3.0))
        z = pyro.sample("z", dist.Poisson(rate))
        with pyro.plate("visits", 3):
            return {"rate": rate, "p": p, "z": z}, pyro.sample("y", dist.Binomial(z, p), obs=seen)

    def quantities(values, seen):
        z, p = (np.asarray(values[name]).reshape(-1, 1) for name in "zp")
        likelihood = stats.binom.logpmf(seen.numpy(), z, p).sum(1)
        return np.column_stack([np.ravel(values["rate"]), z, p, likelihood])

    rng, ranks = np.random.default_rng(0), []
    for seed in range(24):
        truth, seen = model()
        mcmc = LatticeMCMC(model, 2, warmup_steps=3, seed=seed, disable_progbar=True)
        with pytest.warns(UserWarning, match="effective draws"):  # one of each chain is used
            mcmc.run(seen)
        last = {name: x[:, -1] for name, x in mcmc.get_samples(group_by_chain=True).items()}
        draws, true = quantities(last, seen), quantities(truth, seen)
        below, ties = (draws < true).sum(0), (draws == true).sum(0)
        ranks.append((below + rng.random(4) * (ties + 1)) / (len(draws) + 1))
    assert (
        torch.tensor([stats.kstest(x, "uniform").pvalue for x in np.transpose(ranks)]).min() > 1e-3
    )
