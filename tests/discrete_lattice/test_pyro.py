import itertools
import runpy
from pathlib import Path

import pyro
import pyro.distributions as dist
import pytest
import scipy.stats
import torch
from pyro import poutine
from pyro.infer import (
    MCMC,
    NUTS,
    SVI,
    JitTraceEnum_ELBO,
    Predictive,
    TraceEnum_ELBO,
    TraceGraph_ELBO,
    infer_discrete,
)
from pyro.infer.autoguide import AutoDelta, init_to_feasible
from pyro.infer.mcmc.util import initialize_model

from discrete_lattice import (
    DG,
    DU,
    SB,
    TN,
    Censored,
    CorrelatedLattice,
    DiscreteGaussian,
    Discretized,
    Skellam,
    Truncated,
)
from tests.oracles import t64


@pytest.mark.parametrize("family", [DG, TN, SB, DU])
def test_plates_events_masks_and_mixtures(family):
    law = family.from_mean_l1(torch.tensor([1.0, 3.0]))

    def model():
        with pyro.plate("rows", 3):
            pyro.sample("event", law.to_event(1))
            pyro.sample("masked", law.to_event(1).mask(False))
            pyro.sample("vector", CorrelatedLattice(law, [0.3]))

    trace = poutine.trace(model).get_trace()
    trace.compute_log_prob()
    site = trace.nodes["event"]
    torch.testing.assert_close(site["log_prob"], law.log_prob(site["value"]).sum(-1))
    assert not trace.nodes["masked"]["log_prob"].any()
    for draws in Predictive(model, num_samples=5, parallel=True)().values():
        assert draws.shape == (5, 3, 2)

    mixture = dist.MixtureSameFamily(dist.Categorical(torch.tensor([0.25, 0.75])), law)
    k = torch.tensor([-1.0, 0.0])
    expected = law.log_prob(k[:, None]).exp() @ torch.tensor([0.25, 0.75])
    torch.testing.assert_close(mixture.log_prob(k).exp(), expected)
    assert mixture.sample((7,)).shape == (7,)


def likelihood(family, data):
    loc = pyro.sample("loc", dist.Normal(0.0, 10.0))
    scale = pyro.sample("scale", dist.LogNormal(0.0, 2.0))
    with pyro.plate("data", len(data)):
        pyro.sample("x", family(loc, scale), obs=data)


@pytest.mark.parametrize("family", [DG, TN])
def test_svi_and_nuts_fit_a_likelihood(family):
    data = family(-3.3, 2.0).sample((1000,))
    guide = AutoDelta(likelihood, init_loc_fn=init_to_feasible)
    svi = SVI(likelihood, guide, pyro.optim.Adam({"lr": 0.1}), pyro.infer.Trace_ELBO())
    for _ in range(200):
        svi.step(family, data)
    mcmc = MCMC(NUTS(likelihood), 40, warmup_steps=40, disable_progbar=True)
    mcmc.run(family, data)
    for fit in (guide.median(), mcmc.get_samples()):
        assert fit["loc"].mean().item() == pytest.approx(-3.3, abs=0.25)
        assert fit["scale"].mean().item() == pytest.approx(2.0, abs=0.25)


@pytest.mark.parametrize("family", [DG, TN])
def test_svi_learns_a_guide(family):
    def model():
        pyro.sample("k", family(4.3, 2.0))

    def guide():
        scale = pyro.param("scale", torch.tensor(1.0), constraint=dist.constraints.positive)
        pyro.sample("k", family(pyro.param("loc", torch.tensor(0.0)), scale))

    loss = TraceGraph_ELBO(num_particles=200, vectorize_particles=True, max_plate_nesting=0)
    svi = SVI(model, guide, pyro.optim.ClippedAdam({"lr": 0.2, "lrd": 0.99}), loss)
    for _ in range(200):
        svi.step()
    assert pyro.param("loc").item() == pytest.approx(4.3, abs=0.2)
    assert pyro.param("scale").item() == pytest.approx(2.0, abs=0.2)


@pytest.mark.parametrize("expand", [False, True])
@pytest.mark.parametrize(
    "prior",
    [
        DU(t64(-4), -1),
        DU(t64([-4, 2]), t64([-1, 7])),
        SB(t64(5), 4),
        SB(t64([-3, 4]), t64([2, 6])),
        Truncated(DG(t64(0.3), 2), -5, -2),
        Truncated(TN(t64(0.3), 2), t64([-5, 1]), t64([-2, 6])),
        Truncated(dist.Poisson(t64(3.0)), t64([1, 2]), 7),
        Censored(Skellam(t64(1.0), 2.0), -4, t64([-1, 6])),
    ],
)
def test_enumeration_agrees_with_brute_force(prior, expand):
    data, prior = t64([-2.2, 5.4]), prior.expand([2])

    def model():
        with pyro.plate("data", 2):
            k = pyro.sample("k", prior, infer={"enumerate": "parallel", "expand": expand})
            pyro.sample("x", dist.Normal(k, 1.5), obs=data)
        return k

    k = torch.arange(-10.0, 11.0).double()[:, None]
    joint = (prior.cdf(k) - prior.cdf(k - 1)) * dist.Normal(k, 1.5).log_prob(data).exp()
    loss = TraceEnum_ELBO(max_plate_nesting=1).loss(model, lambda: None)
    assert loss == pytest.approx(-joint.sum(0).log().sum().item())
    best = infer_discrete(model, first_available_dim=-2, temperature=0)()
    assert torch.equal(best, k[joint.argmax(0), 0])
    draws = infer_discrete(pyro.plate("draws", 4000, dim=-2)(model), first_available_dim=-3)()
    torch.testing.assert_close(
        (draws == k[..., None]).double().mean(1), joint / joint.sum(0), atol=0.03, rtol=0
    )


