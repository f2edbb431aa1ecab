"""LatticeMCMC's interface."""

import pickle
import pickletools
import random
from pathlib import Path

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import Predictive

from discrete_lattice.infer import LatticeMCMC, LatticeMetropolis
from discrete_lattice.infer._diagnostics import mixing

SAMPLES = Path(__file__).parent / "samples"


def labelled(seen=None):
    which = pyro.sample("which", dist.Categorical(torch.ones(3)))
    x = pyro.sample("x", dist.Normal(0.0, 1.0).expand([2]).to_event(1))
    loc = pyro.deterministic("loc", torch.tensor([-2.0, 0.0, 3.0])[which] + x.sum(-1))
    pyro.sample("y", dist.Normal(loc, 1.0), obs=seen)


def run(draws=200, **options):
    mcmc = LatticeMCMC(labelled, draws, num_chains=8, warmup_steps=6, **options)
    mcmc.run(seen=torch.tensor(1.0))
    return mcmc


@pytest.fixture(scope="module")
def mcmc():
    return run(seed=1, disable_progbar=True)


@pytest.mark.filterwarnings("ignore::discrete_lattice.infer.MixingWarning")
def test_a_seed_fixes_the_run_and_nothing_global_changes(capsys):
    def state():
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()
        validation = dist.is_validation_enabled(), dist.Normal(0.0, 1.0)._validate_args
        return generators, random.getstate(), validation, np.geterr(), torch.get_default_dtype()

    before = state()
    first = run(4, seed=5).get_samples()["x"]
    assert state() == before and "8 chains of 4 draws" in capsys.readouterr().err
    torch.rand(3)
    with torch.no_grad():
        assert torch.equal(run(4, seed=5, disable_progbar=True).get_samples()["x"], first)
    assert not capsys.readouterr().err
    assert not torch.equal(run(4).get_samples()["x"], first)


def test_draws_have_the_models_dtypes_and_go_into_predictive(mcmc):
    assert mcmc.get_samples()["x"].shape == (1600, 2)
    assert mcmc.get_samples(7, group_by_chain=True)["x"].shape == (8, 7, 2)
    draws = mcmc.get_samples(50)
    assert (draws["which"].dtype, draws["x"].dtype) == (torch.int64, torch.float32)
    expected = torch.tensor([-2.0, 0.0, 3.0])[draws["which"]] + draws["x"].sum(1)
    torch.testing.assert_close(Predictive(labelled, draws)()["loc"].ravel(), expected)


def test_summary(mcmc, capsys):
    mcmc.summary()
    header, *rows = (line.split() for line in capsys.readouterr().out.splitlines())
    assert header == ["mean", "std", "median", "5.0%", "95.0%", "n_eff", "r_hat"]
    assert [row[0] for row in rows] == ["which", "x[0]", "x[1]"]
    assert float(rows[2][1]) == pytest.approx(
        mcmc.get_samples()["x"][:, 1].mean().item(), abs=0.006
    )


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_arviz_summarises_plots_and_agrees(mcmc):
    arviz = pytest.importorskip("arviz")
    pytest.importorskip("matplotlib").use("Agg")
    data, ours = mcmc.to_arviz(), mcmc.diagnostics()
    assert list(arviz.summary(data).index) == ["which", "x[0]", "x[1]"]
    assert len(arviz.plot_posterior(data)) == 3
    for name in ("which", "x"):
        np.testing.assert_allclose(ours[name]["n_eff"], arviz.ess(data)[name], rtol=0.03)
        np.testing.assert_allclose(ours[name]["r_hat"], arviz.rhat(data)[name], rtol=1e-4)


def test_effective_size_of_an_autoregression():
    draws = np.random.default_rng(0).normal(size=(16, 2000, 1))
    for step in range(1, 2000):
        draws[:, step] += 0.8 * draws[:, step - 1]
    assert mixing(draws).n_eff == pytest.approx(32_000 * 0.2 / 1.8, rel=0.1)
    draws[0] += 6
    assert mixing(draws).r_hat > 1.1


def test_pickles_name_public_paths(mcmc):
    for value in (mcmc, LatticeMetropolis(labelled)):
        words = [word for _, word, _ in pickletools.genops(pickle.dumps(value))]
        assert {w for w in words if str(w).startswith("discrete_lattice")} == {
            "discrete_lattice.infer"
        }
    assert torch.equal(pickle.loads(pickle.dumps(mcmc)).get_samples()["x"], mcmc.get_samples()["x"])


def test_stored_runs_open():
    stored = pickle.loads((SAMPLES / "mcmc-v1.pickle").read_bytes())
    assert stored.get_samples()["x"].shape == (32, 2) and stored.diagnostics()["warnings"]
    assert stored.log_evidence == pytest.approx(-2.21, abs=0.2)
    released = pickle.loads((SAMPLES / "metropolis-0.1.0.pickle").read_bytes())
    assert released.get_samples()["x"].shape == (5, 2)
    released.run(torch.tensor(1.0))
    assert released.get_samples()["x"].shape == (5, 2)


@pytest.mark.parametrize(
    "options",
    [
        {"num_samples": 0},
        {"num_chains": 2.5},
        {"warmup_steps": -1},
        {"seed": "1"},
        {"initial_params": {"w": 1}},
        {"initial_params": {"x": torch.ones(3)}},
        {"initial_params": [1]},
    ],
    ids=str,
)
def test_bad_arguments_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        LatticeMCMC(labelled, **options).run(torch.tensor(1.0))


def test_no_draws_before_a_run():
    with pytest.raises(RuntimeError, match="run"):
        LatticeMCMC(labelled).get_samples()
