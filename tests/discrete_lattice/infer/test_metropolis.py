"""LatticeMetropolis against posteriors that are summed exactly."""

import copy
import functools
import pickle

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import scipy.stats
import torch
from pyro.infer import HMC, MCMC

from discrete_lattice import DG, DU, TN, AutoregressiveLattice
from discrete_lattice.infer import LatticeMetropolis, MixingWarning
from tests.oracles import grid, t64

from .models import CASES, cdf_error, mixture


def run(model, draws=1500, warmup=150, kernel=None, **options):
    kernel = kernel or LatticeMetropolis(model)
    mcmc = MCMC(kernel, draws, warmup_steps=warmup, disable_progbar=True, **options)
    mcmc.run()
    return mcmc.get_samples()


def assert_follows(draws, values, weights, within=0.07):
    """The greatest gap between the two cdfs. Its 99th percentile is 0.07 for 500 free draws."""
    exact = np.cumsum(np.asarray(weights) / float(sum(weights)))
    assert abs((draws.reshape(-1, 1).numpy() <= np.asarray(values)).mean(0) - exact).max() < within


def far_away():
    k = pyro.sample("k", DG(t64(0), 1e4))
    pyro.sample("y", TN(k, 300), obs=t64(-20_000))


@pytest.mark.parametrize("chains", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_an_unbounded_latent_far_from_its_start(chains, monkeypatch):
    monkeypatch.setattr(torch.multiprocessing, "cpu_count", lambda: 3)  # or Pyro runs them in turn
    k = np.arange(-22_000, -18_000)
    draws = run(far_away, num_chains=chains, mp_context="spawn")["k"]
    assert draws.shape == (1500 * chains,)
    assert_follows(draws, k, np.exp(-abs(k) / 1e4) * scipy.stats.norm.pdf(k, -20_000, 300))


def test_a_plate_whose_members_start_impossible():
    seen = t64([0, 3, 12])

    def model():
        with pyro.plate("ponds", 3):
            fish = pyro.sample("fish", dist.Poisson(t64(4)))
            pyro.sample("seen", dist.Binomial(fish, t64(0.5)), obs=seen)

    k, draws = np.arange(30), run(model)["fish"]
    for i in range(3):
        assert_follows(draws[:, i] - seen[i], k, scipy.stats.poisson.pmf(k, 2))


@pytest.mark.parametrize("in_plate", [False, True])
def test_a_plate_that_is_not_independent(in_plate):
    def model():
        plate = pyro.plate("two", 2)
        with plate:
            k = pyro.sample("k", DG(t64(0), 2))
            if in_plate:
                pyro.sample("y", dist.Normal(k + k.flip(-1), 2**0.5), obs=t64([5, 5]))
        if not in_plate:
            pyro.sample("y", dist.Normal(k.sum(), 1), obs=t64(5))

    points = grid(25, 2).numpy()
    joint = (np.exp(-abs(points).sum(1) / 2) * scipy.stats.norm.pdf(points.sum(1), 5)).reshape(
        51, 51
    )
    draws = run(model)["k"]
    assert_follows(
        draws.sum(1),
        np.arange(-50, 51),
        np.bincount((points.sum(1) + 50).astype(int), joint.ravel()),
    )
    assert_follows(draws[:, 0], np.arange(-25, 26), joint.sum(1), within=0.12)


@pytest.mark.slow
def test_a_vector_and_an_index():
    prior, shifts = AutoregressiveLattice(0, t64([[1, 0], [1, 0.7]])), t64([-2, 0, 3])

    def model():
        which = pyro.sample("which", dist.Categorical(t64([0.2, 0.5, 0.3])))
        v = pyro.sample("v", prior)
        pyro.deterministic("twice", 2 * v)
        pyro.sample("y", dist.Normal(v[1] + shifts[which], 2), obs=t64(1))

    v = grid(20, 2)
    joint = (
        prior.log_prob(v).exp()[:, None]
        * t64([0.2, 0.5, 0.3])
        * (-((v[:, 1:] + shifts - 1) ** 2) / 8).exp()
    )
    draws = run(model, 1000)
    assert_follows(draws["which"], range(3), joint.sum(0), within=0.1)
    assert_follows(draws["v"][:, 0], range(-20, 21), joint.view(41, -1).sum(1), within=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("inner", [pyro.infer.NUTS, functools.partial(HMC, trajectory_length=2)])
def test_a_mixed_model_whose_support_depends_on_the_integer(inner):
    def model():
        k = pyro.sample("k", DU(t64(1), 4))
        x = pyro.sample("x", dist.Uniform(0, k))
        pyro.sample("y", dist.Normal(x, 1), obs=t64(2))

    k, x = np.arange(1, 5), np.linspace(0.002, 3.998, 1000)
    joint = (x < k[:, None]) / k[:, None] * scipy.stats.norm.pdf(x, 2)
    draws = run(model, 600, 100, LatticeMetropolis(model, inner))
    assert_follows(draws["k"], k, joint.sum(1), within=0.11)
    assert_follows(draws["x"], x, joint.sum(0), within=0.11)


@pytest.mark.slow
def test_large_integers_keep_their_digits_beside_float32_sites():
    def model():
        pyro.sample("k", DU(10**12 + 1, 10**12 + 3))
        pyro.sample("x", dist.Normal(0.0, 1.0))

    assert set(run(model, 60, 10, initial_params={"k": t64(10**12 + 2)})["k"].tolist()) == {
        10**12 + i for i in (1, 2, 3)
    }


def test_moves_adapt_before_the_draws_only():
    kernel, factors = LatticeMetropolis(far_away), []

    def watch(*_):
        factors.append(kernel._sampler.mixer._moves["integer steps"]._log_factor[0])

    run(far_away, 400, 0, kernel, hook_fn=watch)
    assert len(set(factors)) == 1 and factors[0] != 0


@pytest.mark.parametrize(
    "name", ["delay", "table", pytest.param("mixture", marks=pytest.mark.slow)]
)
def test_supports_starts_and_equalities(name):
    case = mixture(8) if name == "mixture" else CASES[name]()
    mcmc = MCMC(LatticeMetropolis(case.model), 1000, warmup_steps=50, disable_progbar=True)
    mcmc.run()
    assert cdf_error(mcmc.get_samples(), case.exact()[0]) < 0.08
    assert mcmc.diagnostics()["integer acceptance rate"]["chain 0"] > 0.1


def test_categorical_draws_can_index_and_be_summarised(capsys):
    def model():
        pyro.sample("which", dist.Categorical(t64([0.2, 0.8])))

    mcmc = MCMC(LatticeMetropolis(model), 500, 0, disable_progbar=True)
    mcmc.run()
    which = mcmc.get_samples()["which"]
    assert which.dtype == torch.int64
    assert t64([0, 10])[which].mean().item() == pytest.approx(8, abs=0.7)
    mcmc.summary()
    assert "which" in capsys.readouterr().out and mcmc.diagnostics()["which"]["n_eff"] > 150
    stored = pickle.loads(pickle.dumps(which))
    assert type(stored) is torch.Tensor and torch.equal(stored, copy.deepcopy(which))


def test_labels_masks_and_improper_priors(capsys):
    def model():
        pyro.sample("which", dist.Categorical(t64([0.2, 0.8])))
        with pyro.poutine.mask(mask=False):
            pyro.sample("unused", DU(0, 3))
        k = pyro.sample("k", dist.ImproperUniform(dist.constraints.integer, (), ()))
        pyro.sample("y", DG(k, 1), obs=t64(5))

    start = {"k": torch.tensor(0)}
    mcmc = MCMC(LatticeMetropolis(model), 1000, 0, initial_params=start, disable_progbar=True)
    mcmc.run()
    mcmc.summary()
    assert "which" in capsys.readouterr().out and mcmc.diagnostics()["which"]["n_eff"] > 300
    assert_follows(mcmc.get_samples()["which"], [0, 1], [0.2, 0.8])
    assert_follows(mcmc.get_samples()["k"], range(-5, 16), np.exp(-abs(np.arange(-10, 11))))


@pytest.mark.slow
def test_it_warns_when_it_has_not_mixed():
    def model():
        pyro.factor("key", (pyro.sample("k", DU(0, 10**9)) % 10**8 == 5).float().log())

    with pytest.warns(MixingWarning, match="'k'"):
        run(model, 10, 0, initial_params={"k": t64(5)})


@pytest.mark.filterwarnings("ignore:the model cannot be batched")
def test_models_that_cannot_be_sampled():
    def impossible():
        pyro.sample("y", DU(0, pyro.sample("k", DU(0, 3))), obs=torch.tensor(9.0))

    def branching():
        if pyro.sample("k", DU(0, 1)):
            pyro.sample("extra", DG(0, 1))

    for model, message in (
        (impossible, "initial_params"),
        (branching, "extra"),
        (lambda: None, "no latent"),
    ):
        with pytest.raises(ValueError, match=message):
            run(model, 30, 30)
