"""The named law that a ``TransformedDistribution`` spells, as torch's users spell a logistic."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyro.distributions as dist
import torch
from torch.distributions import (
    AffineTransform,
    ComposeTransform,
    Distribution,
    ExpTransform,
    SigmoidTransform,
    Transform,
)

from ...numerics._tensors import holds

_SYMMETRIC = ("Cauchy", "Laplace", "Logistic", "Normal", "StudentT")


def named(base: Any) -> Distribution:
    """The same law without transforms, or ``base`` itself if it has none to remove."""
    if not _is(base, "TransformedDistribution"):
        return base
    law = named(base.base_dist)
    for transform in _flattened(base.transforms):
        law = _apply(transform, law)
    return law


def _is(law: Distribution, *names: str) -> bool:
    """Whether it is torch's or Pyro's class of such a name. A subclass may be another law."""
    modules = torch.distributions, dist
    return any(type(law) is getattr(module, name, None) for module in modules for name in names)


def _flattened(transforms: Sequence[Transform]) -> Iterator[Transform]:
    for transform in transforms:
        if isinstance(transform, ComposeTransform):
            yield from _flattened(transform.parts)
        else:
            yield transform


def _apply(transform: Transform, law: Any) -> Distribution:
    validate = law._validate_args
    if type(transform) is AffineTransform and _is(law, *_SYMMETRIC):
        shape = {"df": law.df} if _is(law, "StudentT") else {}
        loc, scale = transform.loc + transform.scale * law.loc, (transform.scale * law.scale).abs()
        return type(law)(**shape, loc=loc, scale=scale, validate_args=validate)
    if type(transform) is ExpTransform and _is(law, "Normal"):
        return dist.LogNormal(law.loc, law.scale, validate_args=validate)
    is_logit = type(transform.inv) is SigmoidTransform
    if is_logit and _is(law, "Uniform") and holds((law.low == 0) & (law.high == 1)):
        return dist.Logistic(law.low, law.high, validate_args=validate)
    raise TypeError(
        f"base must have exact tails, which {type(law).__name__} under {transform} has not. A "
        "TransformedDistribution may be the logit of Uniform(0, 1), the exp of a Normal, or an "
        f"affine map of {', '.join(_SYMMETRIC)}: write any other pmf as an IntegerDistribution"
    )
