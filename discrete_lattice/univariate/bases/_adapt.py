"""From a user's base to the law that stands for it."""

import math
from collections.abc import Callable
from typing import Any

import pyro.distributions as dist
import torch
from pyro.distributions.torch_distribution import ExpandedDistribution
from torch import Tensor
from torch.distributions import Distribution
from torch.distributions.utils import probs_to_logits

from ...numerics._special import log_odds_of
from .._base import Univariate
from .._rounded_normal import RoundedNormal
from . import _continuous, _counts
from ._foreign import Foreign
from ._mixtures import Mixture, ZeroInflated
from ._transformed import named

Table = dict[str, Callable[[Any], Univariate]]


def _given(base: Distribution, probs: str = "probs", logits: str = "logits") -> dict[str, Tensor]:
    """The one of the two parameters that the user gave: the other is rounded, and clamped."""
    names = [name for name in vars(base) if name in (probs, logits)]
    if names[0] == logits:
        return {"logits": getattr(base, logits)}
    p = getattr(base, probs)
    if len(names) == 1:
        return {"probs": p}
    # `expand` puts probs first, whichever was derived from the other.
    odds = getattr(base, logits)
    derived = probs_to_logits(p, is_binary=True) == odds
    return {"like": p, "logits": torch.where(derived, log_odds_of(p.double()), odds.double())}


def _log_weights(categorical: Any) -> Tensor:
    """A ``Categorical``'s logits, less the clamp that lifts small ``probs`` to 1e-7 in float32."""
    logits = categorical.logits
    if "probs" not in vars(categorical):
        return logits
    p = categorical.probs
    exact = p.masked_fill(p == 0, 1).log().masked_fill(p == 0, -math.inf)
    return torch.where(probs_to_logits(p) == logits, exact, logits)


def _categorical(base: Any) -> Univariate:
    return Foreign(torch.distributions.Categorical(logits=_log_weights(base), validate_args=False))


def _mixture(base: Any) -> Univariate:
    parts = as_law(base.component_distribution)
    return Mixture(parts, _log_weights(base.mixture_distribution), base.batch_shape)


def _zero_inflated(base: Any) -> Univariate:
    return ZeroInflated(as_law(base.base_dist), **_given(base, "gate", "gate_logits"))


def _one(like: Tensor) -> Tensor:
    return like.new_ones(())


def _bernoulli(base: Any) -> Univariate:
    given = _given(base)
    return _counts.Binomial(**given, total_count=_one(next(iter(given.values()))))


_DISCRETE: Table = {
    "Bernoulli": _bernoulli,
    "BetaBinomial": lambda d: _counts.BetaBinomial(
        a=d.concentration1, b=d.concentration0, total_count=d.total_count
    ),
    "Binomial": lambda d: _counts.Binomial(**_given(d), total_count=d.total_count),
    "Categorical": _categorical,
    "GammaPoisson": lambda d: _counts.NegativeBinomial(rate=d.rate, total_count=d.concentration),
    "Geometric": lambda d: _counts.Geometric(**_given(d)),
    "MixtureSameFamily": _mixture,
    "NegativeBinomial": lambda d: _counts.NegativeBinomial(**_given(d), total_count=d.total_count),
    "Poisson": lambda d: _counts.Poisson(rate=d.rate),
    "ZeroInflatedDistribution": _zero_inflated,
}
_CONTINUOUS: Table = {
    "Cauchy": lambda d: _continuous.RoundedStudentT(loc=d.loc, scale=d.scale, df=_one(d.loc)),
    "Chi2": lambda d: _continuous.RoundedGamma(a=d.concentration, rate=d.rate),
    "Exponential": lambda d: _continuous.RoundedGamma(a=_one(d.rate), rate=d.rate),
    "Gamma": lambda d: _continuous.RoundedGamma(a=d.concentration, rate=d.rate),
    "Laplace": lambda d: _continuous.RoundedLaplace(loc=d.loc, scale=d.scale),
    "Logistic": lambda d: _continuous.RoundedLogistic(loc=d.loc, scale=d.scale),
    "LogNormal": lambda d: _continuous.RoundedLogNormal(mu=d.loc, sigma=d.scale),
    "Normal": lambda d: RoundedNormal(d.loc, d.scale, validate_args=False),
    "StudentT": lambda d: _continuous.RoundedStudentT(loc=d.loc, scale=d.scale, df=d.df),
}


def _by_class(table: Table) -> dict[type, Callable[[Any], Univariate]]:
    return {
        getattr(module, name): build
        for name, build in table.items()
        for module in (torch.distributions, dist)
        if hasattr(module, name)
    }


_COUNTS, _ROUNDED = _by_class(_DISCRETE), _by_class(_CONTINUOUS)


def _restated(
    base: Distribution, table: dict[type, Callable[[Any], Univariate]]
) -> Univariate | None:
    """The table's law for the base's class, unless a subclass has a ``log_prob`` of its own."""
    for cls in type(base).__mro__:
        if cls in table:
            return table[cls](base)
        if "log_prob" in vars(cls):
            break
    return None


def _scalar(base: Any) -> Distribution:
    if not isinstance(base, Distribution):
        raise TypeError(f"base must be a torch or Pyro distribution, not {type(base).__name__}")
    if base.event_shape:
        raise TypeError(
            f"base must be univariate, but {type(base).__name__} has event_shape "
            f"{tuple(base.event_shape)}: wrap it first, and call to_event on the result"
        )
    return base.base_dist if isinstance(base, ExpandedDistribution) else base


def as_law(base: Any) -> Univariate:
    """The law of an integer base."""
    base = _scalar(base)
    if isinstance(base, Univariate):
        return base._plain()
    law, name = _restated(base, _COUNTS), type(base).__name__
    if law is not None:
        return law
    if isinstance(base, dist.MaskedDistribution):
        raise TypeError(f"base must not be a {name}: wrap it first, and call mask on the result")
    try:
        discrete = base.support is not None and base.support.is_discrete
    except NotImplementedError:
        discrete = False
    if not discrete:
        raise TypeError(
            f"base must be a law on the integers, but {name} declares no discrete support: "
            "give it one, or round a continuous law with Discretized"
        )
    return Foreign(base)


def rounded(base: Any) -> Univariate:
    """The law of a continuous base's nearest integer."""
    base = named(_scalar(base))
    law = _restated(base, _ROUNDED)
    if law is None:
        raise TypeError(
            f"base must be a continuous law with exact tails ({', '.join(_CONTINUOUS)}), "
            f"not {type(base).__name__}: write its pmf as an IntegerDistribution instead"
        )
    return law
