"""The checks pass on sound distributions and catch planted faults."""

import numpy as np
import pytest
import scipy.stats
import torch
import torch.distributions as td

from discrete_lattice import DG, TN, CorrelatedLattice, LatticeGaussian, stats, testing
from tests.oracles import t64

from .broken import BROKEN, Waits, learned, slip, wait


@pytest.mark.parametrize(
    ("check", "fault"), [(check, fault) for check, laws in BROKEN.items() for fault in laws]
)
def test_a_planted_fault_is_caught_and_named(check, fault):
    law = BROKEN[check][fault]
    with pytest.raises(AssertionError, match=rf"^{check}: .*\d") as caught:
        getattr(testing, f"check_{check}")(law)
    assert "rounding" not in str(caught.value)
    with pytest.raises(AssertionError):
        testing.check_distribution(law)


@pytest.mark.parametrize("rate", [t64(0.3), t64([1e-3, 4.0]), learned(0.05), learned([[30.0]])])
def test_the_law_that_the_faults_are_planted_in_is_sound(rate):
    before = torch.get_rng_state()
    assert set(testing.check_distribution(Waits(rate))) == set(BROKEN) - {
        "symmetry",
        "mean_l1",
        "enumerate_support",
    }
    assert torch.equal(before, torch.get_rng_state()) and rate.grad is None


def test_the_samplers_false_alarms_are_as_rare_as_stated():
    alarms, law = 0, Waits(t64([0.1, 3.0, 0.7]))
    for seed in range(60):
        try:
            testing.check_sampler(law, draws=500, seed=seed, false_alarm=0.1)
        except AssertionError:
            alarms += 1
    assert 0 < alarms <= 10


class Zipf(td.Distribution):
    """A power law, whose sums settle slowly or never."""

    arg_constraints = {}
    support = td.constraints.positive_integer

    def __init__(self, power):
        self.law = scipy.stats.zipf(power)
        super().__init__()

    def sample(self, shape=()):
        return t64(self.law.rvs(tuple(shape), random_state=torch.randint(2**31, ()).item()))

    def log_prob(self, k):
        return t64(self.law.logpmf(k.numpy()))

    mean = property(lambda self: t64(self.law.mean()))
    variance = property(lambda self: t64(self.law.var()))


@pytest.mark.parametrize("power", [2.9, 3.2, 4.0, 6.0])
def test_heavy_tails_raise_no_false_alarm(power):
    assert {"mean", "variance"} <= {*testing.check_distribution(Zipf(power), draws=2000)}
    with pytest.raises(AssertionError, match=r"^mean"):
        testing.check_mean(slip(Zipf, power, mean=Zipf(power).mean * 1.001))


def test_distant_modes_and_a_level_pmf_are_no_fault():
    for law in (
        td.MixtureSameFamily(td.Categorical(t64([0.5, 0.5])), TN(t64([-300, 300]), 1)),
        td.MixtureSameFamily(td.Categorical(t64([1 - 1e-5, 1e-5])), td.Poisson(t64([2, 300]))),
        LatticeGaussian(t64([-44.218, 0]), t64([[1.52, 0.19], [0.19, 0.0268]])),
        td.Categorical(t64([1 - 5e-10] + [1e-10] * 5)),
    ):
        assert "sampler" in testing.check_distribution(law, draws=5000)


@pytest.mark.parametrize("law", [td.Poisson(1e4), td.Binomial(100_000, torch.tensor(0.3))])
def test_rounding_is_named_as_the_cause(law):
    for check in (testing.check_normalization, testing.check_distribution):
        with pytest.raises(AssertionError, match=r"^normalization: .*float32 rounding alone"):
            check(law)


def test_rounding_does_not_excuse_a_true_fault():
    law = slip(td.Poisson, 1e4, variance=property(lambda self: self.rate * 1.01))
    with pytest.raises(AssertionError, match="In float64 it passes this check, but fails variance"):
        testing.check_distribution(law)
    with pytest.raises(AssertionError, match=r"\(tolerance 0.0001\)$"):
        testing.check_mean(slip(td.Poisson, 3.0, mean=torch.tensor(3.01)))


def test_long_vectors_of_few_values_are_listed():
    probs = torch.linspace(0.1, 0.9, 12, dtype=torch.float64)
    for base in (td.Bernoulli(probs), td.Binomial(t64([1, 2, 3, 1, 2, 3, 3]), probs[:7])):
        assert {"mean", "sampler"} <= {
            *testing.check_distribution(td.Independent(base, 1), draws=2000)
        }
        with pytest.raises(AssertionError, match=r"^mean: .* in coordinate"):
            testing.check_mean(slip(td.Independent, base, 1, mean=base.mean * 1.0001))
    with pytest.raises(ValueError, match="too wide"):
        testing.check_normalization(td.Independent(td.Bernoulli(probs.repeat(100)), 1))


def test_bad_arguments_are_named():
    for law in (td.Poisson, scipy.stats.poisson(3)):
        with pytest.raises(TypeError, match="dist must be an instance"):
            testing.check_distribution(law)
    for name, value in (("draws", 0), ("tolerance", -1), ("tolerance", np.nan)):
        with pytest.raises(ValueError, match=f"{name} must be"):
            testing.check_distribution(td.Poisson(3.0), **{name: value})


def test_what_a_law_lacks_is_not_checked():
    law = td.Poisson(t64(3))
    for name in ("cdf", "icdf", "log_tails", "enumerate_support", "entropy"):
        with pytest.raises(NotImplementedError):
            getattr(testing, f"check_{name}")(law)
    through_numpy = wait(
        log_prob=lambda d, k: t64(scipy.stats.geom.logpmf(k + 1, -np.expm1(-d.rate.numpy())))
    )
    assert "gradients" not in testing.check_distribution(through_numpy, draws=1000)


def test_a_looser_tolerance_admits_a_small_error():
    law = wait(mean=Waits(t64(0.3)).mean * (1 + 1e-5))
    testing.check_mean(law, tolerance=1e-4)
    with pytest.raises(AssertionError):
        testing.check_mean(law)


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