traced = pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit.trace")


@traced
@pytest.mark.parametrize("bound", [int, torch.tensor])
def test_nuts_enumerates_under_jit(bound):
    def model():
        a = pyro.sample("a", dist.Normal(0.0, 1.0))
        k = pyro.sample("k", Truncated(DG(a, 1.0), bound(-3), bound(3)))
        pyro.sample("x", dist.Normal(k, 0.5), obs=torch.tensor(3.0))

    _, potential, _, _ = initialize_model(model, jit_compile=True, skip_jit_warnings=True)
    for _ in range(3):
        assert potential({"a": torch.tensor(0.5)}).item() == pytest.approx(4.072, abs=1e-3)


@traced
@pytest.mark.parametrize(
    "prior",
    [
        lambda a, top: Truncated(DiscreteGaussian(a, 1.0), -3, top),
        lambda a, top: Truncated(dist.Binomial(4, logits=a), 1),
        lambda a, top: Censored(Discretized(dist.Logistic(a, 1.0)), -3, top),
        lambda a, top: DU(-3, top),
    ],
)
def test_a_traced_elbo_follows_its_parameters_and_inputs(prior):
    def model(top):
        a = pyro.param("a", torch.tensor(0.5))
        k = pyro.sample("k", prior(a, top), infer={"enumerate": "parallel"})
        pyro.sample("x", dist.Normal(k + a, 0.5), obs=torch.tensor(3.0))

    eager, jitted = TraceEnum_ELBO(max_plate_nesting=0), JitTraceEnum_ELBO(max_plate_nesting=0)
    for top in map(torch.tensor, (3.0, 3.0, 6.0)):
        losses = [
            elbo.differentiable_loss(model, lambda top: None, top) for elbo in (eager, jitted)
        ]
        torch.testing.assert_close(*losses)
        pyro.param("a").unconstrained().data += 1


@traced
def test_other_answers_under_tracing():
    def divergences(scale):
        pairs = (TN(0.0, scale), DG(0.3, 2.0)), (DG(0.0, 1.0), TN(0.0, scale))
        return torch.stack([torch.distributions.kl_divergence(*pair) for pair in pairs])

    def mean(scale):
        return Truncated(DG(0.0, scale), 1).mean

    for function, (first, second) in itertools.product((divergences, mean), ((900, 1), (1, 900))):
        replay = torch.jit.trace(function, t64(first), check_trace=False)
        torch.testing.assert_close(replay(t64(second)), function(t64(second)))

    big = torch.tensor(2**24 + 1)
    for score in (lambda k: DG(k, 0.1).log_prob(k), lambda k: DG([2**24 + 1], 0.1).log_prob(k)):
        torch.testing.assert_close(torch.jit.trace(score, big, check_trace=False)(big), score(big))


@pytest.mark.parametrize(
    "emission",
    [
        SB(t64([0, 3]), 4),
        DU(t64([-2, 1]), t64([2, 5])),
        DU(-2, 5).expand([2]),
        Truncated(DG(t64([0.0, 3.0]), 1.0), -2, 5),
        Truncated(dist.Poisson(t64([1.0, 3.0])), t64([0, 1]), t64([2, 5])),
        Censored(TN(t64([0.0, 3.0]), 1.0), 0, 5),
    ],
)
def test_hidden_markov_emissions(emission):
    start, move = t64([0.3, 0.7]), t64([[0.9, 0.1], [0.4, 0.6]])
    hmm, x = dist.DiscreteHMM(start.log(), move.log(), emission, duration=3), t64([0, 5, 2])
    belief = start
    for value in x:
        belief = belief @ move * (emission.cdf(value) - emission.cdf(value - 1))
    assert hmm.log_prob(x).item() == pytest.approx(belief.sum().log().item(), rel=1e-6)
    assert hmm.log_prob(hmm.sample((4,))).isfinite().all()
    with pytest.raises(ValueError, match="support"):
        hmm.log_prob(t64([0, 6, 2]))


@pytest.mark.slow
def test_the_football_example_compares_likelihoods(tmp_path, monkeypatch, capsys):
    (path := tmp_path / "season.csv").write_text("Team 1,FT,Team 2\n" + "A,2-0,A\nA,0-2,A\n" * 50)
    monkeypatch.setattr("sys.argv", ["football.py", str(path), "--compare"])
    runpy.run_path(
        str(Path(__file__).parents[2] / "docs/examples/football.py"), run_name="__main__"
    )
    found = dict(line.split(": log-likelihood ") for line in capsys.readouterr().out.splitlines())
    best = max(100 * scipy.stats.skellam.logpmf(2, rate / 50, rate / 50) for rate in range(50, 200))
    assert list(found) == ["normal", "geometric", "skellam"]
    assert float(found["skellam"]) == pytest.approx(best, abs=0.2)
