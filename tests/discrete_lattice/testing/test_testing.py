"""The checks pass on sound distributions and catch planted faults."""

import math

import numpy as np
import pytest
import scipy.stats
import torch
import torch.distributions as td
from pyro.distributions import ZeroInflatedPoisson

from discrete_lattice import DG, TN, CorrelatedLattice, rotation_matrix, stats, testing
from tests.oracles import t64


@pytest.mark.parametrize(
    "law",
    [
        td.Poisson(torch.tensor([0.1, 30.0])),
        td.Geometric(t64(0.05)),
        td.Binomial(10, t64([0.3, 0.999])),
        td.NegativeBinomial(t64(0.5), t64(0.9)),
        td.Bernoulli(0.3),
        ZeroInflatedPoisson(t64(3.0), gate=t64(0.3)),
        td.Categorical(torch.tensor([0.2, 0.0, 0.8])),
        td.Independent(td.Poisson(t64([1.0, 2.0])), 1),
        td.MixtureSameFamily(td.Categorical(t64([0.5, 0.5])), TN(t64([-300, 300]), 1)),
    ],
)
def test_other_peoples_distributions_pass(law):
    before = torch.get_rng_state()
    assert "sampler" in testing.check_distribution(law)
    assert torch.equal(before, torch.get_rng_state())


def faulty(**members):
    return type("Faulty", (DG,), members)(t64(0), 2.0)


class Shortcut(CorrelatedLattice):
    def log_prob(self, value):
        return self.base.log_prob((value @ rotation_matrix(self.angles)).round()).sum(-1)


def cut(self, shape):
    x = DG.sample(self, shape)
    return torch.where(x > 15, DG.sample(self, shape).clamp(max=15), x)


SHORTCUT = Shortcut(DG(0, t64([1.0, 3.0])), [0.7], construction="direct")
FAULTS = [
    ("normalization", faulty(log_prob=lambda self, k: DG.log_prob(self, k) + math.log(1.001))),
    ("normalization", faulty(log_prob=lambda self, k: DG.log_prob(self, k) + 1e-3 * (k == 2))),
    ("normalization", faulty(log_prob=lambda self, k: DG.log_prob(self, k) + k / k - 1)),
    ("normalization", SHORTCUT),
    ("sampler", SHORTCUT),
    ("sampler", faulty(sample=lambda self, shape: DG.sample(self, shape) + 1)),
    ("sampler", faulty(sample=lambda self, shape: DG.sample(self, shape) + 0.5)),
    ("sampler", faulty(sample=lambda self, shape: DG(t64(0), 2.08).sample(shape))),
    ("sampler", faulty(sample=cut)),
    ("symmetry", faulty(log_prob=lambda self, k: DG(t64(1e-3), 2.0).log_prob(k))),
    ("entropy", faulty(entropy=lambda self: DG.entropy(self) * 1.0001)),
    ("mean_l1", faulty(mean_l1=t64(2.0))),
]


@pytest.mark.parametrize(("name", "law"), FAULTS)
def test_a_planted_fault_is_caught_and_named(name, law):
    with pytest.raises(AssertionError, match=rf"^{name}: .*\d"):
        getattr(testing, f"check_{name}")(law)
    with pytest.raises(AssertionError):
        testing.check_distribution(law)


def test_poisson_is_not_symmetric_and_has_a_known_mean_distance():
    law = td.Poisson(t64(3))
    with pytest.raises(AssertionError, match="mirror"):
        testing.check_symmetry(law)
    testing.check_mean_l1(law, expected=6 * scipy.stats.poisson.pmf(3, 3))


def test_too_wide_is_not_a_failure():
    with pytest.raises(ValueError, match="too wide"):
        testing.check_normalization(DG(0, 1e9))


def test_sample_statistics():
    x = CorrelatedLattice(DG(0, t64([1.0, 3.0, 2.0])), [0.7, 0.1, 0.0]).sample((2000,))
    np.testing.assert_allclose(stats.covariance(x), np.cov(x.numpy().T))
    np.testing.assert_allclose(stats.absolute_covariance(x), np.cov(abs(x.numpy().T)))
    counts = np.unique(x.numpy(), axis=0, return_counts=True)[1]
    assert stats.histogram_entropy(x).item() == pytest.approx(scipy.stats.entropy(counts))

    centred = (x - x.mean(0)).numpy()
    fit = scipy.optimize.minimize(
        lambda w: ((centred[:, 0] - centred[:, 1:] @ w) ** 2).mean() / 2 + 2 * abs(w).sum(),
        [0, 0],
        method="Powell",
        tol=1e-12,
    )
    np.testing.assert_allclose(stats.lasso_coefficients(x, 2.0)[0], [0, *fit.x], atol=1e-5)
