"""One law of each kind, built from a tensor of two real parameters."""

import pyro.distributions as dist
import torch
from pyro.distributions import constraints

from discrete_lattice import (
    DG,
    TN,
    Censored,
    DiscreteGaussian,
    Discretized,
    IntegerDistribution,
    Skellam,
    Truncated,
)


class Secant(IntegerDistribution):
    """A rounded logistic, written as a user would."""

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}

    def log_pmf(self, k, loc, scale):
        low, high = (k - loc - 0.5) / scale, (k - loc + 0.5) / scale
        logsigmoid = torch.nn.functional.logsigmoid
        return logsigmoid(high) + logsigmoid(-low) + (-(-1 / scale).expm1()).log()


class Borel(dist.TorchDistribution):
    """A user's law that knows nothing of this library: no sampler, mean or expand."""

    arg_constraints = {"rate": constraints.unit_interval}
    support = constraints.positive_integer

    def __init__(self, rate):
        self.rate = rate
        super().__init__(rate.shape)

    def log_prob(self, k):
        return (k - 1) * (self.rate * k).log() - self.rate * k - (k + 1).lgamma()


def pixels(a, b):
    parts = Censored(Discretized(dist.Logistic(torch.stack([a, 9 * a], -1), b[..., None])), 0, 15)
    return dist.MixtureSameFamily(dist.Categorical(logits=torch.stack([a, b], -1)), parts)


# Each takes positive tensors a and b, of about 1 to 3, and has 2, 3 and 4 in its support.
BUILDERS = {
    "skellam": Skellam,
    "wide skellam": lambda a, b: Skellam(20 * a, 20 * b),
    "gaussian": DiscreteGaussian,
    "narrow gaussian": lambda a, b: DiscreteGaussian(a, b / 5),
    "wide gaussian": lambda a, b: DiscreteGaussian(a, 9 * b),
    "normal": lambda a, b: Discretized(dist.Normal(a, b)),
    "logistic": lambda a, b: Discretized(dist.Logistic(a, b)),
    "laplace": lambda a, b: Discretized(dist.Laplace(a, b)),
    "student": lambda a, b: Discretized(dist.StudentT(9 * b, a, b)),
    "gamma": lambda a, b: Discretized(dist.Gamma(a / 2, 1 / b)),
    "wide gamma": lambda a, b: Discretized(dist.Gamma(a, b / 90)),
    "log-normal": lambda a, b: Discretized(dist.LogNormal(a, b / 4)),
    "zero-truncated poisson": lambda a, b: Truncated(dist.Poisson(a * b), 1),
    "truncated binomial": lambda a, b: Truncated(dist.Binomial(50, logits=a - b), 2, 45),
    "truncated negative binomial": lambda a, b: Truncated(dist.NegativeBinomial(a, logits=b), 2),
    "truncated geometric": lambda a, b: Truncated(dist.Geometric(1 / (a + b)), high=9),
    "truncated beta-binomial": lambda a, b: Truncated(dist.BetaBinomial(a / 3, b, 200), 2),
    "truncated zip": lambda a, b: Truncated(
        dist.ZeroInflatedPoisson(9 * a, gate_logits=b), high=40
    ),
    "truncated dg": lambda a, b: Truncated(DG(a, b), -1),
    "truncated gaussian": lambda a, b: Truncated(DiscreteGaussian(a, 9 * b), -30, 70),
    "truncated skellam": lambda a, b: Truncated(Skellam(a, b), 1),
    "truncated cauchy": lambda a, b: Truncated(Discretized(dist.Cauchy(a, b)), -50, 60),
    "truncated mixture": lambda a, b: Truncated(pixels(a, b), 1),
    "censored poisson": lambda a, b: Censored(dist.Poisson(a * b), 2, 4),
    "censored binomial": lambda a, b: Censored(dist.Binomial(9, logits=a - b), 2),
    "censored negative binomial": lambda a, b: Censored(
        dist.NegativeBinomial(a, logits=b), high=40
    ),
    "censored geometric": lambda a, b: Censored(dist.Geometric(1 / (a + b)), 2),
    "censored beta-binomial": lambda a, b: Censored(dist.BetaBinomial(a, b, 20), 2, 9),
    "censored zinb": lambda a, b: Censored(
        dist.ZeroInflatedNegativeBinomial(a, logits=a, gate_logits=-b), high=4
    ),
    "censored tn": lambda a, b: Censored(TN(a, b), 2),
    "pixel": lambda a, b: Censored(Discretized(dist.Logistic(a, b)), 2, 255),
    "censored truncated": lambda a, b: Censored(Truncated(dist.Poisson(a + b), 1), 2, 6),
    "truncated censored": lambda a, b: Truncated(
        Censored(Discretized(dist.Laplace(a, b)), 2, 9), high=7
    ),
    "truncated categorical": lambda a, b: Truncated(
        dist.Categorical(logits=(a / b)[..., None] * torch.arange(7).sin()), 1, 5
    ),
    "own": Secant,
    "truncated own": lambda a, b: Truncated(Secant(a, b), 2),
    "censored borel": lambda a, b: Censored(Borel(1 / (a + b)), 2, 4),
}
# These sum a user's pmf until it has converged, which a recorded graph cannot do.
LOOPING = {"truncated own", "censored borel"}
A, B = [1.3, 2.5], [2.1, 1.0]


def build(name, dtype=torch.float64):
    return BUILDERS[name](torch.tensor(A, dtype=dtype), torch.tensor(B, dtype=dtype))


def table(law, low=-3000, high=6000):
    """Integers down a first dimension, and their probabilities, from log_prob alone."""
    law._validate_args = False
    k = torch.arange(low, high, dtype=torch.float64).view(-1, *[1] * len(law.batch_shape))
    return k, law.log_prob(k).exp()
