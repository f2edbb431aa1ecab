"""Laws with gaps, weights of zero, transformed bases, and quantiles on a step of the cdf."""

import math
import pickle

import numpy as np
import pyro.distributions as dist
import pytest
import scipy.stats
import torch
from pyro.distributions import constraints
from torch.distributions import AffineTransform, ComposeTransform, ExpTransform, SigmoidTransform

from discrete_lattice import DU, SB, Censored, Discretized, IntegerDistribution, Skellam, Truncated


def t64(value):
    return torch.tensor(value, dtype=torch.float64)


class Packs(IntegerDistribution):
    """A Poisson number of packs of one size."""

    arg_constraints = {"rate": constraints.positive, "size": constraints.positive_integer}
    support = constraints.nonnegative_integer

    def log_pmf(self, k, rate, size):
        log_prob = k / size * rate.log() - rate - (k / size + 1).lgamma()
        return log_prob.masked_fill(k % size != 0, -math.inf)


@pytest.mark.parametrize(
    "base",
    [
        dist.BetaBinomial(t64(5.0), t64(2.0), 12),
        dist.Poisson(t64(5.0)),
        dist.NegativeBinomial(t64(5.0), t64(0.4)),
        dist.MixtureSameFamily(dist.Categorical(t64([0.3, 0.7])), dist.Poisson(t64([5.0, 15.0]))),
        Discretized(dist.Gamma(t64(5.0), t64(0.01))),
        Skellam(t64(8.0), t64(5.0)),
        SB(t64(0.0), 90),
        Packs(t64(5.0), 1),
    ],
    ids=lambda base: type(base).__name__,
)
def test_icdf_undoes_a_cdf_from_a_call_of_another_shape(base):
    law, k = Truncated(base, low=1), t64([1, 2, 3, 4, 6, 9, 12, 25])
    k = k[law.cdf(k) < 1 - 1e-12]
    one_by_one = torch.stack([law.cdf(value) for value in k])
    assert torch.equal(law.icdf(one_by_one), k)
    assert torch.equal(law.icdf(law.cdf(k)), k)
    assert torch.equal(law.icdf(one_by_one[:5] * (1 + 1e-10)), k[:5] + 1)


def test_a_quantile_on_a_step_is_not_in_the_gap_after_it():
    law, k = Truncated(Packs(t64(3.0), 100), low=3001), t64([3100, 3200, 3300])
    assert torch.equal(law.icdf(law.cdf(k)), k)
    gate = t64([0.1, 0.2, 0.3, 0.4, 0.7])
    assert not Censored(dist.ZeroInflatedPoisson(t64(200.0), gate=gate)).icdf(gate).any()


def test_a_tiny_tail_is_found_past_a_gap():
    law = Packs(t64(1e-14), 1000)
    expected = scipy.stats.poisson.logsf([0, 1], 1e-14)
    np.testing.assert_allclose([law.log_survival(0), law.log_survival(1000)], expected, 1e-12)
    assert Truncated(law, low=1).mean.item() == pytest.approx(1000)


def test_a_nan_pmf_spoils_only_its_own_member_and_is_not_drawn_from():
    law = Packs(t64([2.0, math.nan]), 1, validate_args=False)
    np.testing.assert_allclose(law.log_survival(3), [scipy.stats.poisson.logsf(3, 2), math.nan])
    assert law.mode.isnan().tolist() == [False, True]
    with pytest.raises(ValueError, match="pmf of Packs is NaN"):
        law.sample()


def test_the_gradient_at_a_gate_of_zero():
    gate = t64(0.0).requires_grad_()
    law = Censored(dist.ZeroInflatedPoisson(t64(2.0), gate=gate), high=5)
    values = *law.log_prob(t64([0, 1, 5])), law.cdf(1)
    slopes = [torch.autograd.grad(value, gate, retain_graph=True)[0] for value in values]
    np.testing.assert_allclose(slopes, [math.expm1(2), -1, -1, scipy.stats.poisson.sf(1, 2)])


@pytest.mark.parametrize("batch", [(), (2,)])
def test_small_weights_are_not_clamped(batch):
    weights = dist.Categorical(torch.tensor([1, 0, 1e-9, 3e-9]))
    weights.log_prob(torch.tensor(0))  # which caches the clamped logits
    law = Truncated(weights.expand(batch), low=1)
    np.testing.assert_allclose(law.mean, 2.75, 1e-5)
    assert (torch.distributions.kl_divergence(DU(1, 3), law) == math.inf).all()

    parts = dist.Poisson(torch.tensor([1.0, 50.0, 2.0, 2.0]))
    tail = Censored(dist.MixtureSameFamily(weights, parts).expand(batch)).log_survival(30)
    expected = scipy.stats.poisson.sf(30, [1, 2]) @ [1, 4e-9]
    np.testing.assert_allclose(tail, math.log(expected), 1e-6)


def logistic(loc, scale, high=1.0):
    uniform = dist.Uniform(torch.zeros_like(loc), high)
    return dist.TransformedDistribution(
        uniform, [SigmoidTransform().inv, AffineTransform(loc, scale)]
    )


@pytest.mark.parametrize(
    ("base", "oracle"),
    [
        (logistic(t64(3.0), t64(2.0)), scipy.stats.logistic(3, 2)),
        (
            torch.distributions.TransformedDistribution(
                torch.distributions.StudentT(t64(3.0), 1.0, 0.5), AffineTransform(2, -4)
            ),
            scipy.stats.t(3, -2, 2),
        ),
        (
            dist.TransformedDistribution(
                dist.Normal(t64(0.0), 1.0),
                ComposeTransform([AffineTransform(t64([1.0]), 0.5), ExpTransform()]),
            ),
            scipy.stats.lognorm(0.5, scale=math.e),
        ),
    ],
)
def test_a_transformed_base(base, oracle):
    k = np.array([0.0, 3, 40, 900])
    law = pickle.loads(pickle.dumps(Discretized(base)))
    expected = np.log(oracle.sf(k - 0.5) - oracle.sf(k + 0.5))
    np.testing.assert_allclose(law.log_prob(t64(k)), expected, 1e-10)


def test_pixels_from_a_transformed_logistic():
    def score(make, loc):
        parts = Censored(Discretized(make(loc, t64(9.0))), 0, 255)
        mixture = dist.MixtureSameFamily(dist.Categorical(t64([0.3, 0.7])), parts)
        return mixture.log_prob(t64([0, 128, 255]))

    loc = t64([20.0, 240.0]).requires_grad_()
    np.testing.assert_allclose(score(logistic, loc).detach(), score(dist.Logistic, loc).detach())
    assert torch.autograd.gradcheck(lambda loc: score(logistic, loc), loc)


@pytest.mark.parametrize(
    "base",
    [
        logistic(t64(0.0), 1.0, high=0.5),
        dist.TransformedDistribution(dist.Gamma(2.0, 1.0), AffineTransform(1.0, 1.0)),
        dist.TransformedDistribution(dist.Laplace(0.0, 1.0), ExpTransform()),
    ],
)
def test_any_other_transform_is_refused(base):
    with pytest.raises(TypeError, match=f"{type(base.base_dist).__name__} under"):
        Discretized(base)
