"""The batched, recorded density against Pyro's own, state by state."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine

import discrete_lattice as dl
from discrete_lattice.infer._density import Density
from discrete_lattice.infer._model import Model
from discrete_lattice.infer._tape import Tape

THREE = torch.tensor([0.2, 0.3, 0.5])


def written_in_place(x):
    path = torch.zeros(3)
    for t in (1, 2):
        path[t] = path[t - 1] + x
    return dist.Normal(path, 1.0).to_event(1)


# Each is a law with a parameter x in (0, 1).
LAWS = {
    "beta-binomial": lambda x: dist.BetaBinomial(x + 1, 2.0, 9),
    "binomial": lambda x: dist.Binomial(7, logits=x),
    "categorical": lambda x: dist.Categorical(logits=THREE * x),
    "dirichlet-multinomial": lambda x: dist.DirichletMultinomial(THREE + x, 6),
    "gamma-poisson": lambda x: dist.GammaPoisson(2.0, x + 1),
    "geometric": lambda x: dist.Geometric(x / 2 + 0.25),
    "indexed": lambda x: dist.Poisson(THREE[(2 * x).long()]),
    "mixture": lambda x: dist.MixtureSameFamily(dist.Categorical(THREE), dist.Poisson(THREE + x)),
    "mixture of ranges": lambda x: dist.MixtureSameFamily(
        dist.Categorical(THREE + x), dist.Binomial(torch.tensor([40.0, 50.0, 60.0]), x / 4)
    ),
    "multinomial": lambda x: dist.Multinomial(5, logits=THREE * x),
    "negative binomial": lambda x: dist.NegativeBinomial(3.0, x / 2),
    "one-hot": lambda x: dist.OneHotCategorical(THREE + x),
    "ordered logistic": lambda x: dist.OrderedLogistic(x, THREE),
    "zero-inflated": lambda x: dist.ZeroInflatedPoisson(x + 2, gate=x / 2),
    "half-Cauchy": lambda x: dist.HalfCauchy(x + 1),
    "log-normal": lambda x: dist.LogNormal(x, 1.0),
    "Pareto": lambda x: dist.Pareto(x / 1000 + 1, 3.0),
    "Student": lambda x: dist.StudentT(3 + x),
    "written in place": written_in_place,
    "DG": lambda x: dl.DG(x, 1 + x),
    "TN": lambda x: dl.TN(x, 1 + x),
    "Truncated": lambda x: dl.Truncated(dist.Poisson(3 + x), 1, 9),
    "Censored": lambda x: dl.Censored(dist.Poisson(3 + x), high=4),
    "Skellam": lambda x: dl.Skellam(1 + x, 2.0),
    "DiscreteGaussian": lambda x: dl.DiscreteGaussian(x, 1 + x),
    "LatticeGaussian": lambda x: dl.LatticeGaussian(x * THREE, torch.eye(3) + x),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_is_batched_and_scored_as_pyro_scores_it(name):
    seen = LAWS[name](torch.tensor(1.0)).sample()

    def model():
        law = LAWS[name](pyro.sample("x", dist.Normal(0.0, 1.0)).sigmoid())
        pyro.sample("y", law, obs=seen)
        if law.support.is_discrete:
            pyro.sample("z", law)

    density = Density(Model(model, {}))
    assert density.obstacle is None
    for _ in range(3):  # recorded, checked, replayed
        states = density.draw(4)
        terms, slopes = (
            density.terms(states),
            density.gradient(states, False, np.ones(density.model.num_terms)),
        )
    values = density.model.unpack(torch.from_numpy(density.values(states)))
    for row in range(4):
        point = {site: value[row] for site, value in values.items()}
        point["x"].requires_grad_()
        expected = poutine.trace(poutine.condition(model, point)).get_trace().log_prob_sum()
        assert terms[row].sum() == pytest.approx(expected.item(), abs=1e-4)
        assert slopes[row] == pytest.approx(
            torch.autograd.grad(expected, point["x"])[0].item(), abs=1e-3
        )


def test_a_tape_replays_writes_in_place():
    def function(x):
        total = torch.ones(3)
        total[:2].add_(1)
        total += x
        view = total[1:]
        view *= 2
        return total.exp()

    tape, x = Tape(function, [torch.rand(3)]), torch.rand(3)
    assert tape.faithful and torch.equal(tape(x), function(x)) and torch.equal(tape(x), function(x))


def test_a_tape_works_once_on_what_is_broadcast_and_leaves_the_table_for_fractions():
    def function(x):
        return (x.expand(3000, 3000 // 100) + 1).log() + (
            x * torch.arange(3000.0)[:, None]
        ).lgamma()

    tape = Tape(function, [torch.arange(1.0, 31) % 4 + 1])
    for x in (torch.ones(30), torch.ones(30) * 3, torch.rand(30), torch.full((30,), 1e4)):
        torch.testing.assert_close(tape(x), function(x))


@pytest.mark.parametrize("function", [lambda x: x * x.sum().item(), lambda x: x[x > 0.5]])
def test_a_tape_knows_what_it_cannot_repeat(function):
    assert not Tape(function, [torch.rand(9)]).faithful
