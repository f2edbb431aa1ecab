"""A run that is wrong says so."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch

from discrete_lattice import DG, DU
from discrete_lattice.infer import LatticeMCMC, MixingWarning, _sampler

from .models import delay, floats


def run(model, draws=20, **options):
    options = {"warmup_steps": 3, "seed": 0, "disable_progbar": True} | options
    mcmc = LatticeMCMC(model, draws, **options)
    mcmc.run()
    return mcmc


def complaints(model, *args, **options):
    with pytest.warns(MixingWarning) as caught:
        mcmc = run(model, *args, **options)
    assert mcmc.diagnostics()["warnings"] == [str(warning.message) for warning in caught]
    return mcmc, " ".join(mcmc.diagnostics()["warnings"])


def scattered(one_in):
    """Possible values with no pattern that a step or a difference could follow."""
    allowed = torch.tensor(np.random.default_rng(0).random(1000**2) < 1 / one_in)

    def model():
        z = pyro.sample("z", DU(0, 1000**2 - 1))
        pyro.factor("allowed", allowed.take(z.long()).float().log())

    return model, allowed.nonzero()[:, 0]


def test_too_few_draws():
    assert "['z'] has only" in complaints(delay().model, 60, num_chains=4)[1]
    assert "['z'] has only 0" in complaints(delay().model, 1)[1]


@pytest.mark.slow
def test_chains_that_are_frozen_apart():
    def model():
        z = pyro.sample("z", DU(0, 10**6))
        x = pyro.sample("x", dist.Normal(0.0, 1.0))
        pyro.sample("y", dist.Normal(x + (z.square() * 0.618).sin(), 1e-6), obs=floats(0))

    assert "['z'] is frozen by the sampler" in complaints(model, 4, warmup_steps=0)[1]


def test_chains_that_disagree():
    def model():
        z = pyro.sample("z", DU(0, 10**6))
        pyro.factor("rough", -300 * (z.square() * 0.618).sin().abs().sqrt())

    assert "the chains disagree on ['z']" in complaints(model)[1]


@pytest.mark.slow
def test_a_model_built_to_defeat_the_sampler():
    """One value in 30,000 is possible. The few that are found are copied, and all chains agree."""
    model, allowed = scattered(30_000)
    mcmc, text = complaints(model)
    assert len(mcmc.get_samples()["z"].unique()) < len(allowed) / 2
    assert "collapsed to a few ancestors" in text and "'z'" in text


def test_chains_from_one_point_agree_and_are_not_trusted():
    def model():
        z = pyro.sample("z", DU(0, 10**9))
        pyro.factor("key", ((z == 12345) | (z == 987_654_321)).float().log())

    with pytest.raises(ValueError, match=r"no state at which \['key'\].*initial_params"):
        run(model)
    mcmc, text = complaints(model, initial_params={"z": 12345})
    assert mcmc.diagnostics()["z"]["r_hat"] == 1
    assert "began at the initial_params" in text and "['z'] never moved" in text
    with pytest.raises(ValueError, match="no log_evidence"):
        _ = mcmc.log_evidence


@pytest.mark.slow
def test_a_needle_that_the_user_knows_of():
    def model():
        z = pyro.sample("z", DU(0, 10**9))
        pyro.sample("others", DU(0, 1).expand([20]).to_event(1))
        pyro.factor("needle", 45.0 * (z == 123))

    assert "miss a far likelier state" in complaints(model, initial_params={"z": 123})[1]


def test_a_rare_regime_of_a_large_model():
    def model():
        rate = 10 + 90 * pyro.sample("fault", dist.Bernoulli(1e-9))
        pyro.sample("counts", dist.Poisson(rate).expand([25]).to_event(1))

    assert "['fault'] kept one value" in complaints(model, 4)[1]


def test_a_latent_that_the_posterior_freezes_is_no_fault():
    def model():
        pyro.sample("y", dist.Normal(pyro.sample("z", DG(0.0, 100.0)), 0.01), obs=floats(42))

    assert (run(model, None).get_samples()["z"] == 42).all()


def test_ctrl_c_keeps_the_draws(monkeypatch):
    step = _sampler.Sampler.step

    def interrupted(self):
        if len(self.draws) == 30:
            raise KeyboardInterrupt
        return step(self)

    monkeypatch.setattr(_sampler.Sampler, "step", interrupted)
    mcmc, text = complaints(delay().model, None)
    assert "interrupted" in text and mcmc.get_samples(group_by_chain=True)["z"].shape == (128, 30)


def test_a_run_that_would_not_fit_is_refused():
    with pytest.raises(MemoryError, match="GB"):
        run(delay().model, 10**9, num_chains=10**5)


def outside():
    pyro.sample("y", dist.Poisson(pyro.sample("z", DU(1, 3))), obs=floats([2, -1]))


def branching():
    if pyro.sample("z", DU(0, 1)):
        pyro.sample("extra", DG(0, 1))


def noisy():
    pyro.sample("y", dist.Normal(pyro.sample("z", DU(0, 3)) + torch.randn(()), 1.0), obs=floats(0))


def subsampled():
    with pyro.plate("data", 10, subsample_size=3):
        pyro.sample("z", DU(0, 3))


def tied_reals():
    x = pyro.sample("x", dist.Normal(torch.zeros(2), 1.0).to_event(1))
    pyro.sample("total", dist.Delta(x.sum()), obs=floats(1))


def odd_total():
    pyro.sample("total", dist.Delta(2 * pyro.sample("z", DG(0.0, 3.0))), obs=floats(7))


@pytest.mark.filterwarnings("ignore:the model cannot be batched")
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (outside, r"\['y'\] is possible.*supports"),
        (branching, "extra.*poutine.mask"),
        (noisy, "'y' differs between two runs"),
        (subsampled, "'data' is subsampled"),
        (tied_reals, "total.*continuous"),
        (odd_total, r"\['total'\] is possible"),
        (lambda: None, "no latent"),
        (lambda: [pyro.sample("z", DU(0, 1)) for _ in "12"], "two sites named 'z'"),
    ],
)
def test_models_that_cannot_be_sampled(model, message):
    with pytest.raises(ValueError, match=message):
        run(model)
