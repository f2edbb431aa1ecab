"""Every integer law of torch and Pyro, at ordinary parameters. Each is built from ``t``."""

import pyro.distributions as pd
import torch
import torch.distributions as td

PROBS = [[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]]

# The classes that both have. Pyro overrides some of their methods.
SHARED = {
    "Bernoulli": lambda m, t: m.Bernoulli(t([0.3, 0.5])),
    "Binomial": lambda m, t: m.Binomial(10, t([0.3, 0.999])),
    "Categorical": lambda m, t: m.Categorical(t([0.2, 0.0, 0.8])),
    "Geometric": lambda m, t: m.Geometric(t([0.05, 0.9])),
    "Independent": lambda m, t: m.Independent(m.Poisson(t([1.0, 2.0])), 1),
    "MixtureSameFamily": lambda m, t: m.MixtureSameFamily(
        m.Categorical(t([0.3, 0.7])), m.Poisson(t([1.0, 40.0]))
    ),
    "Multinomial": lambda m, t: m.Multinomial(10, t(PROBS)),
    "NegativeBinomial": lambda m, t: m.NegativeBinomial(t([0.5, 7.0]), t([0.9, 0.4])),
    "OneHotCategorical": lambda m, t: m.OneHotCategorical(t(PROBS)),
    "OneHotCategoricalStraightThrough": lambda m, t: m.OneHotCategoricalStraightThrough(t(PROBS)),
    "Poisson": lambda m, t: m.Poisson(t([0.1, 30.0])),
}

LAWS = {
    **{
        f"{prefix}.{name}": lambda t, build=build, module=module: build(module, t)
        for prefix, module in (("torch", td), ("pyro", pd))
        for name, build in SHARED.items()
    },
    "pyro.BetaBinomial": lambda t: pd.BetaBinomial(t([0.5, 3.0]), t(2.0), 12),
    "pyro.Delta": lambda t: pd.Delta(t([3.0, -1.0])),
    "pyro.DirichletMultinomial": lambda t: pd.DirichletMultinomial(t(PROBS) * 4, 7),
    "pyro.DiscreteHMM": lambda t: pd.DiscreteHMM(
        t([0.0, 1.0]), t([[[1.0, 0.0], [0.0, 2.0]]] * 2), pd.Poisson(t([0.5, 3.0])), duration=2
    ),
    "pyro.ExpandedDistribution": lambda t: pd.torch_distribution.ExpandedDistribution(
        pd.Poisson(t([1.0, 4.0])), (3, 2)
    ),
    "pyro.ExtendedBetaBinomial": lambda t: pd.ExtendedBetaBinomial(t(1.5), t(2.0), t(12.0)),
    "pyro.ExtendedBinomial": lambda t: pd.ExtendedBinomial(t(9.0), t(0.3)),
    "pyro.GammaPoisson": lambda t: pd.GammaPoisson(t([0.5, 6.0]), t(0.7)),
    "pyro.LogNormalNegativeBinomial": lambda t: pd.LogNormalNegativeBinomial(
        t(4.0), t(0.2), t(0.3)
    ),
    "pyro.MaskedDistribution": lambda t: pd.Poisson(t(3.0)).mask(True),
    "pyro.MaskedMixture": lambda t: pd.MaskedMixture(
        torch.tensor([False, True]), pd.Poisson(t(3.0)), pd.Geometric(t(0.4))
    ),
    "pyro.OneOneMatching": lambda t: pd.OneOneMatching(t([*PROBS, [1.0, 0.0, -1.0]])),
    "pyro.OneTwoMatching": lambda t: pd.OneTwoMatching(t([[0, 1], [1, 0], [0.5, 0], [2, 0.3]])),
    "pyro.OrderedLogistic": lambda t: pd.OrderedLogistic(t([0.3, -2.0]), t([-1.0, 0.5, 2.0])),
    "pyro.SpanningTree": lambda t: pd.SpanningTree(t([0.1, 1.0, -0.5, 0.3, 0.0, 0.8])),
    "pyro.ZeroInflatedDistribution": lambda t: pd.ZeroInflatedDistribution(
        pd.Binomial(9, t(0.6)), gate_logits=t(-1.0)
    ),
    "pyro.ZeroInflatedNegativeBinomial": lambda t: pd.ZeroInflatedNegativeBinomial(
        t(3.5), probs=t(0.6), gate=t(0.2)
    ),
    "pyro.ZeroInflatedPoisson": lambda t: pd.ZeroInflatedPoisson(t(3.0), gate=t(0.3)),
}
